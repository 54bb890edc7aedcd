"""`identify` beside the usual methods, on the measurements that people make."""

import importlib.util
from itertools import product

import numpy as np
from scipy import signal

from gmcc_cli import identify
from tests.plants import PLANTS
from tests.scenes import tap_matrix

SEEDS = range(100, 105)
_MOST_IMPULSEEST_TAPS = 120
"""Its prior is built entry by entry in Python, at every step of a search."""


def _gmcc(plant):
    response = identify(plant.x, plant.d).response
    return plant.fit(response.weights[0], response.delay)


def _from_rest(plant):
    """A sensor's standing level is taken off, as its user would."""
    x = np.pad(plant.x, (0, len(plant.d) - len(plant.x)))
    if not plant.by_step:
        return x, plant.d
    return x - x[0] * (abs(x[0]) > 10 * x.std()), plant.d - np.median(plant.d[:5])


def _arx(plant):
    """Least squares with an offset, told the dead time, and with the best of its orders."""
    (x, d), fits = _from_rest(plant), []
    dead = int(np.argmax(plant.taps != 0))
    x = np.pad(x, (dead, 0))[: len(x)]
    for poles, zeros in product((0, 1, 2, 4, 8, 16, 32), (1, 2, 4, 8, 16, 32)):
        columns = np.c_[tap_matrix(x, zeros), -tap_matrix(d, poles + 1)[:, 1:], np.ones(len(d))]
        b, a = np.split(np.linalg.lstsq(columns[32:], d[32:])[0][:-1], [zeros])
        with np.errstate(all="ignore"):
            taps = signal.lfilter(b, np.r_[1, a], signal.unit_impulse(len(plant.taps)))
            fits.append(plant.fit(taps, dead))
    return np.nanmax(fits)


def _impulseest(plant):
    if importlib.util.find_spec("impulseest") is None or len(plant.taps) > _MOST_IMPULSEEST_TAPS:
        return np.nan
    peer = importlib.import_module("impulseest.impulseest")
    # Its own builders of these two matrices put arrays into single cells, which NumPy 2.4 refuses.
    peer.create_Phi = lambda x, taps, rows: tap_matrix(x.ravel(), taps)[taps:].T
    peer.create_Y = lambda d, taps, rows: d[taps:]
    try:
        with np.errstate(all="ignore"):
            taps = peer.impulseest(*_from_rest(plant), len(plant.taps), "DC")
            return plant.fit(np.ravel(taps))
    except np.linalg.LinAlgError:
        return -np.inf


def _division(plant):
    """With the best of its floors. A log is differenced first, so that it ends as it began."""
    x, d = np.diff(_from_rest(plant), prepend=0) if plant.by_step else _from_rest(plant)
    played, heard = np.fft.rfft([x, d], 2 * len(d))
    power = np.abs(played) ** 2
    ratios = (
        heard * played.conj() / (power + floor * power.max()) for floor in np.logspace(-9, -1, 9)
    )
    return max(plant.fit(np.fft.irfft(ratio)[: len(plant.taps)]) for ratio in ratios)


def _text(fit):
    return "" if np.isnan(fit) else f"{fit:.1f}" if fit > 0 else "below 0"


def plants(folder):
    for make, has_outliers in product(PLANTS, (False, True)):
        fits = []
        for rng in map(np.random.default_rng, SEEDS):
            plant = make(rng).spoiled(rng) if has_outliers else make(rng)
            fits.append([method(plant) for method in (_gmcc, _arx, _impulseest, _division)])
        name = make.__name__.replace("_", " ").capitalize()
        yield "The same, with outliers" if has_outliers else name, *map(_text, np.median(fits, 0))


TABLES = [(("Fit to the true response (%)", "gmcc", "ARX", "impulseest", "Division"), [plants])]
