"""Prints each section as a Markdown table. Name sections as arguments to run only those."""

import os
import sys
import tempfile
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from benchmarks import (
    accuracy,
    clicks,
    devices,
    growth,
    harm,
    long_files,
    real_files,
    simulation,
    speed,
    systems,
    trust,
)
from benchmarks.peers import Missing

SECTIONS = {
    "real_files": real_files,
    "speed": speed,
    "simulation": simulation,
    "growth": growth,
    "long_files": long_files,
    "accuracy": accuracy,
    "systems": systems,
    "devices": devices,
    "clicks": clicks,
    "trust": trust,
    "harm": harm,
}


def main(wanted: list[str]) -> None:
    """An argument is a section, or one measurement such as `speed.figures`."""
    if unknown := [name for name in wanted if name.partition(".")[0] not in SECTIONS]:
        sys.exit(f"There is no {unknown[0]}. The sections are {', '.join(SECTIONS)}.")
    with tempfile.TemporaryDirectory() as folder:
        for name, section in SECTIONS.items():
            for heading, measurements in section.TABLES:
                chosen = [
                    measure
                    for measure in measurements
                    if not wanted or {name, f"{name}.{measure.__name__}"} & set(wanted)
                ]
                if chosen:
                    _print_table(heading, chosen, Path(folder))


def _print_table(heading, measurements, folder):
    print(f"\n| {' | '.join(heading)} |\n|{'---|' * len(heading)}")
    for measure in measurements:
        try:
            for row in measure(folder):
                print(f"| {' | '.join(row)} |", flush=True)
        except Missing as missing:
            print(f"| {measure.__name__}: {missing} is missing |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
