"""A study's estimates and p-values, held to their definitions."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import sdformula as sd

FIGURES = ["treated", "control", "estimate", "se", "lower", "upper", "pvalue"]


def test_without_covariates_it_is_welchs_test(trial):
    row = sd.study("y ~ 1 | d", trial, rng=1).effects().iloc[0]
    welch = stats.ttest_ind(*(trial["y"][trial["d"] == d] for d in (1, 0)), equal_var=False)
    assert row["estimate"] / row["se"] == pytest.approx(welch.statistic)
    assert row["pvalue"] == row["adjusted_pvalue"] == pytest.approx(welch.pvalue, rel=0.05)
    assert row[["lower", "upper"]].tolist() == pytest.approx(welch.confidence_interval(), rel=1e-3)


def test_with_clusters_the_standard_error_is_the_sandwichs(trial):
    row = sd.study("y ~ 1 | d", trial, cluster="school", weights="w", rng=1).effects().iloc[0]
    model = smf.wls("y ~ d", trial, weights=trial["w"])
    fit = model.fit(cov_type="cluster", cov_kwds={"groups": trial["school"]})
    assert row["estimate"] == pytest.approx(fit.params["d"])
    assert row["se"] == pytest.approx(fit.bse["d"], rel=0.02)


@pytest.mark.parametrize("group", ["d", "arm"])
@pytest.mark.parametrize("population", ["all", "treated", "control", "overlap"])
def test_within_cells_it_is_the_stratified_estimate(trial, group, population):
    counts = pd.crosstab(trial["site"], trial[group])
    control, cells = counts.columns[0], trial.groupby(["site", group])["y"]
    sizes = {
        "all": counts.sum(axis=1),
        "treated": counts.drop(columns=control).sum(axis=1),
        "control": counts[control],
        "overlap": 1 / (1 / counts).sum(axis=1),
    }[population]
    shares = sizes / sizes.sum()
    means, variances = shares @ cells.mean().unstack(), shares**2 @ cells.sem().unstack() ** 2
    found = sd.study(f"y ~ C(site) | {group}", trial, population=population, control=control, rng=1)
    table = found.effects().set_index("group")
    assert table["treated"].tolist() == pytest.approx(means[1:].tolist())
    assert table["control"].tolist() == pytest.approx([means.iloc[0]] * len(table))
    expected = np.sqrt(variances.iloc[1:] + variances.iloc[0])
    assert table["se"].tolist() == pytest.approx(expected.tolist(), rel=0.02)


def test_every_table_comes_from_the_one_fit(trial):
    found = sd.study("y + cost ~ x + C(site) | arm", trial, control="a", rng=1)
    for row in found.effects().itertuples():
        fit = found.outcomes(row.outcome, row.group)
        assert fit.mean().loc[2, FIGURES[2:6]].tolist() == [row.estimate, row.se, *row[7:9]]
        own = found.qte([0.3]).query("outcome == @row.outcome and group == @row.group")
        assert own["estimate"].item() == fit.qte([0.3])["estimate"].item()
    assert found.balance()["after"].abs().max() < 1e-8


def test_adjusted_pvalues_allow_for_the_outcomes_dependence(trial):
    noise = np.random.default_rng(1).normal(size=(4, len(trial)))
    d = trial["d"].to_numpy()
    weak = noise[0] + d * (0.17 - noise[0][d == 1].mean() + noise[0][d == 0].mean())
    adjusted = []
    for others in (weak + noise[1:] / 1000, noise[1:]):
        data = dict(zip("bce", others, strict=True), a=weak, d=d)
        table = sd.study("a + b + c + e ~ 1 | d", data, n_resamples=9999, rng=1).effects()
        adjusted.append(table["adjusted_pvalue"][0] / table["pvalue"][0])
    assert adjusted == pytest.approx([1, 4], rel=0.2)


def test_a_row_that_lacks_one_outcome_counts_for_the_others(trial):
    gaps = trial.assign(cost=trial["cost"].where(trial.index % 20 > 0))
    both = sd.study("y + cost ~ x | d", gaps, rng=1)
    assert (both.nobs, both.for_outcome("cost").nobs) == (900, 855)
    for name in ("y", "cost"):
        alone = sd.study(f"{name} ~ x | d", gaps, rng=1).effects()[FIGURES]
        assert both.for_outcome(name).effects()[FIGURES].iloc[0].tolist() == pytest.approx(
            alone.iloc[0].tolist()
        )
    with pytest.warns(sd.DataWarning, match="450 of the 900 rows lack cost"):
        sd.study("y + cost ~ x | d", trial.assign(cost=trial["cost"][::2]), rng=1)


def test_an_event_has_shares_and_an_ordered_category_ranks(trial):
    found = sd.study("event + grade ~ 1 | d", trial, rng=1)
    table, treated = found.effects(), trial["d"] == 1
    assert table["measure"].tolist() == ["share", "mean rank"]
    assert table["treated"][0] == pytest.approx(trial["event"][treated].mean())
    codes = trial["grade"].cat.codes
    wins = stats.mannwhitneyu(codes[treated], codes[~treated]).statistic
    assert table["estimate"][1] == pytest.approx(wins / treated.sum() / (~treated).sum() - 0.5)
    assert found.dominance(2)["verdict"][1] == "not defined"
    assert found.qte().empty


def test_less_is_better_is_more_of_the_negative(trial):
    lower = sd.study("cost ~ x | d", trial, better="lower", rng=1)
    negated = sd.study("cost ~ x | d", trial.assign(cost=-trial["cost"]), rng=1)
    assert lower.effects()["estimate"][0] == pytest.approx(-negated.effects()["estimate"][0])
    for order in (1, 2):
        first, second = (each.dominance(order).iloc[0] for each in (lower, negated))
        assert first["verdict"] == second["verdict"]
        assert first["verdict"].startswith("better")
        assert first["pvalue_worse"] == pytest.approx(second["pvalue_worse"], abs=0.02)
    assert lower.subgroups()["finding"].tolist() == negated.subgroups()["finding"].tolist()
    assert "which is better" in lower.summary()


@pytest.mark.parametrize(
    ("change", "first", "second"),
    [
        (lambda e: e + 0.5, "better throughout", "better throughout"),
        (lambda e: e - 0.5, "worse throughout", "worse throughout"),
        (lambda e: 2 * e, "crossing", "worse in part"),
        (lambda e: np.where(e > 0.5, 2 * e, e), "better in part", "better in part"),
        (lambda e: e, "no difference shown", "no difference shown"),
    ],
)
def test_verdicts(change, first, second):
    e = stats.norm.ppf(np.arange(1, 1000) / 1000)
    data = {"y": np.append(change(e), e), "d": np.repeat([1, 0], len(e))}
    found = sd.study("y ~ 1 | d", data, rng=1)
    assert found.dominance(1)["verdict"][0] == first
    assert found.dominance(2)["verdict"][0].startswith(second.split()[0])
    assert (found.dominance()["pvalue_dominates"][0] < 0.05) == (first == "better throughout")


def test_a_subgroups_effect_is_that_of_its_rows():
    generator, n = np.random.default_rng(2), 3000
    site, d = generator.integers([[3], [2]], size=(2, n))
    y = np.array([-0.6, 0.5, 0.5])[site] * d + generator.normal(size=n)
    data = pd.DataFrame({"y": y, "d": d, "site": np.array(["east", "north", "west"])[site]})
    table = sd.study("y ~ site | d", data, rng=1).subgroups().set_index("finding")
    assert table["site"][["lost", "gained", "below average"]].tolist() == [
        *("east", "north, west", "east")
    ]
    east = data[site == 0].groupby("d")["y"]
    lost = table.loc["lost"]
    assert (lost["rows"], lost["estimate"]) == pytest.approx(
        (sum(site == 0), east.mean().diff()[1])
    )
    reach = (lost["upper"] - lost["lower"]) / 2 / np.linalg.norm(east.sem())
    assert 2.3 < reach < 3.8


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x", {}, "needs the arms after a bar"),
        ("y ~ 1 | x", {}, "from 2 to 20 groups"),
        ("y ~ 1 | arm", {"control": "z"}, "control"),
        ("arm ~ 1 | d", {}, "The outcome"),
        ("y ~ 1 | d", {"better": "less"}, "better must be"),
        ("y ~ 1 | d", {"better": {"z": "lower"}}, "not among the outcomes"),
        ("y ~ 1 | d", {"labels": ["y"]}, "labels must map"),
        ("y ~ 1 | d", {"labels": {"y": 3}}, "must be text"),
        ("y ~ 1 | d", {"n_resamples": 19}, "at least 39"),
        ("y ~ 1 | d", {"learner": "forest"}, "the formula has none"),
        ("y ~ 1 | arm", {"control": "a", "propensity": 0.5}, "are for two arms"),
        ("y ~ x | I(x > 0)", {}, "overlap"),
    ],
)
def test_bad_input_is_named(trial, formula, options, message):
    with pytest.raises(sd.SDFormulaError, match=message):
        sd.study(formula, trial, **options)


def test_a_control_group_in_doubt_draws_a_warning(trial):
    with pytest.warns(sd.DataWarning, match="arm = a is taken as the control"):
        sd.study("y ~ 1 | arm", trial, rng=1)
    named = trial.assign(d=np.where(trial["d"], "drug", "placebo"))
    with pytest.warns(sd.DataWarning, match="d = drug is taken as the control"):
        sd.study("y ~ 1 | d", named, rng=1)


def test_reassignment_within_two_of_several_arms_leaves_the_others_out():
    generator, arm = np.random.default_rng(2), np.repeat([0, 1, 2], [400, 25, 100])
    data = pd.DataFrame({"y": generator.lognormal(0, 1.3, len(arm)), "arm": arm})
    three, two = (sd.study("y ~ 1 | arm", rows, rng=1) for rows in (data, data[arm < 2]))
    assert any("reassignment" in step for step in three.decisions["step"])
    for side in ("lower", "upper"):
        widths = [each.effects().eval(f"{side} - estimate")[0] for each in (three, two)]
        assert widths[0] == pytest.approx(widths[1], rel=0.25)
