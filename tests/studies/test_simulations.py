"""Quick level and power; docs/simulations.md has the full studies."""

from functools import partial

import numpy as np
import pytest

import sdformula as sd
from evidence import instruments, scan
from evidence import study as designs
from evidence.studies import study
from tools.tables import Options

pytestmark = pytest.mark.simulation


@pytest.mark.parametrize("name", ["A linear logit, log-normal", "Four outcomes, two arms"])
def test_false_findings_are_rare(name):
    """In 200 samples a rate of 5% has a simulation error of 0.015."""
    null = designs.NULLS[name]
    rates = dict(
        zip(designs.FINDINGS, designs.false_rates(Options(), name, null, 200), strict=False)
    )
    false = [rates[each] for each in designs.false_findings(null)]
    assert max(false) <= 0.095
    assert 0.02 <= np.mean(false) <= 0.065


@pytest.mark.parametrize(
    ("simulate", "column", "least"),
    [
        (designs.disaster, 0, 0.7),
        (designs.halving, 1, 0.9),
        (scan.harmed("The top fifth"), 1, 0.85),
    ],
)
def test_harm_is_found_where_the_simple_tests_miss_it(simulate, column, least):
    rates = study(Options(), 1, 40, partial(designs.found_harm, simulate)).mean(axis=0)
    assert rates[column] >= least
    assert rates[3:5].max() < 0.6


def test_those_who_gain_most_are_named_and_their_intervals_cover():
    def once(generator):
        data = designs.UNEQUAL(generator)
        table = sd.study("y ~ x1 + x2 | d", data, n_resamples=99).subgroups()
        covered = True
        for row in table.fillna({f"x{j}_low": -9 for j in (1, 2)}).fillna(9).itertuples():
            inside = (row.x1_low <= data["x1"]) & (data["x1"] <= row.x1_high)
            inside &= (row.x2_low <= data["x2"]) & (data["x2"] <= row.x2_high)
            covered &= row.lower <= 0.3 + 0.6 * np.mean(data["x1"][inside] > 0.67) <= row.upper
        return (table.query("finding == 'above average'")["x1_low"] > 0).any(), covered

    assert study(Options(), 1, 40, once).mean(axis=0).min() >= 0.85


@pytest.mark.parametrize("name", ["Push 0.1", "Curved confounding"])
def test_intervals_for_the_compliers_cover(name):
    design = instruments.DESIGNS[name]
    once = partial(instruments.missed, design, instruments.truth(design))
    rates = study(Options(), 1, 120, once).mean(axis=0)
    assert max(*rates[:4], rates[6:].mean()) <= 0.1


@pytest.mark.parametrize(
    ("name", "count", "least", "most"),
    [
        ("The same, confounded offer", 150, 0.005, 0.095),
        ("The offer raises the untreated by 0.8", 40, 0.9, 1),
    ],
)
def test_only_an_invalid_instrument_is_rejected(name, count, least, most):
    rates = study(Options(), 1, count, partial(instruments.rejected, instruments.VALIDITY[name]))
    assert least <= np.nanmean(rates[:, 0]) <= most
