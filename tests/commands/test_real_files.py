"""Instrument exports and sensor recordings, through both commands."""

import numpy as np
import pytest

from tests.commands.support import Found, numbers

pytestmark = pytest.mark.usefixtures("reused_fits")

COLUMNS = {
    "exports/arduino_putty.csv": "",
    "exports/audacity_stereo.txt": "",
    "exports/keysight.csv": "",
    "exports/labview_3ch.lvm": "-x 2 -d 3",
    "exports/labview_decimal_comma.lvm": "",
    "exports/ltspice.txt": "",
    "exports/np_savetxt_complex.txt": "",
    "exports/openbci_v6.txt": "-x 2 -d 3",
    "exports/picoscope.csv": "",
    "exports/picoscope_semicolon.csv": "",
    "exports/rigol_ds1054z.csv": "-x ch1 -d ch2",
    "exports/rigol_ds1102e.csv": "",
    "exports/sox_stereo.dat": "",
    "sensors/dryer.dat": "",
    "sensors/flutter.dat": "",
    "sensors/foetal_ecg.dat": "-x 7,8,9 -d 2",
    "sensors/gas-furnace.csv": "",
    "sensors/oset_eeg_eog.csv": "-x eog1,eog2,eog3 -d Fz",
}


@pytest.mark.parametrize("name", COLUMNS)
def test_no_recording_is_made_worse(gmcc, shared, name):
    path, options = shared / name, [*COLUMNS[name].split(), "--emit", "desired,error"]
    assert np.isfinite(
        Found(gmcc("identify", path, *COLUMNS[name].split(), "--json")).weights
    ).all()
    gmcc("filter", path, *options, "-o", "whole.npy")
    d, cleaned = np.load("whole.npy").T
    assert cleaned.var() <= d.var()
    gmcc("filter", *options, "-o", "piped.npy", stdin=path.read_bytes())
    assert np.array_equal(np.load("piped.npy")[:, 0], d)
    assert np.abs(np.load("piped.npy")[:, 1]).max() <= 4 * np.abs(d).max()


@pytest.mark.parametrize("name", ["physionet_atm.csv", "tektronix_tds.CSV"])
def test_an_export_of_one_signal_needs_a_second_file(gmcc, shared, name):
    path = shared / "exports" / name
    assert "Give a second file" in gmcc("filter", path, status=1).stderr
    assert Found(gmcc("identify", path, path, "--json")).is_close_to([1], within=1e-3)


def test_the_eeg_loses_its_blinks(feed, shared):
    options = ["-x", "eog1,eog2,eog3", "-d", "Fz", "--emit", "desired,error"]
    before, after = numbers(feed(shared / "sensors/oset_eeg_eog.csv", *options).stdout).T
    blinks = np.abs(before) > 50
    assert after[blinks].std() < before[blinks].std() / 3


def test_the_foetal_beats_stand_out_once_the_mothers_are_removed(feed, shared):
    feed(
        shared / "sensors/foetal_ecg.dat",
        "-x",
        "7,8,9",
        "-d",
        2,
        "--emit",
        "desired,error",
        "-o",
        "o.npy",
    )

    def beats_a_minute(signal):
        energy = signal**2 - np.mean(signal**2)
        likeness = np.correlate(energy, energy, "full")[len(energy) - 1 :]
        return 60 * 250 / (60 + np.argmax(likeness[60:210]))

    before, after = map(beats_a_minute, np.load("o.npy").T)
    assert before < 100 < 120 < after < 160
