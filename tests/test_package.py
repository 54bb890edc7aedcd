"""The package's layers, its public names and the examples in their docstrings."""

import ast
import doctest
import graphlib
import importlib
from pathlib import Path

import pytest

import gmcc_cli

ROOT = Path(gmcc_cli.__file__).parent
LAYERS = [
    {"signals"},
    {"core", "io"},
    {"lti", "noise"},
    {"align", "theory"},
    {"fit", "simulation"},
    {"cleaning"},
    {"report", "saved"},
    {"commands"},
    {"__init__", "__main__"},
]
"""Lowest first. A folder uses only itself and those of earlier layers."""
MODULES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts): path
    for path in ROOT.rglob("*.py")
}
WITH_EXAMPLES = [path for path in sorted(ROOT.rglob("*.py")) if ">>> " in path.read_text()]


def imports(module, submodules=True):
    """All that a module imports, inside functions and for its annotations too."""
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if submodules and name in MODULES else node.module for name in names)


def folder(module):
    return [*module.split("."), "__init__"][1]


def test_each_folder_uses_only_those_below_it():
    height = {name: level for level, layer in enumerate(LAYERS) for name in layer}
    for module in MODULES:
        for used in imports(module):
            package, own = used.partition(".")[0], folder(module)
            assert package != "click" or own == "commands", module
            assert package != "rich" or own == "report", module
            if package == "gmcc_cli" and folder(used) != own:
                assert height[folder(used)] < height[own], f"{module} imports {used}"


def test_each_folder_is_entered_by_its_front_door():
    for module in MODULES:
        for used in imports(module, submodules=False):
            if used.startswith("gmcc_cli.") and folder(used) not in (folder(module), "commands"):
                assert used.count(".") == 1, f"{module} imports {used}"


@pytest.mark.parametrize("door", sorted(path.parent.name for path in ROOT.glob("*/__init__.pyi")))
def test_every_name_at_a_front_door_loads(door):
    package = importlib.import_module(f"gmcc_cli.{door}")
    for name in package.__all__:
        getattr(package, name)


@pytest.mark.parametrize("depth", [3, 4], ids=["subfolders", "files"])
def test_no_imports_run_in_a_circle(depth):
    def node(module):
        return ".".join(module.split(".")[:depth])

    graph = {node(module): set() for module in MODULES}
    for module in MODULES:
        graph[node(module)] |= {node(used) for used in imports(module)} - {node(module)}
    order = list(graphlib.TopologicalSorter(graph).static_order())
    assert order.index("gmcc_cli.core.kernel") < order.index("gmcc_cli.core.measures")


def test_no_folder_hides_a_public_name():
    assert not {folder(module) for module in MODULES} & set(gmcc_cli.__all__)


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
