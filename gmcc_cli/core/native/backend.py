"""Chooses the C loops, or their NumPy twin where they were not built."""

from typing import TYPE_CHECKING

__all__ = ["IS_COMPILED", "describe", "loops", "slow_warnings"]

if TYPE_CHECKING:
    from gmcc_cli.core.native import compiled as loops
else:
    try:
        from gmcc_cli.core.native import compiled as loops
    except ImportError:
        from gmcc_cli.core.native import twin as loops

IS_COMPILED = loops.__name__.endswith("compiled")


def describe() -> str:
    return f"compiled C, {loops.PATH}" if IS_COMPILED else "NumPy fallback, slow"


def slow_warnings() -> list[str]:
    if IS_COMPILED:
        return []
    return [
        "The C extension is not built, so the slow NumPy loops are running. "
        "Install a C compiler and reinstall gmcc."
    ]
