import numpy as np
import pytest
import soundfile


@pytest.fixture
def save(tmp_path):
    """Saves text, bytes or samples under a name, as its extension says, and returns the path."""

    def save_as(name, content, rate=8000, **options):
        path = tmp_path / name
        if isinstance(content, str | bytes):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        elif path.suffix == ".npy":
            np.save(path, content)
        elif path.suffix == ".csv":
            np.savetxt(path, content, delimiter=",", comments="", **options)
        else:
            soundfile.write(path, content, rate, **(options or {"subtype": "DOUBLE"}))
        return path

    return save_as
