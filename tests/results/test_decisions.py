"""Each kind of decision is forced by some data, and is then found in the result's record."""

import ast
import functools
import sys
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import PoissonRegressor

import sdformula as sd
from sdformula._base import record

PACKAGE, LARGE = Path(sd.__file__).parent, 100_010
DOMINANCE, OUTCOMES, MONOTONE = sd.dominance_test, sd.potential_outcomes, sd.monotonicity_test
CONDITIONAL, MOMENT = sd.conditional_dominance_test, sd.moment_inequality_test
INDEPENDENCE, FIT = sd.conditional_independence_test, sd.fit_independence
NON_DOMINANCE = functools.partial(DOMINANCE, null="non-dominance")
SCAN = functools.partial(CONDITIONAL, method="scan")
SERIES = functools.partial(INDEPENDENCE, method="series")


@functools.cache
def sample(n):
    generator, row = np.random.default_rng(7), np.arange(n)
    x, z, e, f, g = generator.normal(size=(5, n))
    d, rare = generator.random(n) < 1 / (1 + np.exp(-x / 2)), row % 20 == 0
    rounded = np.where(row % 8 == 0, row // 8 % 3 - 1, z)
    columns = {"x": x, "z": z, "e": e, "f": f, "g": g, "d": d, "rare": rare, "one": 1.0}
    columns |= {
        "y": x + e - d / 3,
        "gain": e + 2 * d,
        "pay": np.exp(1.5 * e) * (1 - 0.6 * rare),
        "bent": x**2 + e,
        "curved": f < 1.5 * x**2 - 1,
        "event": e > 2,
        "zeros": np.maximum(e + 0.5, 0),
        "count": np.round(e),
        "heaped": np.where(row % 3 == 0, 0, z),
        "rounded": rounded,
        "jump": 3 * (rounded % 1 == 0) + e,
        "leap": 3 * (rounded % 1 == 0) + f,
        "steep": 30 * z + e,
        "sharp": 30 * z + f,
        "lonely": np.where(d & (row % 12 == 0), 0.5, np.round(8 * x)),
        "level": np.char.add("level ", generator.geometric(0.04, n).astype(str)),
        "w": np.exp(g),
        "school": row * 12 // n,
        "assigned": row * 12 // n < 6,
        "family": row // 2,
        "row": row,
        "wave": np.sin(2 * (x + z)) + e / 5,
        "ripple": np.sin(2 * (x + z)) + f / 5,
    }
    return pd.DataFrame(columns | {f"v{j}": generator.normal(size=n) for j in range(10)})


def many(count):
    return " + ".join(f"v{j}" for j in range(count))


def case(function, formula, *expected, n=400, **options):
    """Each of `expected` begins one of the call's decisions, as "step: choice"."""
    call = functools.partial(function, formula, **{"n_resamples": 39, "rng": 1} | options)
    return pytest.param(call, n, expected, id=f"{formula[:30]}, {expected[0]}")


def measures_and_growth(*arguments, **options):
    """These tables carry their decisions themselves."""
    fit = OUTCOMES(*arguments, **options)
    tables = fit.measures(), fit.qte(relative=True)
    return mock.Mock(decisions=pd.concat(pd.DataFrame(t.attrs["decisions"]) for t in tables))


def in_single_precision(*arguments, **options):
    with mock.patch("sdformula._adjustment.bases._COMPACT_FROM", 0):  # or millions of rows
        return CONDITIONAL(*arguments, **options)


def fit_test(formula, data, **options):
    return FIT(formula, data, restarts=1, **options).test(n_resamples=3, rng=1)


CASES = [
    case(
        DOMINANCE, "y ~ x + I(2 * x) | d", "weights: ignored", "terms: left out I(2", weights="one"
    ),
    case(
        DOMINANCE,
        "y ~ x | d",
        "scale of y",
        "term search: found",
        "draws: with a",
    ),
    case(
        DOMINANCE, "y ~ 1 | d", "regions: points", "regions: standard errors", "regions: t-ratios"
    ),
    case(DOMINANCE, "gain ~ x | d", "trimming: dropped", "checks for long tails: not", trim=0.3),
    case(
        DOMINANCE,
        "bent ~ x | curved",
        "propensity model: extended",
        "variance: sandwich",
        "leverage",
        population="treated",
    ),
    case(DOMINANCE, "bent ~ x | d", "regression: polynomials", estimator="imputation"),
    case(
        DOMINANCE,
        "pay ~ x | rare",
        "reassignment: the larger",
        "reassignment: draws times",
        order=2,
    ),
    case(
        DOMINANCE,
        "pay ~ 1 | rare",
        "reassignment: compared at",
        "reassignment: from",
        order=2,
        n=21_000,
    ),
    case(DOMINANCE, "y ~ 1 | assigned", "degrees of freedom: Student's t", cluster="school"),
    case(DOMINANCE, "y + e ~ 1", "block length", block_length="auto"),
    case(DOMINANCE, "zeros ~ 1 | d", "probabilities: left out", target="quantile"),
    case(DOMINANCE, "count ~ 1 | d", "target: distribution functions", target="quantile"),
    case(NON_DOMINANCE, "gain ~ 1 | d", "range: from", "standard errors: interpolated", n=8000),
    case(NON_DOMINANCE, "gain ~ 1 | d", "statistic: the smallest t-ratio", target="quantile"),
    case(NON_DOMINANCE, "one ~ 1 | d", "statistic: 0"),
    case(DOMINANCE, "y ~ x | d", "thresholds: 256", "standard errors: the adjustment's", n=6000),
    case(DOMINANCE, "y ~ x | d", "thinning", "regions: thinning", n=LARGE),
    case(DOMINANCE, "y ~ x | I(f < 2.5 * x)", "unseen rows", "variance: sandwich"),
    case(DOMINANCE, "y ~ x | d", "clusters: taken within", strata="rare", cluster="school"),
    case(DOMINANCE, "y ~ 1 | d", "strata: 1 centred", strata=np.minimum(np.arange(400), 1)),
    case(DOMINANCE, "y ~ lag(x) | d", "missing values: filled in", missing="indicator"),
    case(DOMINANCE, "y ~ x | d", "learner: its target", learner=PoissonRegressor()),
    case(sd.compare, "y ~ 1 | I(row % 3)", "1 and 2: degrees of freedom", cluster="school"),
    case(sd.study, "y + lag(e) ~ x | d", "missing values: a fit of its own", "subgroups: subg"),
    case(sd.study, "one ~ 1 | d", "statistic: 0"),
    case(sd.relation, "y ~ level | rounded", "tests: dependence alone", "terms: a marker"),
    case(sd.relation, "y ~ x", "thresholds: a window skips", n=LARGE),
    case(sd.study, "y ~ 1 | d", "verdicts: no direction", instrument="rare"),
    case(
        measures_and_growth,
        "I(count + 9) ~ 1 | d",
        "bounds of p90_p10",
        "intervals: widened",
        "standard errors: of the share below",
    ),
    case(
        INDEPENDENCE,
        "I(sin(9 * z) + e / 2) ~ I(sin(9 * z) + f / 2) | z",
        "term search: found spline",
    ),
    case(
        measures_and_growth,
        "y ~ 1 | d",
        "measures: theil left out",
        "standard errors: influence functions tabulated",
        "relative effects: none at",
        n=5000,
    ),
    case(
        sd.study,
        "count ~ 1 | I(~d & (f > -1))",
        "instrument: d = False is the offer",
        "validity: thresholds",
        "quantile bounds",
        instrument="d",
    ),
    case(OUTCOMES, "zeros ~ x | d", "uniform bands: widened", "quantile bounds"),
    case(OUTCOMES, "pay ~ 1 | rare", "reassignment: widens"),
    case(OUTCOMES, "event ~ 1 | d", "intervals for risks: Wilson's"),
    case(MOMENT, "I(3.3 - exp(1.2 * f)) ~ x", "skewness: draws stretched"),
    case(CONDITIONAL, "y ~ x | d", "propensity series: degree", "recentring", recenter="selective"),
    case(CONDITIONAL, "y ~ x | d", "regions: propensity model: fitted again", "regions: draws"),
    case(
        CONDITIONAL,
        "y ~ x + one | d",
        "terms: left out one",
        "terms: left out I(2",
        propensity="~ x + I(2 * x)",
    ),
    case(CONDITIONAL, "y ~ lonely | d", "propensity model: indicators", "rows: 18 carry no weight"),
    case(
        CONDITIONAL, "y ~ x | assigned", "degrees of freedom", "variance: draws", cluster="school"
    ),
    case(
        CONDITIONAL, "y ~ x + z | d", "index: fitted on", "index: bandwidth", index="mave", n=4100
    ),
    case(CONDITIONAL, "e ~ x + z | d", "grid: 256", "draws: neighbouring", n_directions=2, n=LARGE),
    case(in_single_precision, "e ~ x | d", "precision: single"),
    case(SCAN, "y ~ x + z | d", "thresholds", "subgroups: windows", "subgroups: pairs"),
    case(SCAN, "y ~ x + level | d", "subgroups: none for", "term search: products", n=2000),
    case(SCAN, "y ~ x + C(row % 70) | d", "subgroups: no pairs with", n=9000),
    case(SCAN, "I(e - d * (0.4 * (x < 0.5) + (abs(x) < 0.6))) ~ x | d", "regions: neigh", n=6000),
    case(SCAN, "gain ~ x | d", "moment selection", "standard errors: a third from"),
    case(
        SCAN,
        "pay ~ x | d",
        "standard errors: from 384",
        "z-scores",
        target="mean",
        cluster="family",
    ),
    case(MONOTONE, "y ~ x", "calibration: simulation", "bandwidth: from 1/2"),
    case(MONOTONE, "y ~ w", "windows", bandwidth=1),
    case(MONOTONE, "event ~ x", "calibration: permutation", "windows: near rows", n=5000),
    case(MONOTONE, "y ~ I(x * (row > 39)) | I(row > 39)", "levels: left out"),
    case(
        MONOTONE,
        "y ~ x | z + level",
        "subgroups: the 6",
        "draws: signs shared",
        weights="w",
        n=1500,
    ),
    case(MONOTONE, "y ~ x", "thinning", "draws: raised by", n=LARGE),
    case(MONOTONE, "event ~ x", "draws: tables of counts", n=LARGE),
    case(INDEPENDENCE, "one ~ x", "statistic: 0"),
    case(
        INDEPENDENCE,
        "y ~ e | z",
        "clusters: ignored",
        "method: residual",
        "neighbours",
        cluster="row",
    ),
    case(INDEPENDENCE, "y ~ e | z", "points: 2,000", "draws: signs shared", n=2100),
    case(INDEPENDENCE, "jump ~ leap | rounded", "neighbours: 3 heaps of rounded", n=900),
    case(INDEPENDENCE, "steep ~ sharp | z", "neighbours: 5", method="residual"),
    case(
        INDEPENDENCE,
        "zeros ~ d | heaped",
        "rectangles: d matched",
        "rectangles: a window",
        method="rectangle",
    ),
    case(INDEPENDENCE, "e ~ f | x + z", "draws: the bootstrap's normal limit", n=LARGE, points=200),
    case(
        INDEPENDENCE, "y ~ count | z", "method: series", "features: degrees up to 12", weights="w"
    ),
    case(SERIES, f"{many(10)} ~ level | x + z + e", "products: none along", n=800),
    case(SERIES, "wave ~ ripple | x + z + g", "term search: found a curve", n=2000),
    case(
        SERIES,
        "I(exp(x + z + g) + e) ~ f | I(exp(x)) + I(exp(z)) + w",
        "term search: found log",
        n=1000,
    ),
    case(FIT, "y ~ x", "covariance: sandwich", "leverage", cluster="family"),
    case(
        FIT,
        f"y ~ {many(6)}",
        "bootstrap",
        "measure: margins",
        n=2100,
        covariance="bootstrap",
        n_resamples=2,
    ),
    case(FIT, "y ~ x + z", "neighbours: 10", model="index", n=100, n_resamples=3),
    case(fit_test, f"y ~ {many(6)}", "draws: a search stops", n=80),
]


def run(call, n):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sd.SDFormulaWarning)
        return call(sample(n))


