"""What `gmcc filter` does, for arrays: `clean`, `invert` and `StreamFilter`."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from gmcc_cli.cleaning.applying import model_stream
from gmcc_cli.cleaning.batch import recording
from gmcc_cli.cleaning.batch.recording import Cleaning
from gmcc_cli.cleaning.finishing.finisher import Finished, Finisher
from gmcc_cli.cleaning.finishing.request import Finishing
from gmcc_cli.cleaning.outcome import with_steps
from gmcc_cli.cleaning.stream.bank import Bank
from gmcc_cli.cleaning.stream.engine import Stream
from gmcc_cli.core import Settings
from gmcc_cli.lti import Response
from gmcc_cli.signals import Array, DataError, Progress, SettingError, as_signals, unwatched


def clean(
    x: ArrayLike | None,
    d: ArrayLike,
    settings: Settings | None = None,
    *,
    despike: bool = False,
    hum: float | None = None,
    rate: float | None = None,
    keep_level: bool = False,
    predict: int | None = None,
    progress: Progress = unwatched,
) -> Cleaning:
    """`d` without the part that `x` explains, row for row. It takes signals as `identify` does.

    Left to choose, it uses no filter, a static one, one for each side of an abrupt change, or a
    tracking one. The keywords are `gmcc filter`'s options; `hum` needs the `rate`, both in Hz.
    With `despike`, `hum` or `predict`, `x` may be None.

    >>> x = np.random.default_rng(0).normal(size=500)
    >>> d = np.convolve(x, [1, 0.5, -0.2])[:500]
    >>> d[100] += 7
    >>> clean(x, d).cleaned[99:102].round(4) + 0
    array([0., 7., 0.])
    """
    settings, asked = settings or Settings(), Finishing(keep_level, hum, despike, predict)
    _check(asked, settings, x)
    finisher = Finisher(asked, 1, rate, is_whole=True, is_audio=False, settings=settings)
    if x is None:
        d, name = _checked_desired(d), settings.resolved_name if predict else "none"
        done = Cleaning(
            cleaned=d, output=np.zeros_like(d), algorithm=name, response=None, warnings=[]
        )
    else:
        done, d = recording.clean(x, d, settings, progress=progress), as_signals(x, d)[1]
    if not asked.flags:
        return done
    output, _, finished = _whole(finisher, done.output, d)
    warnings, spikes = with_steps(done.warnings, finished), finished.spikes if despike else None
    return replace(done, cleaned=d - output, output=output, warnings=warnings, spikes=spikes)


@dataclass(frozen=True, eq=False)
class Inversion:
    """A system's input, as recovered from its output."""

    input: Array
    """NaN where the desired signal is missing."""
    band: tuple[float, float] | None
    """Where the signal exceeds the noise: the lowest and highest frequency, in cycles a sample."""
    spikes: int
    """The outliers that were left out."""
    warnings: list[str]


def invert(d: ArrayLike, model: Response) -> Inversion:
    """The input that would have caused `d`, by Wiener deconvolution.

    >>> x = np.sin(np.arange(500) / 5)
    >>> model = Response(0.1 * 0.9 ** np.arange(200))
    >>> bool(abs(invert(model.apply(x), model).input - x)[20:].max() < 0.01)
    True
    """
    asked, d = Finishing(invert=True), _checked_desired(d, model)
    finisher = Finisher(asked, 1, None, is_whole=True, is_audio=False, models=[model])
    _, x, finished = _whole(finisher, np.zeros_like(d), d)
    return Inversion(x[:, 0], finished.band, finished.ignored, finished.warnings)


