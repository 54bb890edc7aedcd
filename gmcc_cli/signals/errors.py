"""The errors that a user can fix. Each message names the place and the remedy."""


class DataError(ValueError):
    """The signals or files cannot give an answer. The command exits 1."""


class SettingError(ValueError):
    """An option, argument or configuration key makes no sense. The command exits 2."""


class DivergenceError(DataError):
    """An adaptive filter's weights diverged."""
