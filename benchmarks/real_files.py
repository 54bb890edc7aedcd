"""Whole processes on real recordings, as multiples of the time to import NumPy and two more."""

import sys

import numpy as np

from benchmarks import peers
from benchmarks.devices import DEVICES, SPEEX_TAPS
from benchmarks.timing import GMCC, best_seconds
from gmcc_cli.signals.units import time_text

IMPORTS = f"{sys.executable} -c 'import numpy, click, soundfile'"
SENSORS = [
    "filter foetal_ecg.dat -x 7,8,9 -d 2,3,4,5,6",
    "filter well_baldry.csv -x 2 -d 3",
    "identify two_heaters_steps.txt -x 2,3 -d 4,5",
]


def _row(work, commands):
    """The imports are timed in turn with the commands, so that both see the same load."""
    imports, *seconds = best_seconds(IMPORTS, *commands, repeats=5)
    mean, worst = np.mean(seconds), max(seconds)
    return (
        work,
        time_text(mean),
        time_text(imports),
        f"{mean / imports:.1f}",
        f"{worst / imports:.1f}",
    )


def echoes(folder):
    data, output = peers.shared_data() / "echo", folder / "out.wav"
    pairs = [f"{data / name}_lpb.wav {data / name}_mic.wav" for name in DEVICES]
    for command in "filter", "filter --passes 1":
        commands = [f"{GMCC} {command} {pair} -o {output}" for pair in pairs]
        yield _row(f"`{command}`, six echo devices", commands)
    commands = [peers.speexdsp_command(pair, output, SPEEX_TAPS) for pair in pairs]
    yield _row(f"speexdsp with {SPEEX_TAPS:,} taps, the same", commands)


def sensors(folder):
    for command in SENSORS:
        line = f"cd {peers.shared_data() / 'sensors'} && {GMCC} {command} > /dev/null"
        yield _row(f"`{command}`", [line])


TABLES = [(("Work", "Mean time", "Imports", "Times the imports: mean", "Worst"), [echoes, sensors])]
