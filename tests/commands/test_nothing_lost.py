"""Outputs appear whole or not at all, and names stay text."""

import csv
import io
from pathlib import Path

import pytest

from tests.commands.support import Found, save_table, table_text

pytestmark = pytest.mark.usefixtures("reused_fits")

both_commands = pytest.mark.parametrize("command", ["identify", "filter"])


def folder():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


@both_commands
@pytest.mark.parametrize("output", ["pair.csv", "./pair.csv", "link.csv"])
def test_writing_over_an_input_is_refused(gmcc, pair, command, output):
    Path("link.csv").symlink_to(pair)
    before = folder()
    assert "also an input" in gmcc(command, pair, "-o", output, status=2).stderr
    assert folder() == before


@both_commands
@pytest.mark.parametrize("options", ["-o no/out.csv", "-o out.xlsx", "--plot out.jpg", "-o ."])
def test_a_bad_output_is_reported_before_the_data_is_judged(gmcc, x, command, options):
    path = save_table(x=x, d=x)
    with Path(path).open("a") as file:
        file.write("1,oops\n1,2\n")
    assert options.split()[1] in gmcc(command, path, *options.split(), status=2).stderr


def test_an_error_late_in_the_data_leaves_the_old_files(feed, x, d):
    Path("pair.csv").write_text(table_text(x=x, d=d) + "1,oops\n1,2\n")
    for name in "out.csv", "out.png", "s.json":
        Path(name).write_text("old")
    before = folder()
    outputs = ["-o", "out.csv", "--plot", "out.png", "--save-state", "s.json"]
    result = feed("pair.csv", *outputs, status=1)
    assert "line 4,002" in result.stderr.replace("4002", "4,002")
    assert folder() == before


@pytest.mark.parametrize("call", ["identify --response frequency", "filter --save-state s.json"])
def test_a_full_disk_leaves_the_old_file(shell, pair, call):
    Path("out.csv").write_text("old")
    before = folder()
    message = shell(f"ulimit -f 4; gmcc {call} {pair} -o out.csv", status=1).stderr
    assert "File too large" in message
    assert "Traceback" not in message
    assert folder() == before


@pytest.mark.parametrize("name", ["[/x]", "$a_b$", r"$\frac$", "=1+1", "[bold]a", ":smile:"])
def test_names_stay_text_in_reports_and_tables(gmcc, x, d, name):
    path, columns = save_table(**{"x": x, name: d, "e": -d}), ["-x", 1, "-d", "2,3"]
    result = gmcc("identify", path, *columns)
    assert f"x -> {name}\n" in result.stderr
    as_cell = "'" * name.startswith("=") + name
    assert list(csv.reader(io.StringIO(result.stdout)))[1][0] == as_cell
    assert Found(gmcc("identify", path, *columns, "--json")).output["desired"] == name
    result = gmcc("filter", path, *columns)
    assert result.stderr.startswith(f"{name}: removed")
    assert result.stdout.startswith(f"{as_cell}_error,")


@pytest.mark.parametrize("call", ["identify", "identify --algorithm gmcc", "filter"])
def test_names_stay_text_in_plots(gmcc, x, d, call):
    path = save_table(**{"_x": x[:500], "$a_b$": x[500:1000], r"$\frac$": d[:500] * 1j})
    gmcc(*call.split(), path, "-x", "1,2", "--plot", "out.svg")
    assert r"$\frac$" in Path("out.svg").read_text()