@pytest.mark.parametrize(("call", "n", "expected"), CASES)
@pytest.mark.slow
def test_a_decision_is_in_the_record(call, n, expected):
    found = [f"{step}: {choice}" for step, choice, _ in run(call, n).decisions.to_numpy()]
    for start in expected:
        assert any(each.startswith(start) for each in found), found


def places():
    """Every call of `decide` in the package, as its file and its first line."""
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "decide":
                yield path, node.lineno


def reported(call, n):
    """The places whose decisions are in the call's result, with those decisions."""
    taken, current = {}, record.current

    def watching():
        if (frame := sys._getframe(1)).f_code.co_name == "decide":
            place = Path(frame.f_back.f_code.co_filename), frame.f_back.f_lineno
            taken[place, frame.f_locals["choice"], frame.f_locals["reason"]] = None
        return current()

    with mock.patch.object(record, "current", watching):
        rows = {
            (choice, reason): step for step, choice, reason in run(call, n).decisions.to_numpy()
        }
    return {place: (rows[a, b], a) for place, a, b in taken if (a, b) in rows}


@pytest.mark.slow
def test_the_cases_force_every_decision_that_the_package_can_take():
    forced = {place for each in CASES for place in reported(*each.values[:2])}
    assert sorted(set(places()) - forced) == []
