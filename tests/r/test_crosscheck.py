"""sdformula against isotone, live and as recorded, and against Iso, fdrtool and isoreg."""

import json
from pathlib import Path

import numpy as np
import pytest

import sdformula as sd
from evidence.selection_designs import cutoff
from sdformula.r import crosscheck
from sdformula.r._cases import QUANTILE, Case, QuantileCase
from sdformula.r._crosscheck import compared
from tests.r import embedded
from tools.record_isotone import record

RECORDED = json.loads(Path(__file__).with_name("isotone.json").read_text(encoding="utf-8"))
FUNCTIONS = ["pava", "concave_majorant", "conditional_dominance_test"]


@pytest.fixture(scope="module")
def table(needs, with_rpy2):
    needs("Iso", "fdrtool")
    return with_rpy2(crosscheck)


@pytest.mark.parametrize("function", [*FUNCTIONS, QUANTILE])
def test_isotones_recorded_answers(function):
    cases = [case for case in RECORDED["cases"] if case["function"] == function]
    assert len(cases) >= 4
    for case in cases:
        ours = (QuantileCase if function == QUANTILE else Case)(function, case["inputs"]).answer()
        np.testing.assert_allclose(ours, case["answer"], rtol=0, atol=1e-10 * min(1, case["size"]))


def test_the_known_difference_is_a_worse_fit_by_isotone():
    inputs, theirs = RECORDED["weighted_tie"].values()
    ours = sd.pava(**inputs)
    np.testing.assert_allclose(ours, [1, 1, 1, 7])
    np.testing.assert_allclose(theirs, [51 / 11, 51 / 11, 51 / 11, 7])
    losses = [
        np.dot(inputs["weights"], np.subtract(inputs["y"], fit) ** 2) for fit in (ours, theirs)
    ]
    assert losses[0] < losses[1]


def test_live_isotone(r_packages, request):
    if "isotone" not in (r_packages or ()):
        pytest.skip("the live comparison needs R's isotone; its recorded answers were compared")
    rows = request.getfixturevalue("table").query("package == 'isotone'")
    assert list(rows["status"]) == ["agrees"] * 4
    live = request.getfixturevalue("with_rpy2")(record)
    assert live["weighted_tie"]["answer"] == pytest.approx(RECORDED["weighted_tie"]["answer"])


@pytest.mark.parametrize("package", ["Iso", "fdrtool"])
def test_live_packages_agree(table, package):
    rows = table[table["package"] == package]
    assert list(rows["function"]) == FUNCTIONS
    assert list(rows["status"]) == ["agrees"] * 3
    assert list(rows["cases"]) == [12, 4, 20]
    assert rows["difference"].max() < 1e-10
    assert rows["version"].str.match(r"\d+\.\d+").all()


def test_the_scan_agrees_with_plain_r(table):
    (row,) = table[table["function"] == "scan"].to_dict("records")
    assert (row["package"], row["status"], row["cases"]) == ("base", "agrees", 12)
    assert row["difference"] < 1e-6


def test_a_scan_with_another_penalty_differs(with_rpy2):
    table = with_rpy2(embedded.crosscheck_with_a_wrong_scan).set_index(["function", "package"])
    assert table.loc[("scan", "base"), "status"] == "differs"


def test_isoreg_runs_only_where_there_are_no_weights(table):
    rows = table[table["package"] == "stats"].set_index("function")
    assert rows.loc["pava", "status"] == "agrees"
    assert 0 < rows.loc["pava", "cases"] < 12
    assert rows.loc["conditional_dominance_test", "status"] == "not applicable"


def test_own_data(needs, with_rpy2, nsw):
    needs("Iso", "fdrtool")
    nsw.loc[3, "age"] = np.nan
    options = {"weights": "education", "order": 2, "dominant": 0}
    table = with_rpy2(crosscheck, "I(re78 - re75) ~ age | treat", nsw[::2], **options)
    rows = table[table["package"].isin(["Iso", "fdrtool"])]
    assert list(rows["function"].unique()) == FUNCTIONS
    assert set(rows["status"]) == {"agrees"}
    assert list(table.loc[table["function"] == "scan", "status"]) == ["agrees"]


def test_a_wrong_answer_differs_and_an_absent_package_does_not_pass(with_rpy2):
    table = with_rpy2(embedded.crosscheck_with_faults).set_index(["function", "package"])
    assert table.loc[("pava", "stats"), "status"] == "differs"
    assert table.loc[("concave_majorant", "stats"), "status"] == "agrees"
    absent = table.xs("uninstalled", level="package")
    assert set(absent["status"]) == {"absent"}
    assert not absent["cases"].any()
    assert absent[["version", "difference"]].isna().all(axis=None)


def test_nan_is_not_agreement():
    ones = np.ones(2)
    assert np.isnan(compared([(ones, (ones, 1.0)), (ones, (ones * np.nan, 1.0))])["relative"])


def test_bad_requests_are_refused_before_r_starts(nsw):
    with pytest.raises(sd.ArgumentError, match="Give a formula"):
        crosscheck(data=nsw)
    with pytest.raises(sd.FormulaError, match="one covariate"):
        crosscheck("earn ~ age + education | treat", nsw)
    many = np.arange(3000.0)
    with pytest.raises(sd.DataError, match="random subsample"):
        crosscheck("y ~ x | g", {"y": many, "x": many, "g": many % 2})


def test_a_series_that_extends_itself_still_agrees(needs, with_rpy2):
    needs("Iso")
    data = cutoff(np.random.default_rng(0), 400, strength=1.5)
    assert sd.conditional_dominance_test("y ~ x | d", data, target="mean").settings["added_terms"]
    table = with_rpy2(crosscheck, "y ~ x | d", data, target="mean")
    assert set(table.loc[table["package"].isin(["Iso", "base"]), "status"]) == {"agrees"}
