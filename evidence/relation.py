"""The level and the power of a relation, beside the tests that a user would otherwise run."""

from functools import partial

import numpy as np
from scipy import stats

import sdformula as sd
from tools.tables import Table, percent, table

from . import trust
from .studies import study

DRAWS, TESTS = 199, ("dependence", "rises", "falls")


def waves(generator, n=500, frequency=10):
    """Both sides follow a sine of a normal z, in whose tails neighbours are far apart."""
    z, e, f = generator.normal(size=(3, n))
    return {"z": z, "y": np.sin(frequency * z) + e / 2, "x": np.sin(frequency * z) + f / 2}


NULLS = {
    name: null
    for section in (*trust.SECTIONS.values(), trust.VARIABLES)
    for name, null in section.items()
    if "Independent" in null.methods()
    or ("Monotone" in null.methods() and "+" not in null.formulas["rising"].partition("|")[0])
}


def false_rates(options, name, null, count):
    """Of the three tests, and of warnings. Where y truly rises with x, only a fall is false."""
    unrelated = "Independent" in null.methods()
    formula = null.formulas["unrelated" if unrelated else "rising"]

    def once(generator):
        found = sd.relation(formula, null.simulate(generator), n_resamples=DRAWS, **null.options)
        tests = [getattr(found, each) if unrelated or each == "falls" else None for each in TESTS]
        return [*(test.pvalue <= 0.05 if test else np.nan for test in tests), bool(found.warnings)]

    return study(options, name, count, once).mean(axis=0)


@table("simulations")
def level(options):
    count, rows = options.replications(200), []
    for name, null in list(NULLS.items())[: 1 if options.quick else None]:
        rates = false_rates(options, name, null, count)
        if (rates[:3] > trust.LIMIT).any():
            rates = (rates + 3 * false_rates(options, f"{name}, again", null, 3 * count)) / 4
        cells = ("" if np.isnan(rate) else trust.cell(rate, 0) for rate in rates[:3])
        rows.append([name, *cells, percent(rates[3], 0)])
    note = f"{count} samples of each design, and {3 * count} more where a rate was above 7.5."
    return Table(("Null design", "Dependence", "Rises", "Falls", "Warned"), rows, note)


def shaped(outcome, generator, n=200, normal=False):
    x = generator.normal(size=n) if normal else generator.uniform(-1, 1, n)
    return {"x": x, "y": outcome(x, generator.normal(size=n), generator.choice([-1, 1], n))}


def two_controls(generator, n=500):
    a, b, e, f = generator.normal(size=(4, n))
    return {"a": a, "b": b, "y": (a + b) / 2**0.5 + e - 0.15 * f, "x": (a + b) / 2**0.5 + f}


def discrete_controls(generator, n=1000):
    data = shaped(lambda x, e, _: e - 0.12 * x, generator, n, normal=True)
    return data | {"a": generator.integers(2, size=n), "b": generator.integers(5, size=n)}


SHAPES = {
    "None": partial(shaped, lambda x, e, _: e),
    "A slope of -0.2": partial(shaped, lambda x, e, _: e - 0.2 * x, normal=True),
    "A circle": partial(shaped, lambda x, e, side: side * np.sqrt(1 - x**2) + 0.4 * e),
    "A cross": partial(shaped, lambda x, e, side: side * x + e / 2),
    "A fan": partial(shaped, lambda x, e, _: (3 + x) / 2 * e),
    "Four waves": partial(shaped, lambda x, e, _: np.sin(4 * np.pi * x) / 2 + e / 2),
}
FALLS = {
    "A slope of -0.2, 200 rows": SHAPES["A slope of -0.2"],
    "A hump, 500 rows": partial(shaped, lambda x, e, _: e - 2 * (x - 0.4) ** 2, n=500),
    "Two continuous controls, 500 rows": two_controls,
    "Two discrete controls, 1,000 rows": discrete_controls,
}


