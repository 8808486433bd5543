"""Short runs of the studies in evidence/monotonicity.py."""

import math

import pytest

from evidence.monotonicity import ALTERNATIVES, NULLS, REFINED, paper_rejections, rejections

pytestmark = pytest.mark.simulation


def share(designs, name, replications):
    simulate, n, formula, arguments = designs[name]
    return rejections(name, simulate, n, formula, arguments | {"n_resamples": 99}, replications)


@pytest.mark.parametrize(
    "name",
    [
        "Independent, 20 rows",
        "Flat, then rising from x = 0.7",
        "Binary y, P = 0.01 and then 0.5 from x = 0.7",
        "Markov, y' = e",
        "Two covariates, independent",
        "Normal y",  # order 2, which is asymptotic: at 50 rows it rejects about 7%
    ],
)
def test_level(name):
    assert share(NULLS, name, 120) <= 0.05 + 2.5 * math.sqrt(0.05 * 0.95 / 120)


@pytest.mark.parametrize("name", ["The paper's hump", "Narrow dip", "Narrow dip, second order"])
def test_power(name):
    assert share(ALTERNATIVES, name, 50) >= 0.9


def test_a_wide_bandwidth_misses_the_narrow_dip():
    assert share(ALTERNATIVES, "Narrow dip, fixed bandwidth", 20) == 0


def test_a_cell_of_table_1():
    ours = paper_rejections("power", 50, 0.5, {"calibration": "refined"}, 200)
    assert ours == pytest.approx(REFINED["power", 50][1], abs=0.08)
