"""The real exports and WAV variants."""

import numpy as np
import pytest
import soundfile

from gmcc_cli.io.blocks import file_rows
from tests.io.support import read, read_text

# The rows, the signals, the rate, and the first and last values of the first signal.
EXPORTS = {
    "exports/arduino_putty.csv": (28, 2, None, 12, 11),
    "exports/audacity_stereo.txt": (100, 2, None, -0.00348, 0.00116),
    "exports/keysight.csv": (698, 2, 1e9, -402.01005e-6, -402.01005e-6),
    "exports/labview_3ch.lvm": (678, 3, None, 0.05253, 0.068048),
    "exports/labview_decimal_comma.lvm": (10, 2, None, 0.914018, 0.680572),
    "exports/ltspice.txt": (699, 2, 1 / 1.4e-6, 0, 0),
    "exports/openbci_v6.txt": (695, 22, 250, 61379.36, 64078.45),
    "exports/physionet_atm.csv": (698, 1, 500, -0.5, -0.195),
    "exports/picoscope.csv": (697, 2, 390625, 0.00012207, 0.3169042),
    "exports/picoscope_semicolon.csv": (697, 2, 24414.06, -0.00030519, 5.043794),
    "exports/rigol_ds1054z.csv": (698, 4, None, 3.28, 3.92),
    "exports/rigol_ds1102e.csv": (600, 2, 5e5, -1.28, -1.36),
    "exports/sox_stereo.dat": (698, 2, 16000, 0.22085571289, -0.095062255859),
    "exports/tektronix_tds.CSV": (700, 1, 250, 1.84, 4.96),
    "radio/tx_complex.csv": (20480, 1, None, -0.65625 + 0.21875j, -0.37045064 + 0.19047977j),
    "sensors/dryer.dat": (1000, 2, None, 6.41, 6.41),
    "sensors/foetal_ecg.dat": (2500, 8, 250, 0.1446, 2.0446),
    "sensors/gas-furnace.csv": (296, 2, None, -0.109, -0.262),
    "sensors/oset_eeg_eog.csv": (15000, 5, None, -8.984375, -13.42773),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_exports(shared, name):
    rows, signals, rate, first, last = EXPORTS[name]
    result = read(shared / name, input_only_count=signals)
    assert result.x.shape[1] == signals
    assert (
        len(result.x) if result.time is None else len(file_rows(result.x, result.time)[1])
    ) == rows
    assert result.pair.rate == pytest.approx(rate)
    assert result.x[[0, -1], 0].tolist() == [first, last]
    assert ("uneven" in result.warnings) == ("ltspice" in name or "openbci" in name)
    through_pipe = read_text((shared / name).read_bytes(), 997, input_only_count=signals)
    assert np.array_equal(through_pipe.x, result.x, equal_nan=True)


def test_numeric_names_win_over_positions(shared):
    result = read(shared / "exports/keysight.csv", x="1", d="2")
    assert result.both[0].tolist() == [-402.01005e-6, -201.00502e-6]


def test_complex_cells_from_numpy(shared):
    path = shared / "exports/np_savetxt_complex.txt"
    assert np.array_equal(read(path).both, np.loadtxt(path, complex))


def test_wav_variants(shared):
    paths = sorted((shared / "wav").glob("*.wav"))
    assert paths
    for path in paths:
        expected = soundfile.read(path, always_2d=True)[0]
        if "4byte" in path.name:  # libsndfile misreads these.
            expected = np.array([[-96, 23052], [8388607, -8360672]]) / 2**23
        assert np.array_equal(read(path, path).d, expected), path.name
