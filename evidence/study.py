"""The level and the power of a study, beside the simple tests that a user would otherwise run."""

from functools import partial

import numpy as np
from scipy import stats
from scipy.special import softmax

import sdformula as sd
from tools.tables import Table, percent, table

from . import scan, trust
from .adjustment import DECILES
from .studies import study

DRAWS = 199
#: Each finding that can be false, with the method of the trust table whose null makes it so.
FINDINGS = {
    "Mean": "Mean",
    "Worse, order 1": "Order 1",
    "Better, order 1": "Independent",
    "Worse, order 2": "Order 2",
    "Better, order 2": "Independent",
    "Band": "Band",
    "Subgroup": "Independent",
}
NULLS = {
    name: null
    for section in trust.SECTIONS.values()
    for name, null in section.items()
    if "|" in null.formulas.get("groups", "")
}


def shown(formula, data, **options):
    """Whether each of FINDINGS is made at 5% for any outcome or arm, and whether it warns."""
    try:
        found = sd.study(formula, data, n_resamples=DRAWS, **options)
    except sd.DataError:
        return [np.nan] * len(FINDINGS) + [1]
    orders = (found.dominance(order)[["pvalue_worse", "pvalue_better"]] for order in (1, 2))
    band = found.qte(DECILES)
    return [
        (found.effects()["adjusted_pvalue"] <= 0.05).any(),
        *(each for pvalues in orders for each in (pvalues <= 0.05).any()),
        len(band) and ((band["uniform_lower"] > 0) | (band["uniform_upper"] < 0)).any(),
        len(found.subgroups()) > 0,
        bool(found.warnings),
    ]


def false_findings(null):
    """Those of FINDINGS that are false in this design."""
    alike = "Lorenz" in null.only
    false = [name for name, method in FINDINGS.items() if alike or method in null.only]
    return [name for name in false if FINDINGS[name] not in null.without]


def false_rates(options, name, null, count):
    """The rates of FINDINGS and of warnings, with the covariates that the design has."""

    def once(generator):
        return shown(null.formulas["given"], null.simulate(generator), **null.options)

    return np.nanmean(study(options, name, count, once), axis=0)


def several(generator, n=600, arms=3, clustered=False):
    """Four related outcomes of different kinds, one with gaps, in arms that x helps to choose."""
    g = np.arange(n) // (6 if clustered else 1)
    x, shared, chance = (
        generator.normal(size=n)[g],
        generator.normal(size=n),
        generator.random(n)[g],
    )
    chances = softmax(np.outer(x, np.linspace(-0.4, 0.4, arms)), axis=1)
    a, b, c, e = x / 2 + (shared + generator.normal(size=(4, n)) + generator.normal(size=n)[g]) / 2
    a[generator.random(n) < 0.05] = np.nan
    data = {
        "a": a,
        "b": np.exp(b) * (b > -0.5),
        "c": c > 0.8,
        "e": generator.poisson(np.exp(e / 2)),
    }
    return data | {"x": x, "g": g, "d": (chance[:, None] > chances.cumsum(axis=1)).sum(axis=1)}


def _family(options=None, **design):
    formulas = dict.fromkeys(("groups", "given"), "a + b + c + e ~ x | d")
    return trust.Null(partial(several, **design), formulas, options or {}, without=("Band",))


NULLS |= {
    "Four outcomes, two arms": _family(arms=2),
    "Four outcomes, four arms": _family(arms=4, n=800),
    "Four outcomes, three arms, 100 clusters": _family({"cluster": "g"}, clustered=True),
}


@table("simulations")
def level(options):
    count, rows = options.replications(300), []
    for name, null in list(NULLS.items())[: 1 if options.quick else None]:
        rates, false = false_rates(options, name, null, count), false_findings(null)
        if any(rate > trust.LIMIT for rate, k in zip(rates, FINDINGS, strict=False) if k in false):
            rates = (rates + 2 * false_rates(options, f"{name}, again", null, 2 * count)) / 3
        cells = (trust.cell(rates[j], 0) * (each in false) for j, each in enumerate(FINDINGS))
        rows.append([name, *cells, percent(rates[-1], 0)])
    note = (
        f"{count} samples of each design, and {2 * count} more where a rate was above 7.5. Each "
        "study adjusts for the design's covariates, or for x. The mean's interval misses as often "
        "as its test rejects."
    )
    return Table(("Null design", *FINDINGS, "Warned"), rows, note)


def predictable(generator, n=400):
    """The covariate explains 80% of the outcome, and everyone loses a little."""
    (x, noise), d = generator.normal(size=(2, n)), generator.integers(2, size=n)
    return {"x": x, "d": d, "y": (2 * x + noise) / 5**0.5 - 0.11 * d}


def disaster(generator, n=1000):
    (x, noise), d = generator.normal(size=(2, n)), generator.integers(2, size=n)
    return {"x": x, "d": d, "y": x / 2 + noise + d * (0.3 - 3.3 * (generator.random(n) < 0.06))}


def halving(generator, n=4000):
    x, d = generator.random(n), generator.integers(2, size=n)
    return {"x": x, "d": d, "y": generator.lognormal(0, 1.5, n) / (1 + d * (x < 0.25))}


UNEQUAL = partial(scan.trial, n=3000, effect=lambda x: 0.3 + 0.6 * (x[0] > 0.67), wide=True)
HARM = {
    "Everyone a little; x explains 80%": predictable,
    "6% at random a lot; the rest gain": disaster,
    "A quarter, whose log-normal outcome is halved": halving,
    **{name: scan.harmed(name) for name in scan.HARM},
    "Nobody; a quarter gain three times as much": UNEQUAL,
}


def simple_tests(data, covariates):
    """One-sided p-values for harm: Welch, least squares with HC2 errors, Wilcoxon and KS."""
    y, d = data["y"], data["d"]
    x, groups = np.column_stack([np.ones(len(y)), d, *covariates]), (y[d == 1], y[d == 0])
    solution = np.linalg.pinv(x)
    residuals = (y - x @ (solution @ y)) / np.sqrt(1 - np.einsum("ij,ji->i", x, solution))
    return [
        stats.ttest_ind(*groups, equal_var=False, alternative="less").pvalue,
        stats.norm.cdf(solution[1] @ y / np.linalg.norm(solution[1] * residuals)),
        stats.mannwhitneyu(*groups, alternative="less").pvalue,
        stats.ks_2samp(*groups, alternative="greater", method="asymp").pvalue,
    ]


def found_harm(simulate, generator):
    data = simulate(generator)
    names = [name for name in data if name[0] == "x"]
    found = sd.study(f"y ~ {' + '.join(names)} | d", data, n_resamples=DRAWS)
    findings, worse = (
        set(found.subgroups()["finding"]),
        found.dominance()["pvalue_worse"][0] <= 0.05,
    )
    simple = np.array(simple_tests(data, [data[name] for name in names])) <= 0.05
    return [worse, "lost" in findings, any("average" in each for each in findings), *simple]


@table("simulations")
def power(options):
    count, rows = options.replications(400), []
    for name, simulate in list(HARM.items())[: 1 if options.quick else None]:
        rates = study(options, name, count, partial(found_harm, simulate)).mean(axis=0)
        rows.append([name, *(percent(each, 0) for each in rates)])
    ours = "Worse", "Lost", "Unlike the average"
    note = (
        f"{count} samples. The first three columns are a study's: `pvalue_worse` at order 1, and "
        "its subgroups. The others are one-sided tests for harm, on the same samples."
    )
    return Table(("Harmed", *ours, "Welch", "Least squares", "Wilcoxon", "KS"), rows, note)
