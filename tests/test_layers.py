"""The shape that docs/architecture.md describes."""

import ast
import re
from pathlib import Path

import pytest

import sdformula as sd

PACKAGE = Path(sd.__file__).parent
METHODS = ("_conditional", "_dominance", "_monotonicity", "_independence")
ROOMS = ("testing", "options", "statistic", "draws", "checks", "wording", "curves")


def imported(path):
    """The top-level modules of the package that a file imports."""
    depth = len(path.relative_to(PACKAGE).parts)
    nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
    ours = (n for n in nodes if isinstance(n, ast.ImportFrom) and n.level == depth and n.module)
    return {node.module.partition(".")[0] for node in ours}


def code(path):
    return re.sub(r'(?s)""".*?"""', "", path.read_text(encoding="utf-8"))


@pytest.mark.parametrize("method", METHODS)
def test_methods_have_the_same_rooms(method):
    assert set(ROOMS) <= {path.stem for path in (PACKAGE / method).glob("*.py")}


def test_no_layer_or_method_imports_another_method():
    above = {"__init__.py", "_stored.py", "discovery.py", "_estimation", "_cli", "r"}
    for path in PACKAGE.rglob("*.py"):
        if path.relative_to(PACKAGE).parts[0] not in above:
            assert not imported(path) & {*METHODS, "_estimation"}, path


def test_only_the_sampling_layer_draws_rows():
    """The exceptions choose directions, points and subsamples, and break ties: no null draws."""
    drawing = {
        path.relative_to(PACKAGE).as_posix()
        for method in (*METHODS, "_estimation")
        for path in (PACKAGE / method).glob("*.py")
        if re.search(r"generator(\([^)]*\))?\.\w", code(path))
    }
    assert drawing == {
        "_conditional/indexes.py",
        "_conditional/mave.py",
        "_independence/neighbors.py",
        "_independence/statistic.py",
    }