def _permuted(first, second, generator):
    """The p-value of two doubly centred matrices' inner product."""
    first, second = (
        m - m.mean(axis=0) - m.mean(axis=1)[:, None] + m.mean() for m in (first, second)
    )
    orders = (generator.permutation(len(first)) for _ in range(DRAWS))
    draws = [np.vdot(first, second.take(at, 0).take(at, 1)) for at in orders]
    return (1 + np.sum(draws >= np.vdot(first, second))) / (1 + DRAWS)


def peers(data, generator):
    """Spearman's test, HSIC at the median bandwidth, distance correlation and Chatterjee's xi."""
    x, y = data["x"], data["y"]
    distances = [np.abs(v - v[:, None]) for v in (x, y)]
    kernels = [np.exp(-((d / np.median(d[d > 0])) ** 2) / 2) for d in distances]
    xi = 1 - 3 * np.abs(np.diff(stats.rankdata(y[x.argsort()]))).sum() / (len(x) ** 2 - 1)
    return [
        stats.spearmanr(x, y).pvalue,
        *(_permuted(*matrices, generator) for matrices in (kernels, distances)),
        stats.norm.sf(xi * (len(x) / 0.4) ** 0.5),
    ]


@table("simulations")
def dependence(options):
    count, rows = options.replications(1000), []
    for name, simulate in list(SHAPES.items())[: 1 if options.quick else None]:

        def once(generator, simulate=simulate):
            data = simulate(generator)
            ours = sd.relation("y ~ x", data).dependence.pvalue
            return np.array([ours, *peers(data, generator)]) <= 0.05

        rows.append(
            [name, *(percent(p, 0) for p in study(options, name, count, once).mean(axis=0))]
        )
    heads = "Relation", "Spearman", "HSIC", "Distance correlation", "Chatterjee's xi"
    note = f"{count:,} samples of 200 rows, without controls. HSIC has the median bandwidth."
    return Table(("Dependence", *heads), rows, note)


def found_fall(simulate, generator):
    data = simulate(generator)
    formula, terms = ("y ~ x | a + b", ("x", "a", "b")) if "a" in data else ("y ~ x", ("x",))
    found = sd.relation(formula, data)
    defaults = (
        test(formula, data, n_resamples=DRAWS)
        for test in (sd.monotonicity_test, sd.conditional_independence_test)
    )
    x = np.column_stack([*(data[name] for name in terms), np.ones(len(data["y"]))])
    solution = np.linalg.pinv(x)
    t = (
        solution[0]
        @ data["y"]
        / np.linalg.norm(solution[0] * (data["y"] - x @ (solution @ data["y"])))
    )
    pvalues = [test.pvalue for test in (found.falls, found.dependence, *defaults)]
    return np.array([*pvalues, stats.norm.cdf(t)]) <= 0.05


@table("simulations")
def falls(options):
    count, rows = options.replications(500), []
    for name, simulate in list(FALLS.items())[: 1 if options.quick else None]:
        rates = study(options, f"Falls: {name}", count, partial(found_fall, simulate)).mean(axis=0)
        rows.append([name, *(percent(rate, 0) for rate in rates)])
    heads = "`falls`", "`dependence`", "`monotonicity_test`", "`conditional_independence_test`"
    note = f"{count} samples. Least squares is a one-sided test of the slope, with robust errors."
    return Table(("Fall", *heads, "Least squares"), rows, note)


@table("simulations")
def fast_waves(options):
    count, rows = options.replications(200), []
    for frequency in (10,) if options.quick else (10, 30, 50, 100):

        def once(generator, frequency=frequency):
            data, formula = waves(generator, frequency=frequency), "y ~ x | z"
            tests = (
                sd.conditional_independence_test(formula, data),
                sd.relation(formula, data).dependence,
            )
            return [
                [test.pvalue <= 0.05, test.pvalue <= 0.05 and not test.warnings] for test in tests
            ]

        rates = study(options, f"Waves {frequency}", count, once).mean(axis=0)
        rows.append([frequency, *map(percent, rates.ravel())])
    heads = "`conditional_independence_test`", "with no warning", "`dependence`", "with no warning"
    note = f"False rejections in {count} samples of 500 rows, where both sides follow sin(f z)."
    return Table(("f", *heads), rows, note)
