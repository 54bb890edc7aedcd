"""What a stream finds after its first rows: slips, slow drift and the length of the response."""

import numpy as np
import pytest

from gmcc_cli import StreamFilter
from tests.align.scenes import LAG, heard, noisy, path, slipped, sound, stretched
from tests.scenes import db


def followed(rng, x, echo):
    """The last filter, and the dB of echo that the last rows lost."""
    stream = StreamFilter(audio_rate=8000)
    output = np.concatenate([stream.process(x, noisy(rng, echo)), stream.finish()])
    return stream.response, db(echo[-5000:], (echo - output)[-5000:])


@pytest.mark.parametrize("size", [3, -40, 1500, 9000])
def test_a_slip_of_any_size_is_followed(rng, size):
    x = sound(rng, 50_000)
    echo = slipped(heard(x, path(rng, LAG, 900)), 30_000, size)[:49_000]
    response, removed = followed(rng, x[:49_000], echo)
    assert response.peak_lag == LAG + size
    assert removed > 30


def test_drift_too_slow_for_the_first_rows_is_found_later(rng):
    x = sound(rng, 120_000)
    echo, ppm = stretched(heard(x, path(rng, LAG, 900)), 1)
    response, removed = followed(rng, x, echo[: len(x)])
    assert response.drift_ppm == pytest.approx(ppm, abs=1)
    assert removed > 35


@pytest.mark.parametrize(("taps", "found"), [(400, 1000), (3000, 4000)])
def test_the_taps_shrink_or_grow_to_the_response(rng, taps, found):
    x = sound(rng, 80_000)
    response, removed = followed(rng, x, heard(x, path(rng, 20, taps)))
    assert found / 2 <= response.taps <= found
    assert removed > 35
