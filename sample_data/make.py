"""Writes the sample files beside this script. Run it as `python sample_data/make.py`."""

from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import lfilter

HERE = Path(__file__).parent
SEED = 2016


def save(path: Path, header: str, formats: str, *columns: np.ndarray) -> None:
    np.savetxt(path, np.column_stack(columns), formats, header=header, comments="")


def write_recordings(rng: np.random.Generator, folder: Path) -> None:
    """One second of noise through a small resonator, recorded late and full of clicks."""
    rate, lags = 8000, np.arange(24)
    taps = np.append(np.zeros(12), 0.1 * np.exp(-lags / 8) * np.cos(2 * np.pi * 900 / rate * lags))
    played = np.round(0.1 * rng.normal(size=rate) * 2**15) / 2**15
    clicks = (rng.random(rate) < 0.1) * rng.uniform(-0.9, 0.9, rate)
    recorded = lfilter(taps, 1, played) + 0.0005 * rng.normal(size=rate) + clicks
    soundfile.write(folder / "in.wav", played, rate, "PCM_16")
    soundfile.write(folder / "ref.wav", recorded, rate, "PCM_16")
    save(folder / "true_taps.csv", "lag,weight", "%d,%.6g", np.arange(len(taps)), taps)


def write_log(rng: np.random.Generator, folder: Path) -> None:
    """A slow wave on a sensor, under vibration that a reference also sees, with a few spikes."""
    time = np.arange(2000) / 100
    reference = lfilter([1], [1, -0.5], rng.normal(size=len(time)))
    spikes = (rng.random(len(time)) < 0.005) * 8 * rng.normal(size=len(time))
    wave = 0.2 * np.sin(2 * np.pi * 0.4 * time) + 0.01 * rng.normal(size=len(time))
    sensor = wave + lfilter([0, 0.8, -0.4, 0.2], 1, reference) + spikes
    save(folder / "log.csv", "time,ref,sensor", "%.2f,%.4f,%.4f", time, reference, sensor)


def write_step_test(rng: np.random.Generator, folder: Path) -> None:
    """A heater with a gain of 0.6 degrees a percent, 12 s of dead time and a time constant of 90 s.

    Its sensor rounds to a tenth of a degree, and misreads now and then.
    """
    time = np.arange(600)
    power, pole = 50.0 * (time >= 30), np.exp(-1 / 90)
    temperature = 21 + lfilter([0] * 13 + [0.6 * (1 - pole)], [1, -pole], power)
    temperature += 0.08 * rng.normal(size=600) + (rng.random(600) < 0.02) * 15 * rng.normal(
        size=600
    )
    save(folder / "step.csv", "time_s,heater,temperature", "%d,%d,%.1f", time, power, temperature)


def write_ecg(rng: np.random.Generator, folder: Path) -> None:
    """Ten seconds of a made-up heartbeat in mV, under mains hum that is not quite at 50 Hz."""
    time = np.arange(3600) / 360
    ecg = 0.1 * np.sin(1.5 * time) + 0.005 * rng.normal(size=len(time))
    waves = [(-0.17, 0.025, 0.12), (0, 0.01, 1.0), (0.03, 0.01, -0.25), (0.26, 0.045, 0.28)]
    for beat in np.cumsum(rng.normal(0.85, 0.03, 12)) - 0.4:
        for after, width, height in waves:
            ecg += height * np.exp(-0.5 * ((time - beat - after) / width) ** 2)
    phase = 2 * np.pi * (50.06 * time + 0.002 * time**2)
    ecg += 0.3 * np.sin(phase) + 0.06 * np.sin(3 * phase + 1)
    save(folder / "ecg.csv", "time,ecg", "%.5f,%.3f", time, ecg)


def write_hammer(rng: np.random.Generator, folder: Path) -> None:
    """One blow on a beam that rings at 120 Hz and 410 Hz."""
    time, force = np.arange(1024) / 2000, np.zeros(1024)
    force[20:23] = 40, 100, 40
    modes = [np.exp(-0.02 * w * time) * np.sin(w * time) for w in 2 * np.pi * np.array([120, 410])]
    acceleration = lfilter(0.05 * sum(modes), 1, force) + 0.005 * rng.normal(size=1024)
    save(
        folder / "hammer.csv", "time,force,acceleration", "%.4f,%g,%.3f", time, force, acceleration
    )


def write_loggers(rng: np.random.Generator, folder: Path) -> None:
    """A well whose level falls 4 mm for each hPa, and a barometer that is read half as often."""
    hours = np.arange(721)
    dates = np.datetime64("2024-05-01T00:00") + hours * np.timedelta64(1, "h")
    pressure = 1013 + lfilter([0.12], np.poly([0.95, 0.85]), rng.normal(size=len(hours)))
    level = 12.4 - 5e-5 * hours - 0.004 * (pressure - 1013) + 3e-4 * rng.normal(size=len(hours))
    for name, column, values, rows in [
        ("barometer", "pressure_hpa", pressure.round(2), hours[::2]),
        ("well", "level_m", level.round(4), hours[30:]),
    ]:
        lines = [f"date,{column}", *(f"{dates[row]},{values[row]}" for row in rows)]
        (folder / f"{name}.csv").write_text("\n".join(lines) + "\n")


