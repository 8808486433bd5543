"""Short runs of the studies in evidence/independence.py, with bounds that allow for their noise."""

import functools

import numpy as np
import pytest

from evidence import independence as studies
from tools.tables import Options

pytestmark = pytest.mark.simulation


def simulate(once, count, *arguments):
    return studies.study(Options(), "tests", count, functools.partial(once, *arguments))


def test_both_methods_hold_their_level():
    nulls = [design for name, design in studies.DESIGNS.items() if name.startswith("Null")]

    def once(generator):
        return studies.both_methods(nulls[generator.integers(len(nulls))], generator)

    pvalues = simulate(once, 150)
    assert (np.mean(pvalues <= 0.05, axis=0) <= 0.1).all()
    assert (np.mean(pvalues <= 0.5, axis=0) >= 0.2).all()


@pytest.mark.parametrize(("c", "rectangles"), [(0.3, 0.5), (-0.3, 0)])
def test_power(c, rectangles):
    pvalues = simulate(studies.both_methods, 30, functools.partial(studies.normal, c=c))
    assert (np.mean(pvalues <= 0.05, axis=0) >= [rectangles, 0.65]).all()


@pytest.mark.parametrize(("n", "d"), [(200, 2), (200, 3), (800, 3)])
def test_several_z_that_drive_both_sides_are_warned_of(n, d):
    assert simulate(studies.several_once, 5, n, d, 0.3)[:, 1].all()


def test_the_papers_design_with_an_estimated_index():
    assert simulate(studies.binary_choice, 3, "D3", 500, "cvm", True).max() <= 0.2


@pytest.mark.parametrize("model", ["Linear, normal error", "Index v, Y = v + exp(v / 2) e / 2"])
def test_intervals_cover_and_errors_fall(model):
    error, covered = simulate(studies.first_coefficient, 20, model, 200, None).T
    assert covered.mean() >= 0.8
    later = simulate(studies.first_coefficient, 8, model, 1800, "none")[:, 0]
    assert np.mean(later**2) < 0.5 * np.mean(error**2)
