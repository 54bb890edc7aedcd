"""Whether `identify` is as sure of a steady gain as it says, on randomly drawn plants.

    python -m benchmarks.trust [FIRST [STOP]]

prints a line for each draw with a seed from FIRST to STOP, or for FIRST alone.
"""

import sys
from typing import NamedTuple

import numpy as np
from scipy import signal

from gmcc_cli import identify

SEEDS = range(30_000, 30_500)
"""Development used other seeds."""


class Draw(NamedTuple):
    x: np.ndarray
    d: np.ndarray
    gains: np.ndarray
    input_kind: str
    noise_kind: str
    details: str


def _log_uniform(rng, least, most):
    return least * (most / least) ** rng.random()


def _unit(values):
    return (values - values.mean()) / values.std()


def _ar(rng, rows, pole):
    return _unit(signal.lfilter([1], [1, -pole], rng.normal(size=rows)))


def _held(rng, rows, hold, levels):
    return levels[np.cumsum(rng.random(rows) < 1 / hold)]


INPUTS = {
    "white": lambda rng, n: rng.normal(size=n),
    "low-pass": lambda rng, n: _ar(rng, n, rng.uniform(0.7, 0.98)),
    "binary": lambda rng, n: _held(
        rng, n, _log_uniform(rng, 2, n / 20), (-1.0) ** np.arange(n + 1)
    ),
    "staircase": lambda rng, n: _held(rng, n, n / rng.uniform(12, 40), rng.normal(size=n + 1)),
    "one step": lambda rng, n: 2.0 * (np.arange(n) > n * rng.uniform(0.05, 0.4)),
    "pulse": lambda rng, n: 2.0 * (abs(np.arange(n) / n - rng.uniform(0.35, 0.5)) < 0.2),
    "chirp": lambda rng, n: np.sin(rng.uniform(0.05, 0.5) * np.arange(n) ** 2 / n),
}
NOISES = {
    "white": lambda rng, n: 0,
    "coloured": lambda rng, n: 2 * _ar(rng, n, rng.uniform(0.5, 0.98)),
    "random walk": lambda rng, n: _log_uniform(rng, 0.5, 8) * _unit(np.cumsum(rng.normal(size=n))),
    "trend": lambda rng, n: (
        _log_uniform(rng, 1, 15)
        * _unit(np.sin(rng.uniform(0.5, 7) * np.arange(n) / n + rng.uniform(0, 7)))
    ),
    "hum": lambda rng, n: 4 * np.sin(rng.uniform(0.2, 2) * np.arange(n) + rng.uniform(0, 7)),
    "heavy tails": lambda rng, n: rng.standard_t(2.5, n),
    "bursts": lambda rng, n: (
        5 * rng.normal(size=n) * _held(rng, n, n / 10, rng.random(n + 1) < 0.3)
    ),
}
"""What is added to white noise of unit variance."""


def _system(rng, rows):
    """Up to four poles, at most one zero and a delay, with a gain of 1."""
    order, slowest, poles = rng.integers(5), _log_uniform(rng, 1.5, rows / 10), []
    while len(poles) < order:
        rate = 1 / (slowest * (rng.uniform(0.08, 1) if poles else 1))
        if order - len(poles) >= 2 and rng.random() < 0.35:
            poles += list(np.exp(-rate + np.array([1j, -1j]) * min(rate * rng.uniform(1, 5), 2)))
        else:
            poles.append(np.exp(-rate))
    a = np.atleast_1d(np.poly(poles).real)
    has_zero = rng.random() < 0.3
    b = np.array(
        [1, -np.exp(rng.choice([-1, 1]) / slowest / rng.uniform(0.3, 2))]
        if has_zero and order > 1
        else [1.0]
    )
    b = rng.uniform(0.2, 1, rng.integers(1, 6)) if order == 0 else b
    return np.pad(b * a.sum() / b.sum(), (int(_log_uniform(rng, 1, rows / 15)) - 1, 0)), a