def write_radio(rng: np.random.Generator, folder: Path) -> None:
    """A burst at a million samples a second, heard over three paths and 1.5 kHz off tune."""
    sent = 4000 * (rng.choice([-1, 1], 6000) + 1j * rng.choice([-1, 1], 6000))
    heard = lfilter([0, 0, 0, 0.6j, 0.2, -0.1 + 0.05j], 1, sent)
    heard *= np.exp(2j * np.pi * 1.5e-3 * np.arange(6000))
    heard += 10 * (rng.normal(size=6000) + 1j * rng.normal(size=6000))
    for name, samples in ("tx", sent), ("rx", heard):
        samples.view(float).round().astype("<i2").tofile(folder / f"{name}.cs16")


def voice(rng: np.random.Generator, pitch: float, syllables: list[int]) -> np.ndarray:
    """Three seconds at 8 kHz of made-up vowels, in these of its twelve quarter-seconds."""
    samples, time = np.zeros((12, 2000)), np.arange(2000) / 8000
    for syllable in syllables:
        hertz = pitch * rng.uniform(0.85, 1.15) * (1 + rng.uniform(-0.8, 0.8) * time)
        phases = 2 * np.pi * np.cumsum(hertz) / 8000 * np.arange(1, 3500 // hertz.max())[:, None]
        buzz = np.cos(phases + rng.uniform(0, 6, (len(phases), 1))).sum(0) + rng.normal(size=2000)
        poles = 0.93 * np.exp(2j * np.pi * rng.uniform([300, 1000], [800, 2200]) / 8000)
        vowel = lfilter([1], np.poly([*poles, *poles.conj()]).real, buzz)
        samples[syllable] = 0.1 * vowel / vowel.std() * np.hanning(2000) ** 0.5
    return samples.ravel() + 0.0003 * rng.normal(size=samples.size)


def write_call(rng: np.random.Generator, folder: Path) -> None:
    """A far talker, and a microphone that hears their echo 20 ms late, and a brief reply."""
    far, near = voice(rng, 120, [0, 1, 2, 3, 5, 6, 7, 8, 10, 11]), 0.4 * voice(rng, 210, [7, 8])
    room = np.append(np.zeros(160), 0.2 * rng.normal(size=200) * np.exp(-np.arange(200) / 30))
    soundfile.write(folder / "far.wav", far, 8000, "PCM_16")
    soundfile.write(folder / "mic.wav", lfilter(room, 1, far) + near, 8000, "PCM_16")


def write_takes(rng: np.random.Generator, folder: Path) -> None:
    """One voice, once with 60 clicks and once under a whistle at 1,234 Hz."""
    speech = voice(rng, 150, [0, 1, 3, 4, 5, 8, 9, 10])
    clicks, whistle = (
        np.zeros(len(speech)),
        np.sin(2 * np.pi * 1234 / 8000 * np.arange(len(speech))),
    )
    clicks[rng.choice(len(speech), 60, replace=False)] = rng.uniform(0.2, 0.6, 60) * rng.choice(
        [-1, 1], 60
    )
    soundfile.write(folder / "clicks.wav", speech + clicks, 8000, "PCM_16")
    soundfile.write(folder / "whistle.wav", speech + 0.15 * whistle, 8000, "PCM_16")


def write_probe(rng: np.random.Generator, folder: Path) -> None:
    """A probe with a time constant of 2 s: beside a fast reference, then alone with spikes."""
    time, pole = np.arange(1200) / 10, np.exp(-1 / 20)

    def reading(gas: np.ndarray) -> np.ndarray:
        return 20 + lfilter([0, 1 - pole], [1, -pole], gas - 20) + 0.02 * rng.normal(size=len(gas))

    gas = 20 + np.repeat([0, *rng.uniform(0, 30, 11)], 100)
    save(folder / "calibration.csv", "time,gas,probe", "%.1f,%.2f,%.2f", time, gas, reading(gas))
    gas = 20 + 30 * np.exp(-(((time[:600, None] - [8, 20, 23, 38, 41, 44, 52]) / 0.7) ** 2)).sum(1)
    spikes = (rng.random(600) < 0.01) * 10 * rng.normal(size=600)
    save(folder / "probe.csv", "time,probe", "%.1f,%.2f", time[:600], reading(gas) + spikes)


def write_valve(rng: np.random.Generator, folder: Path) -> None:
    """A flow that follows the square of a valve's opening, with a time constant of 5 s."""
    time, pole = np.arange(600), np.exp(-1 / 5)
    opening = np.repeat(rng.integers(10, 90, 20), 30)
    steady = opening**2 / 100
    flow = steady[0] + lfilter([0, 1 - pole], [1, -pole], steady - steady[0])
    flow += 0.2 * rng.normal(size=600)
    save(folder / "valve.csv", "time_s,opening,flow", "%d,%d,%.2f", time, opening, flow)


def write_all(folder: Path) -> None:
    rng = np.random.default_rng(SEED)
    write_recordings(rng, folder)
    write_log(rng, folder)
    write_step_test(rng, folder)
    write_ecg(rng, folder)
    write_hammer(rng, folder)
    write_loggers(rng, folder)
    write_radio(rng, folder)
    write_call(rng, folder)
    write_takes(rng, folder)
    write_probe(rng, folder)
    write_valve(rng, folder)


if __name__ == "__main__":
    write_all(HERE)
