"""Random dialects read back value for value, and damaged files fail cleanly."""

import gzip
import io
import random

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_array_equal

from gmcc_cli.signals.errors import DataError, SettingError
from tests.io.support import read_text, written
from tests.io.test_tables import NAMED


def random_table(seed):
    """The bytes of a table in a random dialect, and the values in it."""
    pick = random.Random(seed).choice
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(pick([12, 70, 400]), pick([1, 2, 3, 5]))) * 10.0 ** pick([-9, 0, 4])
    separator = pick([",", ", ", ";", "\t", " ", "   ", "|"])
    quote = pick(["", "", "", '"'])
    decimal = pick(".,") if quote or "," not in separator else "."
    spec = pick(["", ".17g", "+.6E", ".12f"])
    is_lone = values.shape[1] == 1
    if pick([False, True]) and not (is_lone and decimal == ","):
        values[rng.random(values.shape) < 0.03] = np.nan
    gap = pick(["nan", "NA"] if separator.isspace() or is_lone else ["", "NaN"])
    if is_lone and decimal == ",":
        values[5] = 0.0625  # `0,0625` cannot be two whole numbers.
    cells = [[gap if v != v else format(v, spec) for v in row] for row in values.tolist()]
    values = np.array([[np.nan if cell == gap else float(cell) for cell in row] for row in cells])

    names = [f"signal{k}" for k in range(values.shape[1])]
    time = pick([None, "{:.3f}", "12:00:{:06.3f}"])
    if time:
        names.insert(0, "Time")
        cells = [[time.format(n / 100), *row] for n, row in enumerate(cells)]
    cells = [[cell.replace(".", decimal) for cell in row] for row in cells]
    header = pick([[], [names], [names, ["(s)" if n == "Time" else "(V)" for n in names]]])
    end = pick(["", separator]) if len(names) > 1 else ""
    lines = [separator.join(quote + cell + quote for cell in row) + end for row in header + cells]
    if pick([False, True]):
        lines.insert(pick([3, 9]), "# paused, 5 s")
    if len(names) > 1 and pick([False, True]):
        lines.insert(pick([4, 8]), "")
    preamble = pick([[], ["% rig 4"], ["Trial at 20 °C; second try", "Operator: me"]])
    data = pick(["\n", "\r\n", "\r"]).join(preamble + lines + pick([[], [""], ["", ""]]))
    encoded = data.encode(pick(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return gzip.compress(encoded) if pick([True, False, False]) else encoded, values


@pytest.mark.parametrize("seed", range(200))
def test_any_dialect_reads_back_however_the_pipe_cuts_it(seed):
    data, values = random_table(seed)
    count = values.shape[1]
    whole, pieces = (read_text(data, size, input_only_count=count) for size in (1 << 20, 61))
    assert_array_equal(whole.x, values)
    assert whole.x.tobytes() == pieces.x.tobytes()
    assert whole.warnings == pieces.warnings
    assert_array_equal(whole.time, pieces.time)
    output, _ = written(whole, names=list("abcde")[:count], values=whole.x)
    assert_array_equal(read_text(output, input_only_count=count).x, values)


def samples():
    sound = np.random.default_rng(0).uniform(-1, 1, (40, 2))
    for kind, subtype in [("WAV", "PCM_24"), ("WAVEX", "FLOAT"), ("RF64", None), ("FLAC", None)]:
        file = io.BytesIO()
        soundfile.write(file, sound, 8000, subtype, format=kind)
        yield file.getvalue()
    file = io.BytesIO()
    np.save(file, sound)
    yield file.getvalue()
    yield gzip.compress(NAMED["units"].encode(), mtime=0)
    yield from (text.encode() for text in NAMED.values() if len(text) < 1000)


def damaged(data, chance):
    data = bytearray(data)
    for _ in range(chance.choice([1, 1, 2, 6])):
        start = chance.randrange(min(len(data), chance.choice([60, 9999])) + 1)
        junk = chance.choice(
            [
                chance.randbytes(2),
                b"",
                b"\0\0",
                b"\xff" * 4,
                b"1e999",
                b"nan",
                *(bytes([c]) for c in b"\n\r\t ,;\"'#:-.j0"),
            ]
        )
        data[start : start + chance.choice([0, 1, len(junk), 9, 9999])] = junk
    return bytes(data)


@pytest.mark.parametrize("seed", range(4))
def test_any_bytes_give_a_result_or_a_clean_error(seed):
    chance = random.Random(seed)
    outcomes = set()
    for data in list(samples()) * 8:
        try:
            result = read_text(damaged(data, chance), chance.choice([5, 9999]))
            written(result, "out.csv")
        except (DataError, SettingError) as error:
            assert "standard input" in str(error)
            outcomes.add("error")
        else:
            assert len(result.x) == len(result.d) > 0
            outcomes.add("result")
    assert outcomes == {"error", "result"}
