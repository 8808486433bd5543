"""The measures of inequality and poverty, held to their definitions and to R's packages."""

import functools

import numpy as np
import pandas as pd
import pytest

import sdformula as sd
from evidence import measures as designs
from evidence.studies import study
from tools.tables import Options

pytestmark = pytest.mark.filterwarnings("ignore:The outcome has a very long upper tail")
LINE = 0.9


def quantile(y, w, prob):
    return min(value for value in y if w[y <= value].sum() >= prob - 1e-11)


def lorenz(y, w, prob):
    order = np.argsort(y)
    return np.interp(prob, [0, *w[order].cumsum()], [0, *(w * y)[order].cumsum()]) / (w @ y)


def poverty(y, w, power):
    return sum(weight * (1 - v / LINE) ** power for v, weight in zip(y, w, strict=True) if v < LINE)


PLAIN = {
    "mean": lambda y, w: w @ y,
    "sd": lambda y, w: (w @ (y - w @ y) ** 2) ** 0.5,
    "gini": lambda y, w: w @ np.abs(y - y[:, None]) @ w / (2 * w @ y),
    "theil": lambda y, w: w @ (y / (w @ y) * np.log(y / (w @ y))),
    "atkinson": lambda y, w: 1 - np.prod(y**w) / (w @ y),
    "p90_p10": lambda y, w: quantile(y, w, 0.9) / quantile(y, w, 0.1),
    "top_10": lambda y, w: 1 - lorenz(y, w, 0.9),
    "bottom_40": functools.partial(lorenz, prob=0.4),
    "poverty_rate": functools.partial(poverty, power=0),
    "poverty_gap": functools.partial(poverty, power=1),
    "poverty_severity": functools.partial(poverty, power=2),
}


def plain_joint(y1, w1, y0, w0):
    points = np.union1d(y1, y0)
    gaps = np.array([w1[y1 <= point].sum() - w0[y0 <= point].sum() for point in points])
    areas = gaps[:-1] * np.diff(points)
    return {
        "win_probability": w1 @ ((np.sign(y1[:, None] - y0) + 1) / 2) @ w0,
        "violation_ratio": areas[areas > 0].sum() / np.abs(areas).sum(),
        "helped_at_least": -gaps.min(),
        "harmed_at_least": gaps.max(),
    }


def incomes(seed=1, **design):
    return pd.DataFrame(designs.incomes(np.random.default_rng(seed), **design))


@pytest.mark.filterwarnings("ignore::sdformula.SDFormulaWarning")
@pytest.mark.parametrize("seed", range(20))
def test_the_values_are_those_of_the_definitions(seed):
    data = incomes(seed, n=6 + 3 * seed)
    data["y"], data["d"] = data["y"].round(seed % 3) + 0.1, data.index % 2
    data.loc[0, "w"] = 0
    table = sd.potential_outcomes("y ~ 1 | d", data, weights="w", rng=1).measures(LINE)
    arms = [data[1:].query(f"d == {d}")[["y", "w"]].to_numpy().T for d in (1, 0)]
    arms = [(y, w / w.sum()) for y, w in arms]
    for name, plain in PLAIN.items():
        first, second = (plain(*arm) for arm in arms)
        assert table.loc[name][:3].tolist() == pytest.approx([first, second, first - second])
    joint = plain_joint(*arms[0], *arms[1])
    assert table["estimate"][len(PLAIN) :].to_dict() == pytest.approx(joint)
    assert table.eval("lower - 1e-12 <= estimate <= upper + 1e-12").all()


