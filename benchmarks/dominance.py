"""The speed of `dominance_test`, `potential_outcomes` and `compare`."""

import functools

import numpy as np
from scipy.special import expit

import sdformula as sd
from tools.tables import Table, Unavailable, table

from .measure import COLUMNS, duration, row, seconds

COVARIATES = [f"x{j}" for j in range(10)]
ADJUSTED = f"y ~ {' + '.join(COVARIATES)} | treat"


def confounded(n):
    generator = np.random.default_rng(0)
    x = generator.normal(size=(len(COVARIATES), n))
    index = x.sum(axis=0) / np.sqrt(len(x))
    return {
        **dict(zip(COVARIATES, x, strict=True)),
        "y": index + generator.normal(size=n),
        "treat": generator.random(n) < expit(index / 2),
    }


@table("benchmarks")
def against_pysdtest(options):
    try:
        import pysdtest
    except ImportError:
        raise Unavailable("needs PySDTest") from None
    n, draws = (50, 19) if options.quick else (1000, 999)
    y, treat = np.random.default_rng(0).normal(size=2 * n), np.arange(2 * n) < n
    peer = pysdtest.test_sd(y[treat], y[~treat], 100, 1, "bootstrap", nboot=draws, quiet=True)
    theirs = seconds(peer.testing, 1)
    test = functools.partial(
        sd.dominance_test, "y ~ 1 | treat", {"y": y, "treat": treat}, n_resamples=draws, rng=1
    )
    rows = []
    for name, workers in (("default threads", None), ("one thread", 1)):
        ours = seconds(functools.partial(test, workers=workers), 10)
        detail = f"{duration(theirs)} against {duration(ours)}"
        measure = f"Speed against PySDTest's `test_sd`, {name}"
        rows.append(row(measure, theirs / ours, "x", detail))
    note = (
        f"No covariates, {n:,} rows a group, {draws} draws. PySDTest bootstraps at 100 thresholds; "
        f"`dominance_test` uses all {2 * n:,}."
    )
    return Table(COLUMNS, rows, note)


@table("benchmarks")
def default_calls(options):
    n = 200 if options.quick else 10_000
    data = confounded(n)
    data["region"] = np.arange(n) % 5
    calls = {
        "`dominance_test`, no covariates": lambda: sd.dominance_test("y ~ 1 | treat", data),
        "`dominance_test`, paired": lambda: sd.dominance_test("y + x0 ~ 1", data),
        "`dominance_test`, ten covariates": lambda: sd.dominance_test(ADJUSTED, data),
        "`potential_outcomes` and `cdf`, ten covariates": (
            lambda: sd.potential_outcomes(ADJUSTED, data).cdf()
        ),
        "`potential_outcomes` and `qte`, ten covariates": (
            lambda: sd.potential_outcomes(ADJUSTED, data).qte()
        ),
        "`compare`, five groups": lambda: sd.compare("y ~ 1 | region", data),
    }
    rows = [
        (name, duration(seconds(call, 1 if options.quick else 3))) for name, call in calls.items()
    ]
    return Table((f"Default call, {n:,} rows", "Time"), rows)
