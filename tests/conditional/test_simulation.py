"""Quick versions of the studies in evidence/, with bounds of about three simulation errors."""

from functools import partial

import pytest

import sdformula as sd
from evidence import conditional as study

pytestmark = [
    pytest.mark.simulation,
    pytest.mark.filterwarnings("ignore::sdformula.SDFormulaWarning"),
]

GROUPS = "y ~ x | d"


def rate(simulate, formula, count, alpha=0.05, test=sd.conditional_dominance_test, **options):
    run = partial(test, formula, n_resamples=59, **options)
    return sd.rejection_rates(run, simulate, count, alpha=alpha, rng=1, workers=1)["rate"][0]


@pytest.mark.parametrize(
    ("simulate", "formula", "options"),
    [
        (partial(study.two_groups, confounded=True), GROUPS, {}),
        (partial(study.paper_design, design="iii", n=100), "y1 + y2 ~ x1", {"order": 2}),
        (study.clustered, GROUPS, {"cluster": "school", "target": "mean"}),
        (study.informative_weights, GROUPS, {"weights": "w"}),
        (study.autoregressive, "y + other ~ x", {"block_length": "auto", "target": "mean"}),
    ],
)
def test_level_at_20_percent(simulate, formula, options):
    assert 0.12 <= rate(simulate, formula, 250, alpha=0.2, **options) <= 0.29


def test_power():
    assert rate(partial(study.two_groups, effect=0.5), GROUPS, 100) >= 0.7


def test_the_series_holds_where_a_linear_logit_does_not():
    assert rate(study.wrong_logit, GROUPS, 60) <= 0.14
    assert rate(study.wrong_logit, GROUPS, 60, propensity="logit") >= 0.18


def test_a_small_group_with_a_skewed_outcome_keeps_the_level():
    simulate = partial(study.two_groups, errors="log", share=0.1)
    assert rate(simulate, GROUPS, 400, target="mean") <= 0.08


def test_recentring_adds_power():
    simulate = partial(study.mostly_slack, slack=1, violation=1)
    power = [rate(simulate, GROUPS, 60, target="mean", recenter=r) for r in (None, "selective")]
    assert power[1] >= power[0] + 0.3


def test_the_estimation_effect_restores_the_level():
    run = partial(rate, study.residual_gap, "m ~ z", 300, 0.2, sd.moment_inequality_test)
    assert 0.13 <= run(jacobian=["j1", "j2"], influence=["l1", "l2"]) <= 0.27
    assert run() < 0.1
