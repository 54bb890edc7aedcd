"""Config files: defaults for the options of `identify` and `filter`."""

from gmcc_cli.saved.yaml_files import load_yaml
from gmcc_cli.signals.errors import SettingError

FORMAT = 1


def load_config(path: str) -> dict[str, str | None]:
    """Each key's value as it would be typed after its option, or None if it is left empty."""
    config = load_yaml(path)
    if config.pop("format", FORMAT) != FORMAT:
        raise SettingError(f"{path} is not in config format {FORMAT}. Upgrade gmcc.")
    typed: dict[str, str | None] = {}
    for key, value in config.items():
        if isinstance(value, dict):
            raise SettingError(f"{path}: {key} takes a value or a list, not further keys.")
        items = value if isinstance(value, list) else [value]
        typed[str(key)] = None if value is None else ",".join(map(str, items))
    return typed