def draw(seed: int) -> Draw:
    rng = np.random.default_rng([seed, 18])
    rows, inputs = int(_log_uniform(rng, 200, 6000)), rng.choice([1, 1, 1, 1, 2, 2, 3])
    input_kind, noise_kind = rng.choice(list(INPUTS)), rng.choice(list(NOISES))
    x = np.column_stack([INPUTS[input_kind](rng, rows) for _ in range(inputs)])
    x[:, 1:] += rng.choice([0, 0, 1]) * x[:, :1]
    gains = rng.choice([-1, 1], inputs) * np.exp(rng.uniform(-0.7, 0.7, inputs))
    systems = [_system(rng, rows) for _ in gains]
    y = sum(g * signal.lfilter(*s, u - u[0]) for g, s, u in zip(gains, systems, x.T, strict=True))
    size = y.std() * _log_uniform(rng, 0.003, 0.15)
    d = 20 + y + size * (rng.normal(size=rows) + NOISES[noise_kind](rng, rows))
    outliers, step = rng.choice([0, 0, 0.01, 0.05]), rng.choice([0, 0, 0, 1, 4]) * size
    d += 3 * y.std() * rng.normal(size=rows) * (rng.random(rows) < outliers)
    d = np.round(d / step) * step if step else d
    orders = [(len(a) - 1, int(np.flatnonzero(b)[0])) for b, a in systems]
    details = f"{rows} rows, poles and delay {orders}, noise {size / y.std():.3f}"
    details += f", {outliers:.0%} outliers, rounding {step / size:.0f}"
    return Draw(x + rng.choice([0, 10]), d, gains, input_kind, noise_kind, details)


class Verdict(NamedTuple):
    """Of one draw. The errors are those of the gains that were given."""

    relative_errors: np.ndarray
    standard_scores: np.ndarray
    gains: int
    has_warning: bool

    @property
    def is_confidently_wrong(self) -> bool:
        is_wrong = (self.relative_errors > 0.1) & (self.standard_scores > 5)
        return bool(is_wrong.any()) and not self.has_warning


def verdict(one: Draw) -> Verdict:
    found = identify(one.x, one.d)
    errors, stated = abs(found.response.weights.sum(1) - one.gains), found.steady_gain_errors
    given = np.isfinite(stated) & found.explains
    relative, scores = errors / abs(one.gains), errors / stated
    return Verdict(relative[given], scores[given], len(one.gains), bool(found.warnings))


def _cells(verdicts):
    errors, scores = (np.concatenate(part) for part in list(zip(*verdicts, strict=True))[:2])
    return (
        f"{len(scores) / sum(each.gains for each in verdicts):.0%}",
        f"{np.mean(scores < 1.96):.1%}",
        f"{np.median(errors):.2%}",
        f"{np.median(scores) / 0.6745:.2f}",
        str(sum(each.is_confidently_wrong for each in verdicts)),
    )


def _rows(draws, verdicts):
    groups = {"all": verdicts}
    for kinds, field in (INPUTS, "input_kind"), (NOISES, "noise_kind"):
        for kind in kinds:
            own = [v for one, v in zip(draws, verdicts, strict=True) if getattr(one, field) == kind]
            groups[f"{field.removesuffix('_kind')}: {kind}"] = own
    return [(f"{name} ({len(group)})", *_cells(group)) for name, group in groups.items() if group]


def plants(folder):
    draws = [draw(seed) for seed in SEEDS]
    return _rows(draws, [verdict(one) for one in draws])


_HEADINGS = "Gains given", "Within the 95% interval", "Median error", "Error over stated error"
TABLES = [(("Draws", *_HEADINGS, "Confidently wrong"), [plants])]


def main() -> None:
    first, stop, *_ = *map(int, sys.argv[1:] or "0"), int((sys.argv[1:] or "0")[0]) + 1
    draws, verdicts = [draw(seed) for seed in range(first, stop)], []
    for seed, one in enumerate(draws, first):
        verdicts.append(found := verdict(one))
        mark = " WRONG" * found.is_confidently_wrong + " warned" * found.has_warning
        figures = (
            f"errors {found.relative_errors.round(3)}, scores {found.standard_scores.round(1)}"
        )
        print(
            f"{seed} {one.input_kind}, {one.noise_kind}, {one.details}: {figures}{mark}", flush=True
        )
    print(*(" | ".join(row) for row in _rows(draws, verdicts)), sep="\n")


if __name__ == "__main__":
    main()
