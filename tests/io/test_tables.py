"""Tables as people and instruments save them."""

import gzip
import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from gmcc_cli.signals.errors import DataError
from tests.io.support import read, read_text

NAN = np.nan
VALUES = np.array([[0.5, -1.25], [-2.0, 0.75], [1.5, 3.0], [0.25, -0.5], [-1.0, 2.5], [2.25, 0.0]])


def rows(template, values=VALUES):
    return "".join(
        template.format(x=x, d=d, n=n, t=n / 100) + "\n" for n, (x, d) in enumerate(values)
    )


def with_commas(text):
    return text.replace(".", ",")


PLAIN = rows("{x},{d}")
TIMED = rows("{t},{x},{d}")
SETTINGS = "".join(f"Option {chr(97 + k % 26)}{chr(97 + k // 26)},{k}\n" for k in range(600))
NAMED = {
    "title": "Run 7 of 12\n\nx,d\n" + PLAIN,
    "padded title": "Run 7,\n,\nx,d\n" + PLAIN,
    "settings": "Model,A5\nRate,1000\nGain,2\nx,d\n" + PLAIN,
    "long preamble": SETTINGS + "x,d\n" + PLAIN,
    "ini preamble": "[setup]\nrate = 100\ngain = 2.5\n[data]\nx d\n" + rows("{x} {d}"),
    "units": "x,d\nV,mV\n" + PLAIN,
    "rare units": "time,x,d\ns,furlong,firkin\n" + TIMED,
    "three header rows": '"TOA5","logger"\n"TIMESTAMP","RECORD","x","d"\n'
    '"TS","RN","mV","mV"\n"","","Smp","Smp"\n' + rows('"2024-03-01 12:00:0{n}",{n},{x},{d}'),
    "blank after header": "x,d\n\n" + PLAIN,
    "sep line": "sep=;\nx;d\n" + with_commas(rows("{x};{d}")),
    "commented header": "# made today\n# x d\n" + rows("{x} {d}"),
    "comments amid": "x,d\n" + PLAIN.replace("\n", "\n# 1,2\n", 2),
    "remarks after rows": "x,d\n" + rows("{x},{d} # row {n}"),
    "double spaced": "x,d\r\r\n" + PLAIN.replace("\n", "\r\r\n"),
    "trailing separator": "x,d,\n" + rows("{x},{d},"),
    "leading separator": ",x,d\n" + rows(",{x},{d}"),
    "quoted": '"x","d"\n' + rows('"{x}","{d}"'),
    "quoted decimal commas": "x,d\n" + with_commas(rows('"{x}"|"{d}"')).replace("|", ","),
    "spaced decimal commas": "x d\n" + with_commas(rows("{x} {d}")),
    "bars": "| x | d |\n" + rows("| {x} | {d} |"),
    "aligned": "     x      d\n" + rows("{x:6} {d:6}"),
    "rule under names": "x     d\n----  ----\n" + rows("{x}  {d}"),
    "pandas index": ",x,d\n" + rows("{n},{x},{d}"),
    "R row names": '"x" "d"\n' + rows('"{n}" {x} {d}'),
    "index and time": "No.,Time (s),x,d\n" + rows("{n},{t},{x},{d}"),
    "time last": "x,d,time\n" + rows("{x},{d},{t}"),
    "date and clock": "date time x d\n" + rows("01/03/2024 12:00:0{n} {x} {d}"),
    "one name for both": "when x d\n" + rows("2024-03-01 12:00:0{n} {x} {d}"),
    "german clock": "Zeit;x;d\n"
    + rows("01/03/2024 12:00:0{n}.5;{x};{d}").replace(".", ",").replace("/", "."),
    "labels": "site,x,d,note\n" + rows('"Bay {n}, north",{x},{d},it\'s fine'),
    "line break in a cell": "x,d,note\n" + rows('{x},{d},"two\nlines"'),
    "ditto marks": "x,d,note\n" + rows('{x},{d},"'),
    "signs and exponents": "x,d\n" + rows("{x:+.3E},{d:+.3E}"),
    "Fortran": "x d\n" + rows("{x:.3E} {d:.3E}").replace("E", "D"),
    "typographic minus": "x,d\n" + PLAIN.replace("-", "\u2212"),
    "end-of-file mark": "x,d\n" + PLAIN + "\x1a",
    "noise first": "\1\0\3\5\2\nx,d\n" + PLAIN,
    "spaced names over tabs": "x    d\n------\n" + rows("{x}\t{d}"),
    "no last line end": "x,d\n" + PLAIN.rstrip(),
}


