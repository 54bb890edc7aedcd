"""The library's face for one-pass filtering."""

from numpy.typing import ArrayLike

from gmcc_cli.cleaning.applying import model_stream
from gmcc_cli.cleaning.stream.engine import Stream
from gmcc_cli.core import Settings
from gmcc_cli.lti import Response
from gmcc_cli.signals import Array


class StreamFilter:
    """Estimates the part of `d` that `x` explains, in one pass and constant memory.

    A named algorithm with given taps, or a fixed `model`, answers each row at once. Otherwise the
    first 256 rows are held while the delay and taps are chosen, and that choice is reviewed as
    more rows arrive. How the stream is cut into blocks never changes the result.

    An `audio_rate` in Hz makes that 4096 rows, and lets a long filter save time by learning only
    some 30 times a second.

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
    ) -> None:
        self._stream = model_stream(model) if model else Stream(settings, audio_rate=audio_rate)

    def process(self, x: ArrayLike, d: ArrayLike) -> Array:
        """Takes the next rows, and returns the output for the rows that are now ready.

        `x` is (rows,) or (rows, inputs) and `d` is (rows,); NaN marks a missing sample.
        """
        return self._stream.process(x, d)

    def finish(self) -> Array:
        """The output for the rows still held, as if the input went on with zeros."""
        return self._stream.finish()

    @property
    def response(self) -> Response | None:
        """The filter as it stands, or None while the input has explained nothing."""
        return self._stream.response
