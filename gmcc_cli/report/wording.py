"""Quantities, spelled the same way in every report."""


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if abs(count) == 1 else 's'}"


def duration(samples: int, rate: float | None) -> str:
    """Such as " (35.4 ms)", to follow a number of samples; nothing if the rate is unknown."""
    return f" ({time_text(samples / rate)})" if rate and samples else ""


def time_text(seconds: float) -> str:
    """Such as "35.4 ms"."""
    units = ((1, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns"))
    size, unit = next((pair for pair in units if abs(seconds) >= pair[0]), units[-1])
    return f"{seconds / size:.{3 if abs(seconds) < 999 * size else 6}g} {unit}"