@pytest.mark.parametrize("text", NAMED.values(), ids=NAMED)
@pytest.mark.parametrize("piece", [7, 1 << 20])
def test_an_ordinary_table_reads_like_a_clean_one(text, piece):
    result = read_text(text, piece)
    assert_array_equal(result.both, VALUES)
    assert result.pair.input_names + result.pair.desired_names == ["x", "d"]
    assert not result.warnings


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(encoding):
    result = read_text(("Tür (°C),µ\n" + PLAIN).encode(encoding), 3, x="TÜR", d="µ")
    assert_array_equal(result.both, VALUES)


def test_names_with_spaces_among_spaces():
    result = read_text("Time (s)  Channel A  Channel B\n" + rows("{t} {x} {d}"))
    assert (result.pair.input_names, result.pair.rate) == (["Channel A"], 100)


@pytest.mark.parametrize("cell", ["", "nan", "NaN", "NA", "#N/A", "inf", '""'])
@pytest.mark.parametrize("row", [0, 3, 5])
@pytest.mark.parametrize("header", ["", "x,d\n"])
def test_a_missing_sample_keeps_its_place(cell, row, header):
    lines = PLAIN.splitlines()
    lines[row] = f"{cell},{VALUES[row, 1]}"
    expected = VALUES.copy()
    expected[row, 0] = NAN
    result = read_text(header + "\n".join(lines))
    assert_array_equal(result.both, expected)
    assert "1 missing sample " in result.warnings
    assert f"sample {row + 1}." in result.warnings


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x\n1.5\n\n2.5\n3.5\n4.5\n\n\n", [1.5, NAN, 2.5, 3.5, 4.5]),
        ('""\n1.5\n2.5\n""\n', [NAN, 1.5, 2.5, NAN]),
        ("1.5\n\n2.5\n\n3.5\n\n", [1.5, 2.5, 3.5]),
        ("0,5\n0,05\n-1,25\n", [0.5, 0.05, -1.25]),
        ("U, V\n0,5\n0,05\n1,25\n", [0.5, 0.05, 1.25]),
        ('x\n"1,234.5"\n"2,000"\n"12,000.25"\n', [1234.5, 2000, 12000.25]),
        ("x;\n1.234,5;\n2.000;\n12.000,25;\n", [1234.5, 2000, 12000.25]),
        ("1.5,2.5,,3.5,\n", [1.5, 2.5, NAN, 3.5]),
        ("[1.5, 2.5, 0.5]", [1.5, 2.5, 0.5]),
        ("1,5;2,5;0,5", [1.5, 2.5, 0.5]),
        ("1+2i\n3\n(0.5-1e-3j)\n1 - 2i\n2+-1j\n", [1 + 2j, 3, 0.5 - 0.001j, 1 - 2j, 2 - 1j]),
    ],
)
def test_a_lone_signal(text, expected):
    assert_array_equal(read_text(text, input_only_count=1).x[:, 0], expected)


def test_signals_saved_as_long_rows(rng):
    values = rng.normal(size=(2, 3000))
    text = "\n".join(
        ",".join([name, *map(str, row)]) for name, row in zip("ab", values, strict=True)
    )
    assert_array_equal(read_text(text, x="a", d="b").both, values.T)


def test_a_row_of_empty_cells_is_a_gap_unless_time_shows_otherwise():
    assert_array_equal(read_text("x,d\n3,2\n,\n1,4\n").both, [[3, 2], [NAN, NAN], [1, 4]])
    assert_array_equal(read_text("t,x,d\n" + TIMED.replace("\n", "\n,,\n", 1)).both, VALUES)


def test_decimal_commas_that_first_show_late():
    assert read_text("x;d\n" + "0;0\n" * 400 + "0,5;1,25\n").both[-1].tolist() == [0.5, 1.25]


