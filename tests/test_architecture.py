"""Imports run one way."""

import ast
import graphlib
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "bgsub"
LAYERS = [
    {"errors", "version", "options", "runtime", "matrix"},
    {"rpca"},
    {"scene"},
    {"media", "tracking"},
    {"store", "scoring"},
    {"outputs"},
    {"pipeline"},
    {"api", "subtractor", "workers"},
    {"cli", "__init__", "__main__"},
]
LEVEL = {part: level for level, parts in enumerate(LAYERS) for part in parts}
TREES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): ast.parse(path.read_bytes())
    for path in PACKAGE.rglob("*.py")
}


def imports(module):
    found = set()
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            parts = {f"{node.module}.{alias.name}" for alias in node.names}
            found |= parts & TREES.keys() or {node.module}
    return found


def part(module):
    return module.split(".")[1]


def level(module):
    return LEVEL[part(module)]


def test_no_module_imports_from_a_later_layer():
    graph = {module: imports(module) & TREES.keys() for module in TREES}
    graphlib.TopologicalSorter(graph).prepare()
    for module, needed in graph.items():
        assert [one for one in needed if level(one) > level(module)] == [], module


@pytest.mark.parametrize(
    ("name", "allowed"),
    [
        ("rpca", {"numpy", "scipy", "options", "errors"}),
        ("scene", {"numpy", "cv2", "rpca"}),
        ("tracking", {"numpy", "scipy", "cv2", "scene", "options"}),
    ],
)
def test_the_core_sees_arrays_and_never_files(name, allowed):
    used = {one for module in TREES if part(module) == name for one in imports(module)}
    roots = {one.removeprefix("bgsub.").split(".")[0] for one in used}
    assert roots - (sys.stdlib_module_names - {"os", "pathlib", "subprocess"}) <= allowed | {name}


def test_only_the_command_line_prints():
    printing = {
        part(module)
        for module, tree in TREES.items()
        if any(isinstance(node, ast.Name) and node.id == "print" for node in ast.walk(tree))
    }
    assert printing == {"cli"}
