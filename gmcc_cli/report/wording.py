"""Quantities, spelled the same way in every report."""

from gmcc_cli.signals import time_text


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if abs(count) == 1 else 's'}"


def duration(samples: float, rate: float | None) -> str:
    """A suffix such as " (35.4 ms)" for a number of samples; empty if the rate is unknown."""
    return f" ({time_text(samples / rate)})" if rate and samples else ""