class StreamFilter:
    """Estimates the part of `d` that `x` explains, in one pass and constant memory.

    A named algorithm with given taps, or a fixed `model`, returns each row at once. Otherwise the
    first 256 rows are held while the delay and taps are chosen, and that choice is reviewed as
    more rows arrive. How the stream is cut into blocks never changes the result.

    An `audio_rate` in Hz makes that 4096 rows, and lets a long filter save time by adapting only
    some 30 times a second. The other keywords are as for `clean`, and what they remove is added
    to the output. With `invert`, the result is the input that the `model` would turn into `d`.

    >>> stream = StreamFilter(Settings(algorithm="lms", taps=1, eta=0.5))
    >>> stream.process([1.0, 1.0, 1.0], [2.0, 2.0, 2.0])
    array([0. , 1. , 1.5])
    """

    def __init__(
        self,
        settings: Settings | None = None,
        *,
        model: Response | None = None,
        audio_rate: float | None = None,
        despike: bool = False,
        hum: float | None = None,
        rate: float | None = None,
        keep_level: bool = False,
        predict: int | None = None,
        invert: bool = False,
    ) -> None:
        if invert and model is None:
            raise SettingError("invert needs the model to undo.")
        self._settings = settings = settings or Settings()
        if model:
            levels = settings.levels_before(len(model.weights))
            self._stream = model_stream(model, np.array(levels or 0.0))
        elif options := settings.batch_options:
            raise SettingError(f"{options[0]} needs the whole recording: use clean.")
        else:
            self._stream = Stream(settings, audio_rate=audio_rate)
        self._asked = Finishing(keep_level, hum, despike, predict, invert)
        self._asked.check(settings, has_input=not self._asked.excludes_input)
        self._bank, self._model = Bank(None, [], [self._stream], [], []), model
        self._finisher = Finisher(
            self._asked,
            1,
            rate or audio_rate,
            is_whole=False,
            is_audio=bool(audio_rate),
            settings=settings,
            models=[model] if model and invert else [],
        )

    def process(self, x: ArrayLike | None, d: ArrayLike) -> Array:
        """Takes the next rows, and returns the output for the rows that are now ready.

        `x` is (rows,), (rows, inputs) or None, and `d` is (rows,). NaN marks a missing sample.
        """
        if x is not None and not self._asked.flags:
            return self._stream.process(x, d)
        _check(self._asked, self._settings, x)
        if x is None:
            d = _checked_desired(d, self._model)
            return self._result(self._finisher.process(_arrays(np.zeros_like(d), d)))
        x, d = as_signals(x, d)
        self._bank.groups = [tuple(range(x.shape[1]))]
        return self._result(
            self._finisher.process(self._bank.process(x, d[:, None], [x, d[:, None]]))
        )

    def finish(self) -> Array:
        """The output for the rows still held, as if the input went on with zeros."""
        if not self._asked.flags:
            return self._stream.finish()
        parts = []
        if self._bank.rows_waiting:
            parts.append(
                self._finisher.process(self._bank.finish(np.zeros((0, len(self._bank.groups[0])))))
            )
        parts.append(self._finisher.finish())
        return np.concatenate([self._result(arrays) for arrays in parts if arrays] or [np.zeros(0)])

    @property
    def response(self) -> Response | None:
        """The filter as it stands, or None while the input has explained nothing."""
        return self._stream.response

    def _result(self, arrays: list[Array]) -> Array:
        return arrays[1][:, 0] if self._asked.invert else arrays[0]


def _check(asked: Finishing, settings: Settings, x: ArrayLike | None) -> None:
    if x is None and not (asked.despike or asked.hum or asked.predict is not None or asked.invert):
        raise DataError("x is None. One signal alone needs despike, hum or predict.")
    asked.check(settings, has_input=x is not None)


def _checked_desired(d: ArrayLike, model: Response | None = None) -> Array:
    """`d` as a checked array, which is complex if the model is."""
    is_complex = model and (np.iscomplexobj(model.weights) or model.carrier or model.offset.imag)
    return as_signals(np.zeros(1, complex if is_complex else float), d)[1]


def _arrays(output: Array, d: Array) -> list[Array]:
    """The arrays that `Finisher.process` takes, for a signal with no input."""
    return [output, np.zeros((len(d), 0), d.dtype), d[:, None]]


def _whole(finisher: Finisher, output: Array, d: Array) -> tuple[Array, Array, Finished]:
    """The output and the recovered input, after all the steps."""
    first, last = finisher.process(_arrays(output, d)), finisher.finish()
    output, x, _ = map(np.concatenate, zip(first, last, strict=True))
    return output, x, finisher.finished[0]
