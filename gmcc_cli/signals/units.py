"""Times and frequencies, in the units that a person would use."""

_TIME_UNITS = (
    (2 * 31_557_600, 31_557_600, "years"),
    (2 * 86_400, 86_400, "days"),
    (2 * 3600, 3600, "h"),
    (5 * 60, 60, "min"),
    (1, 1, "s"),
    (1e-3, 1e-3, "ms"),
    (1e-6, 1e-6, "µs"),
    (0, 1e-9, "ns"),
)
"""The seconds from which each unit is used, the seconds in it, and its name."""
_FREQUENCY_UNITS = ((1e9, "GHz"), (1e6, "MHz"), (1e3, "kHz"), (1, "Hz"))
_SLOW_HZ = 0.1
"""A slower rate is given as an interval, and its frequencies in cycles an hour or a day."""


def rounded(value: float) -> str:
    """The value to three digits, with no exponent unless it is very large or small."""
    return f"{float(f'{value:.3g}'):z,g}"


def time_unit(samples: float, rate: float | None) -> tuple[float, str]:
    """The unit in which a person would give this time: the samples in it, and its name."""
    if not rate:
        return 1, "samples"
    seconds = float(f"{abs(samples) / rate:.3g}") or 1
    return next((size * rate, name) for least, size, name in _TIME_UNITS if seconds >= least)


def lag_text(samples: float, rate: float | None) -> str:
    """A lag as text, such as "35.4 ms" or "13.2 days"; in samples if the rate is unknown."""
    size, unit = time_unit(samples, rate)
    return _quantity(samples / size, unit)


def time_text(seconds: float) -> str:
    return lag_text(seconds, 1)


def frequency_unit(cycles: float, rate: float | None) -> tuple[float, str]:
    """The unit for this many cycles a sample: the cycles a sample in it, and its name."""
    if not rate:
        return 1, "cycles a sample"
    hertz = abs(cycles) * rate
    if rate < _SLOW_HZ:
        period, name = (3600, "an hour") if hertz > 1 / 3600 else (86_400, "a day")
        return 1 / period / rate, f"cycles {name}"
    size, name = next((unit for unit in _FREQUENCY_UNITS if hertz >= unit[0]), (1, "Hz"))
    return size / rate, name


def frequency_text(cycles: float, rate: float | None) -> str:
    """A frequency in cycles a sample as text, such as "1.25 kHz" or "2 cycles a day"."""
    size, unit = frequency_unit(cycles, rate)
    return _quantity(cycles / size, unit)


def rate_text(rate: float) -> str:
    """A sample rate as text, such as "44100 Hz" or "one sample every 5 min"."""
    return f"{rate:.10g} Hz" if rate >= _SLOW_HZ else f"one sample every {time_text(1 / rate)}"


def _quantity(value: float, unit: str) -> str:
    if (number := rounded(value)) == "1":
        unit = unit.replace("samples", "sample").replace("cycles", "cycle")
    return f"{number} {unit}"
