"""Quick versions of the studies in evidence/conditional.py.

In 500 samples a rate of 5% has a simulation error of 0.01, so 0.02 and 0.08 are three errors away.
"""

from functools import partial

import pytest

import sdformula as sd
from evidence import conditional as designs
from evidence.studies import rejection_rate

pytestmark = pytest.mark.simulation

GROUPS = "y ~ x | d"
TEST = sd.conditional_dominance_test

NULLS = {
    "confounded": (GROUPS, partial(designs.two_groups, confounded=True), {}),
    "paired": ("y1 + y2 ~ x1", partial(designs.paper_design, design="iii", n=100), {"order": 2}),
    "clusters": (GROUPS, designs.clustered, {"cluster": "school", "target": "mean"}),
    "weights": (GROUPS, designs.informative_weights, {"weights": "w"}),
    "blocks": ("y + other ~ x", designs.autoregressive, {"block_length": "auto", "target": "mean"}),
}


@pytest.mark.parametrize("name", NULLS)
@pytest.mark.slow
def test_level(name):
    formula, simulate, options = NULLS[name]
    assert 0.02 <= rejection_rate(TEST, formula, simulate, 500, n_resamples=39, **options) <= 0.08


def test_power():
    simulate = partial(designs.two_groups, effect=0.5)
    assert rejection_rate(TEST, GROUPS, simulate, 100, n_resamples=59) >= 0.7


@pytest.mark.slow
def test_the_series_holds_where_a_linear_logit_does_not():
    case = TEST, GROUPS, designs.wrong_logit
    assert rejection_rate(*case, 400, n_resamples=19) <= 0.08
    assert rejection_rate(*case, 60, n_resamples=19, propensity="logit") >= 0.18


@pytest.mark.slow
def test_a_small_group_with_a_skewed_outcome_keeps_the_level():
    simulate = partial(designs.two_groups, errors="log", share=0.1)
    assert rejection_rate(TEST, GROUPS, simulate, 400, n_resamples=59, target="mean") <= 0.08


@pytest.mark.slow
def test_recentring_adds_power():
    case = TEST, GROUPS, partial(designs.mostly_slack, slack=1, violation=1), 60
    without, selective = (
        rejection_rate(*case, n_resamples=59, target="mean", recenter=recenter)
        for recenter in (None, "selective")
    )
    assert selective >= without + 0.3


@pytest.mark.slow
def test_the_estimation_effect_restores_the_level():
    case = sd.moment_inequality_test, "m ~ z", designs.residual_gap
    estimated = {"jacobian": ["j1", "j2"], "influence": ["l1", "l2"]}
    assert 0.02 <= rejection_rate(*case, 500, n_resamples=39, **estimated) <= 0.08
    assert rejection_rate(*case, 200, n_resamples=39) < 0.02


def test_a_sample_with_few_of_its_rare_losses_is_no_violation():
    """Four losses are expected. In 600 samples a rate of 5% has a simulation error of 0.009."""

    def simulate(generator):
        return {"x": generator.random(200), "m": 0.02 - (generator.random(200) < 0.02)}

    assert rejection_rate(sd.moment_inequality_test, "m ~ x", simulate, 600) <= 0.075
