"""Tables with labels, notes and totals: no row is lost or gained, and the rest can be kept."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from gmcc_cli.signals.errors import DataError, SettingError
from tests.io.support import read, read_text, written

VALUES = np.random.default_rng(3).normal(size=(400, 2)).round(3)
PIECES = pytest.mark.parametrize("piece", [37, 1 << 20])


def table(header, row, odd_row=None, odd=(2, 3, 300)):
    shapes = (odd_row if odd_row and n in odd else row for n in range(len(VALUES)))
    lines = (
        shape.format(t=n / 100, n=n, x=x, d=d)
        for n, (shape, (x, d)) in enumerate(zip(shapes, VALUES, strict=True))
    )
    return "\n".join([header, *lines, ""])


@PIECES
@pytest.mark.parametrize(
    "text",
    [
        *(table("tag,x,d", "ok,{x},{d}", mark + "2 b,{x},{d}") for mark in "#!%"),
        table("tag,x,d", "ok,{x},{d}", "# b,{x},{d}", odd=range(390)),
        table("tag,x,d", ",{x},{d}", "#b,{x},{d}", odd=[300]),
        table("tag,x,d", "#a{n},{x},{d}"),
        table("tag,x,d", "ok,{x},{d}", "# paused, 5\nok,{x},{d}"),
        table("t,x,d", "{t},{x},{d}", "#{t},9,9\n{t},{x},{d}"),
        table("t,note,x,d", "{t},ok,{x},{d}", "{t},pump 1 # on,{x},{d}"),
        table("t,note,x,d", "{t},ok,{x},{d}", "{t},1 # on,{x},{d}"),
        table("t,note,x,d", "{t},pump 1 # on,{x},{d}"),
        table("t,x,d,note", "{t},{x},{d},ok", '{t},{x},{d},"seen:\n1, 2 and 3\n\nfine"'),
        table("t,note,x,d", "{t},ok,{x},{d}", '{t},"seen:\n1, 2",{x},{d}'),
        table("t,x,d,note", "{t},{x},{d},ok", '{t},{x},{d},"', odd=(20, 22, 23)),
        table("tag,x,d", "ok,{x},{d}", "max,{x},{d}", odd=[300]),
        table("t,x,d", "{t},{x},{d}", ",{x},{d}", odd=[300, 301]),
    ],
    ids=range(16),
)
def test_a_full_row_is_data_whatever_its_text(text, piece):
    result = read_text(text, piece)
    assert_array_equal(result.both, VALUES)
    assert not result.warnings


@PIECES
@pytest.mark.parametrize(
    ("header", "row", "totals"),
    [
        ("t,x,d", "{t},{x},{d}", "Total,1.5,2.5"),
        ("t,x,d", "{t},{x},{d}", ",1.5,2.5"),
        ("t,x,d", "{t},{x},{d}", "\n,,\nInsgesamt,1.5,2.5\n,3,4"),
        ("t,x,d", "12:00:0{t:.2f},{x},{d}", ",1.5,2.5"),
        ("t,x,d", "12:00:0{t:.2f},{x},{d}", "Mean,1.5,2.5\nStd dev,3,4"),
        ("site,x,d", "a,{x},{d}", "Grand total,1.5,2.5"),
        ("x,d", "{x},{d}", "Sum:,2.5"),
    ],
)
def test_a_summary_row_is_ignored_with_a_warning(header, row, totals, piece):
    result = read_text(table(header, row) + totals, piece)
    assert_array_equal(result.both, VALUES)
    assert "is ignored from line 40" in result.warnings


def test_a_bad_time_amid_the_rows_is_still_an_error():
    with pytest.raises(DataError, match="line 302, column 1"):
        read_text(table("t,x,d", "{t},{x},{d}", "Total,{x},{d}", odd=[300]))


@pytest.mark.parametrize("names", ["I,Q", "rx_i,rx_q", "Re (V),Im (V)", "real,imag", "txI,txQ"])
def test_columns_named_as_i_and_q_are_pointed_out(save, names):
    paths = [save(name, table(names, "{x},{d}")) for name in ("tx.csv", "rx.csv")]
    assert "give --iq" in read(*paths).warnings
    assert not read(*paths, iq=True).warnings


def test_a_current_is_not_half_of_a_signal():
    assert not read_text(table("I,U", "{x},{d}")).warnings


@PIECES
@pytest.mark.parametrize(
    ("header", "row", "odd_row"),
    [
        ("t,id,x,d,site", "{t},00{n},{x},{d},A", '{t},00{n},{x},{d},"a, ""b""\n1, 2"'),
        ("Rig 4 at 20 °C\n\nt;x;d;Tür", "{t};{x};{d}; 1e3", "{t};{x};{d}"),
        ('"x","d"', '"{x}","{d}"', None),
        ("  x   d", "  {x}   {d}", "{x}\t{d} # odd"),
        ("t, x, d,", "{t}, {x}, {d},", "{t}, {x}, {d}, # odd"),
    ],
)
def test_kept_columns_are_as_they_came(header, row, odd_row, piece):
    text, expected = (
        table(header, row.replace("{d}", d), odd_row and odd_row.replace("{d}", d)).encode("cp1252")
        for d in ("{d}", "{x}")
    )
    result = read_text(text, piece, x="x", d="d", keep_columns=True)
    assert written(result, values=result.x)[0] == expected


def test_kept_columns_follow_the_files_decimal_mark_order_and_gaps():
    text = "Tag;x;d\n05.03.2026;1,5;2,5\n04.03.2026;3,5;NA\n03.03.2026;-1,5;4\n01.03.2026;7;1,25\n"
    result = read_text(text, keep_columns=True)
    assert len(result.d) == 5
    expected = text.replace("2,5", "5,0").replace(";4\n", ";8,0\n").replace("1,25", "2,5")
    assert written(result, values=2 * result.d)[0].decode() == expected


def test_kept_columns_of_i_and_q(save):
    x, d = save("x.npy", np.ones(400, complex)), save("d.csv", table("n,i,q", "{n},{x},{d}"))
    result = read(x, d, iq=True, keep_columns=True)
    assert written(result, values=1j * result.d.conj())[0].decode() == table("n,i,q", "{n},{d},{x}")


def test_keep_columns_on_the_command_line(gmcc, save):
    save("log.csv", table("t,site,x,d,n", "{t},A,{x},{x},{n}"))
    call = "filter", "log.csv", "-x", "x", "-d", "d", "--keep-columns"
    for options in [], ["--passes", 1]:
        header, *rows = (line.split(",") for line in gmcc(*call, *options).stdout.splitlines())
        assert header == ["t", "site", "x", "d", "n"]
        assert [row[:3] + row[4:] for row in rows[:1]] == [["0.0", "A", str(VALUES[0, 0]), "0"]]
        assert max(abs(float(row[3])) for row in rows) < 1e-3
    assert "one kind" in gmcc(*call, "--emit", "error,output", status=2).stderr
    assert "Write .csv" in gmcc(*call, "-o", "a.wav", status=2).stderr


def test_only_a_table_has_columns_to_keep(save):
    with pytest.raises(SettingError, match="not a text table"):
        read(save("a.wav", VALUES), keep_columns=True)
