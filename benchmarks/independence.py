"""Conditional independence: speed against NumPy and causal-learn, and growth with the rows."""

import functools

import numpy as np

import sdformula as sd
from tools.tables import Table, Unavailable, table

from .measure import COLUMNS, duration, isolated, row, seconds

CALLS = {
    "`y ~ x | z`": (sd.conditional_independence_test, "y ~ x | z", {}),
    '`y ~ x | z`, `method="rectangle"`': (
        sd.conditional_independence_test,
        "y ~ x | z",
        {"method": "rectangle"},
    ),
    "`y ~ x | z + w`": (sd.conditional_independence_test, "y ~ x | z + w", {}),
    "`y ~ x | cell`": (sd.conditional_independence_test, "y ~ x | cell", {}),
    "`y ~ x`": (sd.conditional_independence_test, "y ~ x", {}),
    "Linear fit": (sd.fit_independence, "y ~ x + z", {}),
    "Index fit": (sd.fit_independence, "y ~ x + z", {"model": "index"}),
}


def sample(n):
    z, w, e, f = np.random.default_rng(0).normal(size=(4, n))
    return {"y": z + e, "x": z + f, "z": z, "w": w, "cell": np.digitize(z, [-0.7, 0, 0.7])}


def prepare(name, n):
    function, formula, options = CALLS[name]
    function(formula, sample(1000), n_resamples=2, rng=1, **options)  # imports are not timed
    return functools.partial(function, formula, sample(n), rng=1, workers=1, **options)


def boolean_matrices(data, half_width):
    """The rectangle statistic in plain NumPy: of the sample, and a function for one draw."""
    y, x, z = data["y"], data["x"], data["z"]
    n, generator = len(z), np.random.default_rng(0)
    distances = np.abs(z - z[:, None])
    in_z, nearest = distances <= half_width, np.argsort(distances, axis=1)[:, :10]
    size = in_z.sum(axis=1)

    def statistic(y, x):
        in_y, in_x = (y <= y[:, None]) & in_z, (x <= x[:, None]) & in_z
        counts = size * (in_y & in_x).sum(axis=1) - in_y.sum(axis=1) * in_x.sum(axis=1)
        return np.mean((counts / n**2) ** 2) * n

    def draw():
        donors = nearest[np.arange(n), generator.integers(0, 10, (2, n))]
        return statistic(y[donors[0]], x[donors[1]])

    return statistic(y, x), draw


@table("benchmarks")
def against_numpy(options):
    n = 200 if options.quick else 2000
    call = prepare('`y ~ x | z`, `method="rectangle"`', n)
    result = call()
    statistic, draw = boolean_matrices(sample(n), result.settings["rectangles"]["z"][0])
    np.testing.assert_allclose(statistic, result.statistic, rtol=1e-9)
    ours, theirs = seconds(call, 5), 999 * seconds(draw, 20)
    detail = f"{duration(ours)} against {duration(theirs)}"
    return Table(
        COLUMNS,
        [row("Rectangles against boolean matrices", theirs / ours, "x", detail)],
        f"n = {n:,}, one variable each, 999 draws, one thread. Ours is the whole call; NumPy's is "
        "999 times its fastest draw, with the sets of Z and the neighbours made beforehand.",
    )


@table("benchmarks")
def against_kci(options):
    try:
        from causallearn.utils.cit import CIT
    except ImportError:
        raise Unavailable("needs the causal-learn package") from None
    n = 200 if options.quick else 2000
    columns = np.column_stack([sample(n)[name] for name in "yxz"])
    theirs, rows = seconds(lambda: CIT(columns, "kci")(0, 1, [2]), 1), []
    for name in list(CALLS)[:2]:
        ours = seconds(prepare(name, n), 5)
        detail = f"{duration(ours)} against {duration(theirs)}"
        rows.append(row(f"{name} against KCI", theirs / ours, "x", detail))
    return Table(
        COLUMNS,
        rows,
        f"n = {n:,}. Ours is the whole test with 999 draws on one thread; causal-learn's is one "
        "call with its defaults.",
    )


@table("benchmarks")
def growth(options):
    small, rows = 1000 if options.quick else 10_000, []
    for name in list(CALLS)[: 1 if options.quick else None]:
        before = seconds(prepare(name, small), 2)
        after, megabytes = isolated(prepare, name, 10 * small)
        detail = f"{duration(before)} to {duration(after)}"
        rows.append(row(f"{name}: time", after / before, "x", detail))
        rows.append(row(f"{name}: memory", megabytes, " MB"))
    return Table(
        COLUMNS,
        rows,
        f"Default calls on one thread, from {small:,} to {10 * small:,} rows. Memory is the peak "
        "beyond the data at the larger size.",
    )
