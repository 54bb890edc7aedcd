"""Quantities, spelled the same way in every report."""

from gmcc_cli.signals import time_text


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if abs(count) == 1 else 's'}"


def duration(samples: float, rate: float | None) -> str:
    """Such as " (35.4 ms)", to follow a number of samples; nothing if the rate is unknown."""
    return f" ({time_text(samples / rate)})" if rate and samples else ""
