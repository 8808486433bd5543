"""Programs written against a release keep working, and what it stored keeps opening."""

import io
import json
import pickle
import subprocess
import sys
import zipfile

import pandas as pd
import pytest

import sdformula as sd
from tests.release import calls
from tests.release.surface import surface

RELEASE = calls.FOLDER / "0.1.0"
ANSWERS = json.loads((RELEASE / "answers.json").read_text())


def stored(name):
    with zipfile.ZipFile(RELEASE / "stored.zip") as archive:
        return archive.read(name)


def assert_agrees(result, name):
    for figure, values in calls.numbers(result).items():
        assert values == pytest.approx(ANSWERS[name][figure], rel=1e-6, nan_ok=True), figure


def assert_holds(new, old):
    """Later releases may add keys, but keep each old one with its value."""
    if not isinstance(old, dict):
        assert new == old or new == pytest.approx(old)
        return
    for key, value in old.items():
        assert_holds(new[key], value)


def assert_still_says(result, name):
    """A summary may gain lines, and no longer gives a p-value of 1 a simulation error of 0."""
    old = stored(f"{name}.txt").decode().replace("error 0;", "").splitlines()
    new = str(result).replace("none of them below the statistic;", "simulation ").splitlines()
    assert [line for line in new if line in old] == old


def test_old_names_lead_to_their_classes_in_a_process_that_imported_nothing():
    code = """
import importlib, sys, sdformula
assert "sdformula._dominance" not in sys.modules
importlib.import_module("sdformula._design")
for path, item in sdformula._stored.OLD_NAMES.items():
    home, _, name = f"sdformula.{path}".rpartition(".")
    assert getattr(importlib.import_module(home), name) is item, path
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_every_name_argument_and_flag_remains():
    assert set((RELEASE / "surface.txt").read_text().splitlines()) - surface() == set()


@pytest.mark.parametrize("name", ANSWERS)
def test_calls_keep_their_numbers(name):
    result = calls.run(name, calls.sample())
    assert_agrees(result, name)
    if name in calls.STORED and isinstance(result, sd.TestResult):
        old = json.loads(stored(f"{name}.json"))
        assert_holds(result.to_dict()["location"], old["location"])
        assert set(old) <= set(result.to_dict())
        assert set(old["settings"]) <= set(result.settings)


@pytest.mark.parametrize("name", calls.STORED)
def test_pickles_open_print_plot_and_agree(name):
    # They were written with NumPy 2 and pandas 3, whose objects older versions cannot open.
    pytest.importorskip("numpy", "1.26.1")
    if name == "compare":
        pytest.importorskip("pandas", "2.3")
    result = pickle.loads(stored(f"{name}.pickle"))
    assert_agrees(result, name)
    if isinstance(result, pd.DataFrame):
        assert result.attrs["seed"] == 1
        return
    assert_still_says(result, name)
    assert str(pickle.loads(pickle.dumps(result))) == str(result)
    assert_holds(result.to_dict(), json.loads(stored(f"{name}.json")))
    if hasattr(result, "plot"):
        figure = result.plot().figure
        assert len(figure.axes) >= 2
        assert all(axes.has_data() for axes in figure.axes)
        figure.savefig(io.BytesIO())


@pytest.mark.parametrize("name", [name for name in calls.STORED if "test" in calls.CALLS[name][0]])
def test_the_json_of_a_test_opens(name):
    result = sd.TestResult.from_dict(json.loads(stored(f"{name}.json")))
    assert_agrees(result, name)
    assert_still_says(result, name)
    assert result.plot().get_title() == "Null distribution"  # that format held no curves
