"""The speed of `dominance_test` beside PySDTest."""

import functools

import numpy as np

import sdformula as sd
from tools.tables import Table, Unavailable, table

from .measure import COLUMNS, duration, row, seconds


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
