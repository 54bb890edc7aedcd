"""What the user fixed. Whatever is None is chosen from the data."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from numbers import Complex, Real

from gmcc_cli.core.algorithms import ALGORITHMS, Update
from gmcc_cli.core.kernel import Kernel
from gmcc_cli.signals import SettingError

MOST_TAPS = 1 << 20
"""The most taps for each desired signal, over all its inputs."""
MOST_RECURSIVE_TAPS = 2048
MOST_DELAY = 1 << 24
MOST_DRIFT_PPM = 10_000
MOST_ALPHA = 64
MOST_PASSES = 1000
MOST_POLES = 40
MOST_DEGREE = 9


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of `gmcc identify` and `gmcc filter`, under the same names.

    `lam` is --lambda and `drift_ppm` is --drift. `before` holds one level for all inputs, or one
    for each. Settings that contradict each other or are out of range raise SettingError.
    """

    algorithm: str = "auto"
    taps: int | None = None
    delay: int | None = None
    drift_ppm: float | None = None
    alpha: float | None = None
    lam: float | None = None
    beta: float | None = None
    eta: float | None = None
    forgetting: float | None = None
    passes: int | None = None
    poles: int | None = None
    before: tuple[complex, ...] | None = None
    degree: int | None = None

    def __post_init__(self) -> None:
        if self.algorithm not in ALGORITHMS:
            raise SettingError(f"--algorithm must be one of {', '.join(ALGORITHMS)}.")
        self._check_ranges()
        if self.before is not None:
            object.__setattr__(self, "before", _levels(self.before))
        if self.poles and self.taps is not None:
            raise SettingError("--poles and --taps both set the response's length; give only one.")
        if self.lam is not None and self.beta is not None:
            raise SettingError("--lambda and --beta set the same thing; give only one.")
        named = ALGORITHMS[self.algorithm]
        if named.alpha is not None and self.alpha not in (None, named.alpha):
            self._refuse("--alpha", f"it fixes alpha at {named.alpha:g}")
        if named.lam is not None and (self.lam or self.beta):
            self._refuse("--lambda or --beta", "it rejects no outliers")
        if self.eta is not None and self.update in ("batch", "recursive", "block"):
            self._refuse("--eta", "it has no step size")
        if self.forgetting is not None and self.update != "recursive":
            self._refuse("--forgetting", "only recursive and rls do")
        if self.passes is not None and self.update == "batch":
            self._refuse("--passes", "it fits the whole recording at once")
        for option in self.batch_options:
            if self.is_adaptive:
                self._refuse(option, "it adapts the taps of a linear filter, from rest")
            if self.passes is not None:
                raise SettingError(f"{option} needs the whole recording, so leave out --passes.")

    @property
    def is_nonlinear(self) -> bool:
        return self.degree is not None and self.degree > 1

    @property
    def batch_options(self) -> list[str]:
        """The options given that only a fit of the whole recording can honour."""
        given = {"--poles": self.poles, "--before": self.before, "--degree": self.is_nonlinear}
        return [option for option, value in given.items() if value]

    def levels_before(self, inputs: int, *, is_real: bool = False) -> tuple[complex, ...] | None:
        """`before`, with one level for each of this many inputs. Real ones need real levels."""
        if is_real and any(level.imag for level in self.before or ()):
            raise SettingError("--before is complex, and the input is not. Is --iq missing?")
        if self.before is None or len(self.before) == inputs:
            return self.before
        if len(self.before) > 1:
            raise SettingError(
                f"--before has {len(self.before)} levels for {inputs} input{'s' * (inputs > 1)}. "
                "Give one level, or one for each input."
            )
        return self.before * inputs

    @property
    def update(self) -> Update:
        return ALGORITHMS[self.resolved_name].update

    @property
    def resolved_name(self) -> str:
        """A step size alone asks for equation 31."""
        return "gmcc" if self.algorithm == "auto" and self.eta is not None else self.algorithm

    @property
    def is_adaptive(self) -> bool:
        """Whether an adaptive algorithm was named, to be run bare."""
        return self.update not in ("auto", "batch")

    def resolved(self) -> "Settings":
        """The same settings, with what the algorithm's name implies spelled out."""
        named = ALGORITHMS[self.resolved_name]
        return replace(
            self,
            algorithm=self.resolved_name,
            alpha=named.alpha or self.alpha,
            lam=self.lam if named.lam is None else named.lam,
        )

    def given_kernel(self, alpha: float) -> Kernel | None:
        """The kernel with this alpha, if its width is given."""
        if self.lam is not None:
            return Kernel(alpha, self.lam)
        return None if self.beta is None else Kernel.from_width(alpha, self.beta)

    def bare(self) -> "Settings":
        """The same settings, with no delay or drift but those given."""
        return replace(self, delay=self.delay or 0, drift_ppm=self.drift_ppm or 0.0)

    def _refuse(self, option: str, reason: str) -> None:
        raise SettingError(f"--algorithm {self.resolved_name} takes no {option}: {reason}.")

    def _check_ranges(self) -> None:
        tiny, huge = math.ulp(0), 1e308
        ranges = (
            ("--taps", self.taps, 1, MOST_TAPS),
            ("--delay", self.delay, -MOST_DELAY, MOST_DELAY),
            ("--drift", self.drift_ppm, -MOST_DRIFT_PPM, MOST_DRIFT_PPM),
            ("--alpha", self.alpha, tiny, MOST_ALPHA),
            ("--lambda", self.lam, 0, huge),
            ("--beta", self.beta, tiny, huge),
            ("--eta", self.eta, tiny, huge),
            ("--forgetting", self.forgetting, 0.5, 1),
            ("--passes", self.passes, 1, MOST_PASSES),
            ("--poles", self.poles, 0, MOST_POLES),
            ("--degree", self.degree, 1, MOST_DEGREE),
        )
        for option, value, least, most in ranges:
            if value is not None and not _is_within(value, least, most):
                lower = "above 0" if least == tiny else f"at least {least}"
                upper = "finite" if most == huge else f"at most {most}"
                raise SettingError(f"{option} must be {lower} and {upper}, not {value}.")
        for option, count in (
            ("--taps", self.taps),
            ("--delay", self.delay),
            ("--passes", self.passes),
            ("--poles", self.poles),
            ("--degree", self.degree),
        ):
            if count is not None and not hasattr(count, "__index__"):
                raise SettingError(f"{option} must be a whole number, not {count}.")


def _is_within(value: float, least: float, most: float) -> bool:
    return isinstance(value, int | float | Real) and least <= value <= most


def _levels(given: object) -> tuple[complex, ...]:
    """A number or a sequence of numbers, as a tuple."""
    levels = tuple(given) if isinstance(given, Iterable) else (given,)
    if not levels or not all(isinstance(v, Complex) and abs(complex(v)) < 1e140 for v in levels):
        raise SettingError(f"--before must be one finite number, or one for each input: {given}.")
    return tuple(complex(level) if level.imag else float(level.real) for level in levels)


def check_size(taps: int, inputs: int) -> None:
    if taps * inputs > MOST_TAPS:
        raise SettingError(
            f"{taps} taps for each of {inputs} inputs is more than {MOST_TAPS} in all. "
            "Give fewer --taps."
        )