def test_a_household_survey_agrees_with_laeken_and_convey():
    """The numbers are from laeken 0.5.2 (the Gini), convey 0.2.5, and survey's jackknife.

    The jackknife serves for the two shares, since that convey's errors for them depend on the
    order of the rows.
    """
    generator, home = np.random.default_rng(5), np.arange(3000) // 3
    (shared, own), d = generator.normal(size=(2, 3000)), (home % 5 < 2).astype(int)
    data = {"d": d, "home": home, "region": home // 200}
    data["y"] = np.exp(9.8 + d / 10 + (0.55 - d / 20) * shared[home] + own / 5).round(2)
    data["w"] = generator.uniform(200, 900, 3000)[home].round()
    fit = sd.potential_outcomes("y ~ 1 | d", data, weights="w", cluster="home", strata="region")
    theirs = {
        "gini": (0.30268597, 0.314903431, 0.0105046, 0.0088991),
        "theil": (0.149135108, 0.163253516, 0.0109990, 0.0105136),
        "atkinson": (0.140731479, 0.151216528, 0.0088162, 0.0080512),
        "top_10": (1 - 0.771834007, 1 - 0.76086825, 0.01100, 0),
        "bottom_40": (0.207522659, 0.204951227, 0.00742, 0),
        "poverty_rate": (0.194686171, 0.226810291, 0.0184430, 0.0156319),
        "poverty_gap": (0.043366509, 0.0571033569, 0.0054277, 0.0053620),
        "poverty_severity": (0.0148518267, 0.0217784051, 0.0023856, 0.0028268),
    }
    table = fit.measures(12_000)
    for name, (first, second, *errors) in theirs.items():
        assert table.loc[name][:2].tolist() == pytest.approx([first, second], rel=1e-7)
        assert table["se"][name] == pytest.approx(np.hypot(*errors), rel=0.015)


FITS = {
    "weighting": functools.partial(sd.potential_outcomes, propensity="logit"),
    "for the treated": functools.partial(sd.potential_outcomes, population="treated"),
    "overlap": functools.partial(sd.potential_outcomes, population="overlap"),
    "series": functools.partial(sd.potential_outcomes, variance="series"),
    "imputation": functools.partial(sd.potential_outcomes, estimator="imputation"),
    "clusters": functools.partial(sd.potential_outcomes, weights="w", cluster="g"),
    "time series": functools.partial(sd.potential_outcomes, block_length=5),
    "a study": lambda *given, **more: sd.study(*given, **more).outcomes(),
    "compliers": lambda *given, **more: sd.study(*given, instrument="z", **more).outcomes(),
}


@pytest.mark.parametrize("name", FITS)
def test_the_measures_follow_the_fit(name):
    data = incomes(confounding=0.6, size=2, takes=0.8, n=6000 if name == "weighting" else 800)
    fit = FITS[name]("y ~ x | d", data, rng=1)
    table, figures = fit.measures(LINE), ["estimate", "se", "lower", "upper"]
    assert table.loc["mean", figures].tolist() == fit.mean().loc[2, figures].tolist()
    twins = {"poverty_rate": fit.cdf([LINE]), "bottom_40": fit.lorenz([0.4])}
    twins["poverty_gap"] = fit.cdf([LINE], order=2)[figures] / LINE
    for measure, twin in twins.items():
        assert table["se"][measure] == pytest.approx(twin["se"][2], rel=0.03)
        assert table["estimate"][measure] == pytest.approx(twin["estimate"][2], abs=0.005)
    for measure in ("sd", "theil", "atkinson"):
        own = fit.measure(PLAIN[measure]).iloc[0]
        assert own[:3].tolist() == pytest.approx(table.loc[measure][:3].tolist())
        assert own["se"] == pytest.approx(table["se"][measure], rel=0.04)


def test_the_standard_errors_are_the_jackknifes():
    data = incomes(n=200, spread=0.5)
    table = sd.potential_outcomes("y ~ 1 | d", data, rng=1).measures(LINE)
    y, d, left = data["y"].to_numpy(), data["d"].to_numpy(), []
    for kept in ~np.eye(len(y), dtype=bool):
        arms = [(v, np.ones(len(v)) / len(v)) for v in (y[kept & (d == k)] for k in (1, 0))]
        gini = PLAIN["gini"](*arms[0]) - PLAIN["gini"](*arms[1])
        left.append([gini, plain_joint(*arms[0], *arms[1])["win_probability"]])
    errors = np.std(left, axis=0) * len(y) ** 0.5
    assert table["se"][["gini", "win_probability"]].tolist() == pytest.approx(errors, rel=0.04)


@pytest.mark.parametrize("name", ["weighting", "compliers"])
def test_an_interval_reaches_the_null_at_the_level_of_its_pvalue(name):
    fit = FITS[name]("y ~ x | d", incomes(takes=0.5), rng=1)
    pvalues = fit.measures(LINE)["pvalue"][1:]
    assert (pvalues > 0.002).sum() > 5
    for measure, pvalue in pvalues[pvalues > 0.002].items():
        bounds = fit.measures(LINE, alpha=pvalue).loc[measure, ["lower", "upper"]]
        assert (bounds - 0.5 * (measure == "win_probability")).abs().min() < 1e-6


def test_a_users_quantile_has_a_standard_error_and_a_maximum_none():
    fit = sd.potential_outcomes("y ~ 1 | d", incomes(n=3000), rng=1)
    median = fit.measure(lambda y, w: y[w.cumsum().searchsorted(0.5)])
    assert median["se"].item() == pytest.approx(fit.qte([0.5])["se"].item(), rel=0.2)
    with pytest.warns(sd.SmallSampleWarning, match="no standard error"):
        assert fit.measure(lambda y, w: y.max())[["se", "lower", "pvalue"]].isna().all(axis=None)
    for function in (lambda y, w: y, lambda y, w: np.nan, lambda y, w: "low", "gini"):
        with pytest.raises(sd.ArgumentError, match="function"):
            fit.measure(function)


@pytest.mark.parametrize(
    ("outcome", "left_out", "reason"),
    [
        ("I(y * (y > 0.5))", ["atkinson", "p90_p10"], "zero or negative"),
        ("I(y - 0.3)", ["theil", "atkinson"], "some outcomes are negative"),
        ("I(-y)", ["gini", "theil", "atkinson", "p90_p10", "top_10", "bottom_40"], "not positive"),
        ("grade", [*PLAIN, "violation_ratio"], "ordered category"),
    ],
)
def test_what_the_outcome_does_not_allow_is_left_out(outcome, left_out, reason):
    data = incomes()
    data["grade"] = pd.cut(data["y"], [0, 0.5, 1, 2, 99])
    table = sd.potential_outcomes(f"{outcome} ~ 1 | d", data, rng=1).measures(LINE)
    assert list(table.attrs["left_out"]) == left_out
    assert reason in table.attrs["left_out"][left_out[0]]
    assert len(table) + len(left_out) == 15
    assert table[["estimate", "lower", "upper"]].notna().all(axis=None)


def test_nobody_below_the_line_is_no_proof_that_nobody_is_poor():
    row = sd.potential_outcomes("y ~ 1 | d", incomes(), rng=1).measures(0.01).loc["poverty_rate"]
    assert (row["estimate"], row["pvalue"]) == (0, 1)
    assert row["upper"] == pytest.approx(3 / 500, rel=0.1)


def test_a_share_that_is_stuck_at_zero_has_an_error_still():
    """In 200 samples a rate of 5% has a simulation error of 0.015."""

    def once(generator):
        y = generator.lognormal(0, 0.3, 1100) * (generator.random(1100) > 0.37)
        fit = sd.potential_outcomes("y ~ 1 | d", {"y": y, "d": np.arange(1100) < 100})
        return fit.measures()["pvalue"]["bottom_40"] <= 0.05

    assert study(Options(), 1, 200, once).mean() <= 0.08


def test_a_study_takes_a_line_for_each_outcome():
    found = sd.study("y + I(-y) ~ 1 | d", incomes(spread=0.5), rng=1)
    table = found.measures({"y": LINE})
    assert table.loc[["poverty_rate"], "outcome"].tolist() == ["y"]
    assert found.measure(PLAIN["sd"])["estimate"].tolist() == pytest.approx(table["estimate"]["sd"])
    assert set(found.qte(relative=True)["outcome"]) == {"y"}


def test_a_pareto_tail_brings_a_warning():
    fit = sd.potential_outcomes("y ~ 1 | d", incomes(pareto=1.3), rng=1)
    with pytest.warns(sd.SmallSampleWarning, match="Pareto exponent of about 1.*gini"):
        fit.measures()
    for formula, data in (("y ~ 1 | d", incomes(spread=0.5)), ("log(y) ~ 1 | d", incomes(n=200))):
        assert not sd.potential_outcomes(formula, data).measures().attrs["warnings"]


def test_where_less_is_better_doing_better_is_turned_round():
    data = incomes()
    lower, negated = (
        sd.study("y ~ 1 | d", data, better="lower", rng=1),
        sd.study("I(-y) ~ 1 | d", data, rng=1),
    )
    first, second = (
        each.measures().iloc[-4:][["estimate", "lower", "upper"]] for each in (lower, negated)
    )
    assert first.to_numpy() == pytest.approx(second.to_numpy(), abs=0.02)
    assert f"better than a random control {first['estimate'].iloc[0]:.0%} of" in lower.summary()
    assert first["estimate"].iloc[0] < 0.48


@pytest.mark.parametrize("name", ["weighting", "compliers"])
def test_relative_effects_are_those_on_the_logarithm(name):
    data, probs = incomes(takes=0.8), [0.2, 0.5, 0.9]
    fit, logs = (FITS[name](f"{y} ~ 1 | d", data, rng=1) for y in ("y", "log(y)"))
    growth, columns = fit.qte(probs, relative=True), ["estimate", "lower", "upper", "uniform_upper"]
    assert growth[columns].to_numpy() == pytest.approx(
        np.expm1(logs.qte(probs)[columns].to_numpy())
    )
    assert growth[["treated", "control"]].equals(fit.qte(probs)[["treated", "control"]])
    drawn = fit.plot(kind="growth").lines[-1].get_xydata()
    assert drawn[:, 1].tolist() == fit.qte(drawn[:, 0], relative=True)["estimate"].tolist()


def test_a_relative_effect_needs_positive_quantiles(nsw):
    fit = sd.potential_outcomes("earn ~ 1 | treat", nsw, rng=1)
    table = fit.qte([0.1, 0.37, 0.8], relative=True)
    assert table["estimate"].isna().tolist() == [True, False, False]
    assert np.isinf(table["uniform_upper"]).tolist() == [False, True, False]
    few = sd.potential_outcomes("y ~ 1 | d", incomes(n=60), rng=1).qte(relative=True)
    assert few["uniform_upper"].max() == np.inf
    with pytest.raises(sd.DataError, match="both quantiles to be positive"):
        fit.qte([0.1], relative=True)


@pytest.mark.simulation
@pytest.mark.parametrize("name", ["Weights", "Compliers"])
def test_the_intervals_cover(name):
    design, fit = designs.DESIGNS[name]
    once = functools.partial(designs.missed, design, fit, designs.truth(design))
    rates = study(Options(), 1, 300, once).mean(axis=0)[0]
    assert rates.max() <= 0.09
    assert rates[:12].mean() >= 0.025
