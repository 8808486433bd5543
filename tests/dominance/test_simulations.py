"""Quick level, power and coverage; docs/simulations.md has the full studies."""

import functools

import pytest

import sdformula as sd
from evidence import dominance as studies

pytestmark = pytest.mark.simulation


def rejections(simulate, formula, replications, **options):
    test = functools.partial(sd.dominance_test, formula, n_resamples=59, **options)
    return sd.rejection_rates(test, simulate, replications, alpha=0.05, rng=1, workers=1)["rate"][0]


def test_adjustment_removes_a_confounded_difference_and_keeps_a_real_one():
    null = functools.partial(studies.confounded, n=300, selection=-0.5)
    assert rejections(null, "y ~ 1 | treat", 20) > 0.6
    assert 0.005 < rejections(null, "y ~ x | treat", 120) < 0.11
    assert rejections(functools.partial(null, shift=-0.2), "y ~ x | treat", 20) > 0.7


@pytest.mark.parametrize(
    ("simulate", "formula", "design"),
    [
        (studies.clustered, "y ~ 1 | treat", {"cluster": "id"}),
        (studies.informative, "y ~ 1 | treat", {"weights": "w"}),
        (studies.returns, "a + b ~ 1", {"block_length": "auto"}),
    ],
)
def test_the_design_restores_the_level(simulate, formula, design):
    assert rejections(simulate, formula, 100, order=2) > 0.11
    assert rejections(simulate, formula, 100, order=2, **design) <= 0.11


def test_uniform_bands_cover():
    for shares in studies.band_coverage("all", 25).values():
        assert shares.mean() > 0.85
