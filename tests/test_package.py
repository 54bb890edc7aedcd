"""The package's layers, its public names and the examples in their docstrings."""

import ast
import doctest
import importlib
from pathlib import Path

import pytest

import gmcc_cli

ROOT = Path(gmcc_cli.__file__).parent
FORBIDDEN = {
    "core": ("click", "rich", "gmcc_cli.commands", "gmcc_cli.io", "gmcc_cli.report"),
    "io": ("click", "gmcc_cli.commands", "gmcc_cli.report"),
    "report": ("click", "gmcc_cli.commands"),
}
WITH_EXAMPLES = [path for path in sorted(ROOT.rglob("*.py")) if ">>> " in path.read_text()]


@pytest.mark.parametrize("layer", FORBIDDEN)
def test_data_flows_one_way(layer):
    for path in (ROOT / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for alias in node.names:
                    assert not (prefix + alias.name).startswith(FORBIDDEN[layer]), path


def test_every_public_name_loads_and_is_explained():
    for name in gmcc_cli.__all__:
        assert getattr(gmcc_cli, name).__name__ == name
        assert getattr(gmcc_cli, name).__doc__
    assert not hasattr(gmcc_cli, "estimate")


@pytest.mark.parametrize("path", WITH_EXAMPLES, ids=lambda path: path.stem)
def test_docstring_examples(path):
    name = ".".join(path.relative_to(ROOT.parent).with_suffix("").parts)
    assert doctest.testmod(importlib.import_module(name)).failed == 0


def test_help_loads_nothing_heavy(shell):
    imports = shell("python -X importtime -m gmcc_cli --help").stderr
    assert "click" in imports
    assert not any(name in imports for name in ("numpy", "rich", "yaml"))
