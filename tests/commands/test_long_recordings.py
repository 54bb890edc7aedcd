"""`identify` on recordings that it keeps in temporary files."""

from pathlib import Path

import numpy as np
import pytest

from gmcc_cli.align import search
from gmcc_cli.fit.selection import preparation
from gmcc_cli.io import pairing
from gmcc_cli.signals import storage
from tests.align.scenes import heard, noisy, path, sound, stretched
from tests.commands.support import save_audio, strict_json

ROWS = 150_000


def use_disk(monkeypatch):
    monkeypatch.setattr(pairing, "MOST_IN_MEMORY", 100_000)
    monkeypatch.setattr(storage, "PIECE_ROWS", 70_000)


@pytest.mark.parametrize("case", ["plain", "drift_and_gaps", "stereo"])
def test_the_disk_gives_the_same_model_as_memory(gmcc, rng, monkeypatch, case):
    monkeypatch.setattr(preparation, "EXCERPT_ROWS", 40_000)
    x = sound(rng, ROWS)
    # Where the noise varies, the fit keeps every piece of the recording.
    d = heard(x, path(rng)) + 0.03 * sound(rng, ROWS)
    if case == "drift_and_gaps":
        d = stretched(d, 6)[0]
        x[60_000:70_000], d[::999] = np.nan, np.nan
    if case == "stereo":
        d = np.column_stack([d, -d])
    files = save_audio("x.wav", x), save_audio("d.wav", d)
    command = "identify", *files, "--json", "--taps", 512, "--delay", 290
    in_memory = strict_json(gmcc(*command).stdout)
    use_disk(monkeypatch)
    on_disk = strict_json(
        gmcc(*command, *["--plot", "fit.png"] * (case == "drift_and_gaps")).stdout
    )
    for ours, theirs in zip(on_disk["outputs"], in_memory["outputs"], strict=True):
        np.testing.assert_allclose(ours["weights"], theirs["weights"], atol=1e-6)
        assert ours["fit_percent"] == pytest.approx(theirs["fit_percent"])


def test_the_delay_is_found_when_the_first_window_is_silent(rng, monkeypatch):
    monkeypatch.setattr(search, "_WINDOW_ROWS", 40_000)
    x = np.diff(rng.normal(size=ROWS + 4), 4) * (np.arange(ROWS) > 100_000)
    d, ppm = stretched(noisy(rng, heard(x, path(rng, 5000))), 15)
    assert search.Search(x[:, None], d).best(ppm * 1e-6).lag == pytest.approx(5000, abs=1)


def test_a_full_temporary_disk_is_explained(gmcc, rng, monkeypatch):
    file = save_audio("pair.wav", rng.normal(size=(ROWS, 2)))
    use_disk(monkeypatch)
    storage._shared_file()
    with Path("/dev/full").open("wb", buffering=0) as full:
        monkeypatch.setattr(storage, "_temporary_file", lambda: full)
        message = gmcc("identify", file, status=1).stderr
    assert "No space left on device" in message
    assert "TMPDIR" in message
