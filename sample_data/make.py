"""Writes the sample files beside this script. Run it as `python sample_data/make.py`."""

from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import lfilter

HERE = Path(__file__).parent
SEED = 2016


def write_recordings(rng: np.random.Generator, folder: Path) -> None:
    """One second of noise through a small resonator, recorded late and full of clicks."""
    rate, lags = 8000, np.arange(24)
    taps = np.append(np.zeros(12), 0.1 * np.exp(-lags / 8) * np.cos(2 * np.pi * 900 / rate * lags))
    played = np.round(0.1 * rng.normal(size=rate) * 2**15) / 2**15
    clicks = (rng.random(rate) < 0.1) * rng.uniform(-0.9, 0.9, rate)
    recorded = lfilter(taps, 1, played) + 0.0005 * rng.normal(size=rate) + clicks
    soundfile.write(folder / "in.wav", played, rate, "PCM_16")
    soundfile.write(folder / "ref.wav", recorded, rate, "PCM_16")
    table = np.column_stack([np.arange(len(taps)), taps])
    np.savetxt(folder / "true_taps.csv", table, "%.6g", ",", header="lag,weight", comments="")


def write_log(rng: np.random.Generator, folder: Path) -> None:
    """A slow wave on a sensor, under vibration that a reference also sees, with a few spikes."""
    time = np.arange(2000) / 100
    reference = lfilter([1], [1, -0.5], rng.normal(size=len(time)))
    spikes = (rng.random(len(time)) < 0.005) * 8 * rng.normal(size=len(time))
    wave = 0.2 * np.sin(2 * np.pi * 0.4 * time) + 0.01 * rng.normal(size=len(time))
    sensor = wave + lfilter([0, 0.8, -0.4, 0.2], 1, reference) + spikes
    table, header = np.column_stack([time, reference, sensor]), "time,ref,sensor"
    np.savetxt(folder / "log.csv", table, ["%.2f", "%.4f", "%.4f"], ",", header=header, comments="")


def write_all(folder: Path) -> None:
    rng = np.random.default_rng(SEED)
    write_recordings(rng, folder)
    write_log(rng, folder)


if __name__ == "__main__":
    write_all(HERE)
