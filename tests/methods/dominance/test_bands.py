"""Uniform bands against their definition, in samples small enough for the widenings to show."""

import numpy as np
import pandas as pd
import pytest
from causaldata import cps_mixtape, nsw_mixtape
from numpy.testing import assert_allclose
from scipy import stats

import sdformula as sd
from tests.methods.dominance import plain

N = 160


def pooling(design):
    """The matrix that takes the rows' influences to those of the design's independent units."""
    if "cluster" in design:
        count = design["cluster"].max() + 1
        return (design["cluster"] == np.arange(count)[:, None]) * np.sqrt(count / (count - 1))
    length = design.get("block_length", 1)
    if length == 1:
        return np.eye(N)
    triangle = (length - np.abs(np.arange(-length, N + length)[:, None] - np.arange(N))).clip(0)
    triangle = triangle / np.linalg.norm(triangle[:, 0])
    return triangle / np.sqrt(1 - triangle[:, 0].sum() ** 2 / N)


@pytest.mark.parametrize(
    "design",
    [{}, {"cluster": np.arange(N) // 2}, {"block_length": 3}],
    ids=["rows", "clusters", "blocks"],
)
def test_a_band_is_the_sup_t_band_widened_for_few_rows_and_for_skewness(design):
    rng = np.random.default_rng(0)
    y, treat, at = rng.lognormal(size=N), np.arange(N) % 2 == 1, np.array([3.0, 6.0, 50.0])
    g = plain.moment(y, at, 2)
    first, second = (
        arm[:, None] * (g - g[arm].mean(axis=0)) / arm.sum() for arm in (treat, ~treat)
    )

    fit = sd.potential_outcomes(
        "y ~ 1 | treat", {"y": y, "treat": treat}, n_resamples=99_999, rng=1, **design
    )
    table = fit.cdf(at, order=2).set_index("curve")

    for name, rows in (("treated", first), ("control", second), ("difference", first - second)):
        band, units = table.loc[name], pooling(design) @ rows
        errors = np.linalg.norm(units, axis=0)
        assert_allclose(band["se"], errors)
        assert_allclose(band["upper"] - band["estimate"], stats.norm.ppf(0.975) * errors)
        widths = plain.band_widths(units, design.get("block_length", 1), 0.95, rng)
        # The tolerance is for the two simulated critical values.
        assert_allclose(band["estimate"] - band["uniform_lower"], widths[0], rtol=0.02)
        assert_allclose(band["uniform_upper"] - band["estimate"], widths[1], rtol=0.02)


def test_a_band_leaves_room_for_unseen_rows_beyond_the_sample():
    data = {"y": np.arange(300.0), "treat": np.arange(300) % 3 == 0}
    table = sd.potential_outcomes("y ~ 1 | treat", data, rng=1).cdf([-1, 300]).set_index("curve")
    for name, rows in (("treated", 100), ("control", 200)):
        band = table.loc[name, ["uniform_lower", "uniform_upper"]]
        assert_allclose(band, [[0, 7 / rows], [1 - 7 / rows, 1]], atol=1e-12)


@pytest.mark.parametrize("order", [2, 3])
def test_an_integrals_band_leaves_room_for_losses_that_only_the_other_group_has_shown(order):
    data = {"y": np.append(np.arange(50.0), [-30, *range(999)]), "treat": np.arange(1050) < 50}
    table = sd.potential_outcomes("y ~ 1 | treat", data, rng=1).cdf([-60, -15, 0], order=order)
    upper = table.set_index("curve").loc["treated", "uniform_upper"]
    assert_allclose(upper, 7 / 50 * {2: 30, 3: 30**2 / 2}[order] * np.exp([-2, -0.5, 0]))


def test_a_small_groups_band_covers_its_integral_below_its_least_outcome():
    rng, treat, covered = np.random.default_rng(0), np.arange(640) < 40, []
    for _ in range(60):
        data = {"y": rng.standard_t(3, 640), "treat": treat}
        fit = sd.potential_outcomes("y ~ 1 | treat", data, n_resamples=99, rng=rng)
        band = fit.cdf(order=2).query("curve == 'treated'")
        at = band["at"]
        truth = at * stats.t.cdf(at, 3) + (3 + at**2) / 2 * stats.t.pdf(at, 3)
        covered.append(truth.between(band["uniform_lower"], band["uniform_upper"]).all())
    assert np.mean(covered) >= 0.9


def test_the_band_of_a_quantile_effect_turns_over_with_the_groups():
    data = {"y": np.random.default_rng(0).lognormal(size=400), "treat": np.arange(400) % 2}
    forward, backward = (
        sd.potential_outcomes("y ~ 1 | treat", data, treated=label, n_resamples=99_999, rng=1).qte(
            [0.5, 0.8, 0.9]
        )
        for label in (1, 0)
    )
    above = forward["uniform_upper"] - forward["estimate"]
    below = forward["estimate"] - forward["uniform_lower"]
    assert_allclose(backward["estimate"] - backward["uniform_lower"], above, rtol=0.03)
    assert_allclose(backward["uniform_upper"] - backward["estimate"], below, rtol=0.03)


@pytest.mark.filterwarnings("ignore::sdformula.SDFormulaWarning")
def test_one_heavy_row_does_not_widen_the_band_everywhere():
    men, survey = (each.load_pandas().data for each in (nsw_mixtape, cps_mixtape))
    data = pd.concat([men[men["treat"] == 1], survey], ignore_index=True)
    formula = "re78 ~ age + educ + black + hisp + marr + nodegree + re74 + re75 | treat"
    fit = sd.potential_outcomes(formula, data, population="treated", rng=1)
    gap = fit.cdf([0, 5000, 10000, 50000]).query("curve == 'difference'")
    reach = ((gap["uniform_upper"] - gap["uniform_lower"]) / 2).to_numpy()
    assert (reach[:3] < 3 * gap["se"][:3]).all()
    assert reach[3] < 7 / 185  # what the treated's own unseen rows need
