"""The manual's examples run, and it agrees with the commands."""

import json
import re
import runpy
import shutil
from pathlib import Path

import click
import pytest

import gmcc_cli
from gmcc_cli.commands.main import SUBCOMMANDS, gmcc as main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMANDS = [main.get_command(None, name) for name in SUBCOMMANDS]
NUMBER = re.compile(r"-?\d+(?:\.\d+)?")


def fences(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def examples(language):
    found = [
        (page.stem, n, code) for page in PAGES for n, code in enumerate(fences(page, language))
    ]
    return [pytest.param(code, id=f"{name}-{n}") for name, n, code in found]


@pytest.fixture
def samples(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "sample_data", tmp_path / "sample_data")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("code", examples("sh"))
def test_shell_examples(code, samples, shell):
    for program in ("sox", "ffmpeg", "parallel"):
        if re.search(rf"^\s*{program} ", code, re.MULTILINE) and not shutil.which(program):
            pytest.skip(f"{program} is not installed")
    assert "Traceback" not in shell(f"set -e\n{code}").stderr


@pytest.mark.parametrize("code", examples("python"))
def test_python_examples(code, samples):
    names = {}
    exec(code, names)
    assert set(names) & set(gmcc_cli.__all__)


def test_the_readme_shows_real_output(samples, gmcc):
    """Its words exactly, and its figures as nearly as two machines' arithmetic agrees."""
    (shown,) = fences(ROOT / "README.md", "console")
    for call, text in (example.split("\n", 1) for example in shown.split("$ gmcc ")[1:]):
        printed = " ".join(gmcc(*call.split()).stderr.split())
        parts = [map(re.escape, NUMBER.split(" ".join(part.split()))) for part in text.split("...")]
        found = re.fullmatch(".*?".join(map(f"({NUMBER.pattern})".join, parts)), printed)
        assert found, printed
        figures = list(map(float, NUMBER.findall(text)))
        assert figures == pytest.approx(list(map(float, found.groups())), rel=0.03)


def test_each_claim_in_the_readme_has_its_figures_in_one_section_of_the_benchmarks():
    figures = (ROOT / "README.md").read_text().split("## Figures")[1].split("\n## ")[0]
    sections = re.split(r"\n#+ ", (ROOT / "docs" / "benchmarks.md").read_text())
    claims = [claim for claim in re.split(r"\|\n|\.\s", figures) if NUMBER.search(claim)]
    assert claims
    for claim in claims:
        numbers = set(NUMBER.findall(claim))
        assert any(numbers <= set(NUMBER.findall(section)) for section in sections), claim


@pytest.mark.parametrize("command", COMMANDS, ids=SUBCOMMANDS)
def test_every_option_is_in_the_reference_and_help_has_an_example(command):
    reference = (ROOT / "docs" / "commands.md").read_text()
    for option in command.params:
        if isinstance(option, click.Option):
            assert option.help
            assert all(re.search(rf"`{flag}[` ]", reference) for flag in option.opts), option.opts
    assert f"  gmcc {command.name} " in command.help


def test_the_reference_names_no_other_option():
    flags = {flag for command in [main, *COMMANDS] for p in command.params for flag in p.opts}
    named = re.findall(r"`(--[a-z-]+)", (ROOT / "docs" / "commands.md").read_text())
    assert set(named) <= flags | {"--help"}


def test_every_public_name_is_in_the_library_page():
    page = (ROOT / "docs" / "library.md").read_text()
    assert [name for name in gmcc_cli.__all__ if f"`{name}" not in page] == []


@pytest.mark.parametrize("name", ["Identification", "Cleaning", "Response"])
def test_every_field_of_a_result_is_in_the_library_page(name):
    page, kind = (ROOT / "docs" / "library.md").read_text(), getattr(gmcc_cli, name)
    fields = {*dir(kind), *kind.__dataclass_fields__}
    assert [each for each in fields if each[0] != "_" and f"`{each}" not in page] == []


def test_every_key_of_a_model_is_in_its_page(samples, gmcc):
    model = json.loads(
        gmcc("identify", "sample_data/tx.cs16", "sample_data/rx.cs16", "--json").stdout
    )
    page = (ROOT / "docs" / "saved-files.md").read_text()
    assert [key for key in model | model["outputs"][0] if f"`{key}`" not in page] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_sample_data_is_what_its_script_writes(tmp_path):
    runpy.run_path(ROOT / "sample_data" / "make.py")["write_all"](tmp_path)
    for path in tmp_path.iterdir():
        assert path.read_bytes() == (ROOT / "sample_data" / path.name).read_bytes()
