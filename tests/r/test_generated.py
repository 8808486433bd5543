"""The R functions keep up with the Python ones. This needs no R."""

import inspect

import pytest

import sdformula as sd
from sdformula.r import _surface
from tools.r_package import stale_files


def test_the_r_package_matches_the_python_signatures_and_docstrings():
    assert not list(stale_files()), "run: python -m tools.r_package"


def test_a_changed_default_is_noticed(monkeypatch):
    monkeypatch.setitem(sd.pava.__kwdefaults__, "increasing", False)
    assert "increasing = FALSE" in stale_files()["R/wrappers.R"]


def test_a_new_function_must_reach_r(monkeypatch):
    def later():
        """A function that R lacks."""

    monkeypatch.setitem(_surface.functions(), "later", later)
    with pytest.raises(LookupError, match="Add an R example under '## later'"):
        stale_files()


def test_every_export_is_a_function_a_result_or_an_error():
    for name in sd.__all__:
        item = getattr(sd, name)
        if callable(item) and not (inspect.isclass(item) and issubclass(item, Exception)):
            is_table = item is sd.Comparison  # a data frame in R, with methods written by hand
            assert name in _surface.functions() or item in _surface.result_classes() or is_table