@pytest.mark.parametrize("row", [0, 1, 20, 399])
@pytest.mark.parametrize(
    ("line", "column"), [("oops,1.5", 1), ("1.5,1_0", 2), ("#DIV/0!,2", 1), ("1.5,1.2.3", 2)]
)
def test_text_amid_the_numbers_is_an_error_with_its_place(rng, row, line, column):
    lines = rows("{x},{d}", rng.normal(size=(400, 2))).splitlines()
    lines[row] = line
    with pytest.raises(DataError, match=f"line {row + 2}, column {column} "):
        read_text("\n".join(["x,d", *lines]), 1000)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,d\n" + PLAIN + "x,d\n" + PLAIN, "line 8, column 1"),
        ("x,d\n" + PLAIN + "1.5,2.51.5,3\n" + PLAIN, "line 8"),
        ("x,d\n" + PLAIN + "1,5,2,5\n" + PLAIN, "line 8: it has 4 cells"),
        (rows("{x} {d}") + "1.5\n" + rows("{x} {d}"), "line 7: it has 1 of 2 cells"),
        ("t,x,d\n#REF!,1,2\n" + TIMED, "line 2, column 1"),
        ("t,x,d\n" + TIMED + "Mean,1,2\n" + TIMED, "line 8, column 1"),
        ("x,d\n" + PLAIN * 60 + "1+2j,3\n", "began as real"),
        ("x;d\n" + with_commas(rows("{x};{d}")) * 60 + "1.234;5\n", "'1.234' is not a number"),
        (rows("{x} V,{d} V"), "no rows of numbers"),
        ("x,d\n", "no rows of numbers"),
        ("", "is empty"),
        (b"PK\x03\x04" + bytes(99), "not a spreadsheet"),
        (",".join(["1.5"] * 1100).join(["", "\n"]) * 200, "limit is 1,024"),
        ("1" * (17 << 20), "line of over 16 MB"),
    ],
    ids=lambda value: str(value[-24:]),
)
def test_what_cannot_be_read_is_refused(text, message):
    with pytest.raises(DataError, match=message):
        read_text(text)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("25\n" + PLAIN, "Line 1 .* skipped"),
        ("Rate,1000\n" + PLAIN, "Line 1 .* skipped"),
        ("rate,gain\n1000,2\n\nx,d\n" + PLAIN, "Line 2 .* skipped"),
        ("t,x,d\nOffset,0.1,0.2\n" + TIMED, "Line 2 .* skipped"),
        (",x,d\nOffset,0.1,0.2\n" + rows(",{x},{d}"), "Line 2 .* skipped"),
        ("0,1\n" + PLAIN, "taken as their names"),
        (PLAIN + "End of data\n", "ignored from line 7"),
        (rows("{x} {d}") + "1.2", "ignored from line 7"),
        (PLAIN + ",\n,\n", "2 empty row"),
    ],
)
def test_no_row_is_dropped_in_silence(text, warning):
    result = read_text(text)
    assert_array_equal(result.both, VALUES)
    assert re.search(warning, result.warnings)


def test_doubtful_commas_are_pointed_out(save):
    path = save("a.csv", "20,5\n21,3\n19,8\n")
    assert "decimal comma" in read(path, path).warnings
    assert not read(path).warnings
    assert "thousands" in read_text("1,234\t2,500\n3,100\t1,900\n2,200\t1,100\n").warnings


def test_gzip_in_several_members_or_cut_short(rng):
    values = rng.normal(size=(2000, 2))
    data = b"".join(gzip.compress(rows("{x},{d}", half).encode()) for half in np.split(values, 2))
    assert_array_equal(read_text(data, 100).both, values)
    short = read_text(data[:-5000])
    assert "truncated" in short.warnings
    assert_array_equal(short.both[:1500], values[:1500])
    with pytest.raises(DataError, match="damaged gzip"):
        read_text(data[:-8] + bytes(8))


@pytest.mark.parametrize("mark", ",.")
def test_whole_numbers_with_a_thousands_mark_get_a_warning(mark):
    rows = "x;d\n" + "377;380\n-396;-206\n1,921;1,648\n" * 4
    assert "thousands" in read_text(rows.replace(",", mark)).warnings
    assert not read_text(
        rows.replace("377", "3,7").replace("380", "0,380").replace(",", mark)
    ).warnings


@pytest.mark.parametrize(("thousands", "decimal"), [",.", ".,", " ,", "\u00a0."])
def test_thousands_are_known_by_the_decimal_mark_of_other_cells(thousands, decimal):
    rows = "x;d\n" + "26_262;0^844\n-8_543;-1^5\n377;2^25\n" * 4
    found = read_text(rows.replace("_", thousands).replace("^", decimal))
    assert_array_equal(found.both[:3], [[26262, 0.844], [-8543, -1.5], [377, 2.25]])
    assert not found.warnings
