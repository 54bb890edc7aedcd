"""The algorithms by name. The classical ones are GMCC with alpha or lambda held fixed."""

from typing import Literal, NamedTuple

Update = Literal["auto", "batch", "plain", "normalized", "variable-step", "recursive", "block"]


class Algorithm(NamedTuple):
    """An update rule, and the kernel parameters that the name fixes."""

    update: Update
    alpha: float | None = None
    lam: float | None = None


ALGORITHMS = {
    "auto": Algorithm("auto"),
    "batch": Algorithm("batch"),
    "gmcc": Algorithm("plain"),
    "normalized": Algorithm("normalized"),
    "variable-step": Algorithm("variable-step"),
    "recursive": Algorithm("recursive"),
    "block": Algorithm("block"),
    "mcc": Algorithm("plain", alpha=2),
    "lmp": Algorithm("plain", lam=0),
    "lms": Algorithm("plain", alpha=2, lam=0),
    "lmf": Algorithm("plain", alpha=4, lam=0),
    "sa": Algorithm("plain", alpha=1, lam=0),
    "nlms": Algorithm("normalized", alpha=2, lam=0),
    "rls": Algorithm("recursive", alpha=2, lam=0),
}

ABBREVIATIONS = {
    "GMCC": "generalized maximum correntropy criterion",
    "MCC": "maximum correntropy criterion",
    "LMP": "least mean p-power",
    "LMS": "least mean squares",
    "LMF": "least mean fourth",
    "SA": "sign algorithm",
    "NLMS": "normalized least mean squares",
    "RLS": "recursive least squares",
}
