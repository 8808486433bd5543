"""Past 100,000 rows the draws come from a few of them. Do they match those from all the rows?"""

import contextlib
from functools import partial
from unittest import mock

import numpy as np
from scipy.special import expit

import sdformula as sd
from tools.tables import Table, table

from .independence import some
from .studies import unwarned

_THINNING = (
    "_sampling.thinning",
    "_monotonicity.draws",
    "_monotonicity.ties",
    "_independence.conditioning",
)
TESTS = {
    "Dominance": partial(sd.dominance_test, "y ~ 1 | d"),
    "With covariates": partial(sd.dominance_test, "y ~ x | t"),
    "Conditional": partial(sd.conditional_dominance_test, "y ~ x | t", grid=256),
    "Scan": partial(sd.conditional_dominance_test, "y ~ x | t", method="scan"),
    "Monotone": partial(sd.monotonicity_test, "y ~ x"),
    "Independent": partial(sd.conditional_independence_test, "y ~ x"),
}
#: With weights or clusters the last two tests take other methods, which use all the rows.
DESIGNS = {
    "Normal": ({}, {}),
    "An event of chance 0.002": ({"chance": 0.002}, {}),
    "Log-normal weights": ({}, {"weights": "w"}),
    "Clusters of 10": ({"shared": 0.7}, {"cluster": "g"}),
}


@contextlib.contextmanager
def all_rows():
    with contextlib.ExitStack() as stack:
        for module in _THINNING:
            stack.enter_context(mock.patch(f"sdformula.{module}.ALL_ROWS_UP_TO", np.inf))
        yield


def unrelated(n, chance=None, shared=0.0):
    """The outcome is noise. Group d is a random fifth of the clusters, and group t follows x."""
    generator, g = np.random.default_rng(n), np.arange(n) // 10
    x, y, w = generator.normal(size=(3, n))
    y += shared * generator.normal(size=n)[g]
    return {
        "y": generator.random(n) < chance if chance else y,
        "x": x,
        "d": generator.random(n)[g] < 0.2,
        "t": generator.random(n) < expit(x / 2),
        "w": np.exp(w),
        "g": g,
    }


def both_ways(test, data, draws, **design):
    """The results with the draws as they are, and with draws from all the rows."""
    with unwarned():
        thinned = test(data, n_resamples=draws, rng=1, **design)
        with all_rows():
            return thinned, test(data, n_resamples=draws, rng=2, **design)


@table("simulations")
def level(options):
    n, draws, rows = *((500, 19) if options.quick else (200_000, 1999)), []
    for name, (shape, design) in some(options, DESIGNS.items()):
        cells = [""] * len(TESTS)
        for j, test in enumerate(list(TESTS.values())[: 4 if design else None]):
            thinned, full = both_ways(test, unrelated(n, **shape), draws, **design)
            cells[j] = f"{100 * np.mean(full.null_distribution > thinned.critical_value()):.1f}"
        rows.append([name, *cells])
    note = (
        f"The percentage of draws from all {n:,} rows that exceed the 5% critical value of the "
        f"thinned draws. One sample of each design and {draws:,} draws each way, so ± 0.7."
    )
    return Table(("Design", *TESTS), rows, note)
