"""Config files: defaults for the options of `identify` and `filter`."""

from gmcc_cli.saved.yaml_files import as_number, load_yaml
from gmcc_cli.signals import SettingError

FORMAT = 1
_NAMES = (
    *("x", "input-column", "d", "desired-column"),
    *("o", "output", "plot", "model", "save-state", "resume"),
)
"""The keys whose values name a column or a file, and so stay as they are written."""


def load_config(path: str) -> dict[str, str | None]:
    """Each key's value as it would be typed after its option, or None if it is left empty."""
    config = load_yaml(path, as_text=True)
    if as_number(config.pop("format", "1")) != FORMAT:
        raise SettingError(f"{path} is not in config format {FORMAT}. Upgrade gmcc.")
    typed: dict[str, str | None] = {}
    for key, value in config.items():
        if isinstance(value, dict):
            raise SettingError(f"{path}: {key} takes a value or a list, not further keys.")
        items = value if isinstance(value, list) else [value]
        if str(key).replace("_", "-") not in _NAMES:
            items = list(map(as_number, items))
        typed[str(key)] = None if value is None else ",".join(map(str, items))
    return typed
