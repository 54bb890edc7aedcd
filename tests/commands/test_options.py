"""Wrong calls, limits and config files."""

from pathlib import Path

import pytest

from tests.commands.support import Found, save_table

pytestmark = pytest.mark.usefixtures("reused_fits")

both_commands = pytest.mark.parametrize("command", ["identify", "filter"])


@both_commands
@pytest.mark.parametrize(
    "options",
    [
        "--taps 0",
        "--taps 2.5",
        "--taps 1000000000",
        "--taps 5000 --algorithm rls",
        "--delay 1000000000000",
        "--drift nan",
        "--drift 1e6",
        "--alpha 0",
        "--alpha inf",
        "--alpha 1000",
        "--alpha 3 --algorithm lms",
        "--lambda -1",
        "--lambda 1 --beta 1",
        "--lambda 1 --algorithm lms",
        "--beta 0",
        "--eta -0.1",
        "--eta 0.1 --algorithm batch",
        "--forgetting 0.99",
        "--forgetting 2 --algorithm rls",
        "--passes 0",
        "--passes 2 --algorithm batch",
        "--rate 0",
        "--algorithm kalman",
        "-x nothing",
        "-d 0",
    ],
)
def test_nonsense_exits_2_and_names_the_option(gmcc, x, command, options):
    result = gmcc(command, save_table(x=x[:50], d=x[:50] / 2), *options.split(), status=2)
    assert options.split()[0] in result.stderr.splitlines()[-1]
    assert not result.stdout


@pytest.mark.parametrize(
    "options",
    [
        "--emit residual",
        "--emit error,",
        "--subtype PCM_16",
        "--save-state s.json --passes 2",
        "--save-state s.json --algorithm batch",
    ],
)
def test_nonsense_that_only_filter_can_be_given(feed, pair, options):
    assert not feed(pair, *options.split(), status=2).stdout


@both_commands
def test_a_missing_file_exits_1(gmcc, command):
    assert "absent.wav" in gmcc(command, "absent.wav", status=1).stderr


def test_a_config_sets_defaults_and_the_command_line_wins(gmcc, x, d):
    path = save_table(a=x, b=x[::-1], c=x**2, d=d)
    Path("c.yaml").write_text("input_column: [a, b]\nd: d\ntaps: 5\nlambda: 1e-2\njson: true\n")
    found = Found(gmcc("identify", path, "--config", "c.yaml"))
    assert (found.weights.shape, found.output["lambda"]) == ((2, 5), pytest.approx(0.01))
    found = Found(gmcc("identify", path, "--taps", 4, "--config", "c.yaml", "--beta", 2, "-x", "a"))
    assert (found.weights.shape, found.output["beta"]) == ((1, 4), pytest.approx(2))


def test_one_config_serves_both_commands(gmcc, pair):
    Path("c.yaml").write_text("emit: [input, error]\nquiet: yes\njson: true\noutput: out.csv\n")
    assert gmcc("filter", pair, "--config", "c.yaml").stderr == ""
    assert Path("out.csv").read_text().startswith("input,error\n")
    assert Found(gmcc("identify", pair, "--config", "c.yaml")).is_close_to()


@both_commands
@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("tapz: 3", "tapz"),
        ("taps: many", "taps"),
        ("alpha: .nan", "alpha"),
        ("config: other.yaml", "config"),
        ("output: {a: 1}", "output"),
        ("format: 2", "format"),
        ("- taps", "c.yaml"),
        ("taps: [", "line"),
    ],
)
def test_a_faulty_config_exits_2_and_names_the_place(gmcc, pair, command, text, named):
    Path("c.yaml").write_text(text)
    message = gmcc(command, pair, "--config", "c.yaml", status=2).stderr
    assert "c.yaml" in message
    assert named in message


def test_repeated_column_flags_add_up(gmcc, x, d):
    path = save_table(a=x, b=x[::-1], p=d, q=d[::-1])
    repeated = gmcc("filter", path, "-x", "a", "-x", "b", "-d", "p", "-d", "q")
    assert repeated.stdout == gmcc("filter", path, "-x", "a,b", "-d", "p,q").stdout
    assert repeated.stdout.startswith("p_error,q_error\n")
