"""The conditional dominance test against a loop over SciPy's isotonic regression, and `pava`."""

from functools import partial

import numpy as np
from scipy.optimize import isotonic_regression

import sdformula as sd
from tools.tables import Options, Table, table

from .measure import COLUMNS, duration, in_turn, row, seconds

DRAWS = 999
PAIRED, GROUPS = "y1 + y2 ~ x", "y1 ~ x | d"


def sample(n):
    rng = np.random.default_rng(0)
    y1, y2, x = rng.normal(size=(3, n))
    return {"y1": y1, "y2": y2, "x": x, "d": rng.random(n) < 0.5}


def prepare(n, formula=PAIRED, draws=DRAWS, grid="auto", **options):
    test = sd.conditional_dominance_test
    return partial(test, formula, sample(n), n_resamples=draws, grid=grid, rng=1, **options)


def scipy_loop(data, multipliers):
    """One statistic: update the slopes at each threshold, and fit them with SciPy."""
    n = len(multipliers)
    ranks = np.tile(data["x"].argsort().argsort(), 2)
    kinks = np.concatenate([multipliers, -multipliers])
    widths = np.append(np.ones(n - 1), 0.5) / n
    slopes, best = np.zeros(n), 0.0
    for event in np.concatenate([data["y1"], data["y2"]]).argsort():
        slopes[ranks[event] :] += kinks[event]
        # The majorant's slopes; the knot at 0 adds a first half-step of slope 0.
        steps, lengths = np.append(0.0, slopes), np.append(0.5 / n, widths)
        fit = isotonic_regression(steps, weights=lengths, increasing=False).x
        best = max(best, np.cumsum((fit - steps) * lengths).max())
    return best / np.sqrt(n)


@table("benchmarks")
def exact(options: Options) -> Table:
    rows = []
    draws = 9 if options.quick else DRAWS
    for n in (50,) if options.quick else (1000, 10_000):
        call = partial(prepare, n, draws=draws, grid="exact")
        loop = partial(scipy_loop, sample(n), np.ones(n))
        np.testing.assert_allclose(loop(), call()().statistic, rtol=1e-9)
        baseline, paired = seconds(loop, 2) * (draws + 1), seconds(call())
        detail = f"{duration(paired)} against {duration(baseline)}"
        rows.append(row(f"Speed-up, n = {n:,}", baseline / paired, "x", detail))
        others = {
            "Two groups": call(formula=GROUPS),
            "Order 2": call(order=2),
            "The mean": call(target="mean"),
        }
        for name, other in others.items():
            time = seconds(other, 2)
            measure = f"{name}, time over the paired test's, n = {n:,}"
            rows.append(row(measure, time / paired, "x", detail=duration(time)))
        one, two = in_turn(call(workers=1), call(workers=2), 8 if n > 1000 else 20)
        detail = f"{duration(two)} against {duration(one)}"
        rows.append(row(f"Two threads over one, n = {n:,}", one / two, "x", detail))
    return Table(COLUMNS, rows)


@table("benchmarks")
def pava(options: Options) -> Table:
    n = 1000 if options.quick else 1_000_000
    rng = np.random.default_rng(0)
    noise, weights = rng.normal(size=n), rng.uniform(0.5, 2, n)
    rows = []
    for name, y, w in (
        ("noise", noise, None),
        ("a noisy trend", noise + np.linspace(0, 5, n), None),
        ("a noisy trend, weighted", noise + np.linspace(0, 5, n), weights),
        ("sorted values", np.sort(noise), None),
    ):
        scipys = partial(isotonic_regression, y, weights=w)
        ours, theirs = in_turn(partial(sd.pava, y, w), scipys, 20)
        detail = f"{duration(ours)} against {duration(theirs)}"
        rows.append(row(f"`pava` speed-up over SciPy: {name}", theirs / ours, "x", detail))
    return Table(COLUMNS, rows)
