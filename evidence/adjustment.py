"""Level, coverage and power of the adjustments for covariates, and agreement with DoubleML."""

import functools

import numpy as np

import sdformula as sd
from sdformula.datasets import savings
from tools.tables import Table, Unavailable, percent, table

from . import selection_designs as designs
from .independence import some
from .studies import rejection_rate, study, unwarned

DECILES = np.arange(1, 10) / 10
SAVINGS = "assets ~ income + age + family + married + male + ira | eligible"
#: Grids keep the large samples affordable; the adjustment does not depend on them.
QUICK = {"n_resamples": 199, "grid": 40}
GRIDS = "Tests use 199 draws and `grid=40`, the conditional one with 4 directions."
MISSED = list(designs.DESIGNS)[:-2]


def title(design):
    return design.__name__.replace("_", " ").capitalize()


def covers(formula, data, **options):
    """Whether the uniform band of nine quantile effects holds zero."""
    effects = sd.potential_outcomes(formula, data, n_resamples=499, **options).qte(DECILES)
    return not ((effects["uniform_lower"] > 0) | (effects["uniform_upper"] < 0)).any()


def null_once(design, n, strength, generator):
    (formula, options), data = designs.DESIGNS[design], design(generator, n, strength)
    test = functools.partial(sd.dominance_test, formula, data, **QUICK, **options)
    conditional = sd.conditional_dominance_test(formula, data, n_directions=4, **QUICK, **options)
    results = test(), test(estimator="doubly_robust"), conditional
    return [*(each.pvalue <= 0.05 for each in results), covers(formula, data, **options)]


def null_rates(options, design, n, strength, count):
    """How often the linear logit and the three tests reject, and how often the band covers."""
    (formula, arguments), name = designs.DESIGNS[design], f"{design.__name__} {n}"
    simulate = functools.partial(design, n=n, strength=strength)
    test = functools.partial(sd.dominance_test, propensity="logit", **arguments)
    linear = rejection_rate(test, formula, simulate, options.replications(200), name, **QUICK)
    once = functools.partial(null_once, design, n, strength)
    return [linear, *study(options, name, options.replications(count), once).mean(axis=0)]


@table("simulations")
def level(options):
    cases, rows = [(500, 1, 1000), (500, 0.3, 1000), (5000, 1, 400), (5000, 0.1, 400)], []
    for n, strength, count in some(options, cases):
        found = [null_rates(options, each, n, strength, count) for each in some(options, MISSED)]
        ends = zip(np.min(found, axis=0), np.max(found, axis=0), (0, 1, 1, 1, 1), strict=True)
        ranges = (f"{percent(low, k)}\N{EN DASH}{percent(high, k)}" for low, high, k in ends)
        rows.append([f"{n:,}", strength, *ranges])
    tests = '`"logit"`', "Default", "Doubly robust", "Conditional"
    note = (
        "The lowest and the highest of nine designs. Each has 1,000 samples of 500 rows or 400 of "
        f"5,000, and 200 for the logit. {GRIDS}"
    )
    return Table(("n", "Strength", *tests, "Coverage"), rows, note)


@table("simulations")
def power(options):
    count, rows = options.replications(1000), []
    for design in (designs.linear, designs.linear_with_curved_outcome):
        formula = designs.DESIGNS[design][0]

        def once(generator, design=design, formula=formula):
            data, seed = design(generator, 500, effect=-0.25), generator.integers(2**31)
            test = functools.partial(sd.dominance_test, formula, data, rng=seed, **QUICK)
            results = test(propensity="logit"), test(), test(estimator="doubly_robust")
            return [
                *(each.pvalue <= 0.05 for each in results),
                not results[1].settings["added_terms"],
            ]

        shares = study(options, design.__name__, count, once).mean(axis=0)
        rows.append([title(design), *(percent(share) for share in shares)])
    columns = "Design", '`"logit"`', "Default", "Doubly robust", "Default kept the logit"
    return Table(
        columns, rows, f"n = 500, an effect of -0.25; {count:,} samples, the same for each."
    )


@table("simulations")
def learners(options):
    count, rows = options.replications(150), []
    for design in MISSED[: 1 if options.quick else 3]:

        def once(generator, design=design):
            data = design(generator, 1000)
            test = functools.partial(
                sd.dominance_test, designs.DESIGNS[design][0], data, learner="boosting", **QUICK
            )
            return [test(estimator=each).pvalue <= 0.05 for each in ("ipw", "doubly_robust")]

        shares = study(options, design.__name__, count, once).mean(axis=0)
        rows.append([title(design), *(percent(share) for share in shares)])
    note = f'`learner="boosting"`, n = 1,000; {count} samples.'
    return Table(("Design", "Weighting", "Doubly robust"), rows, note)


def lightgbm_pair():
    import lightgbm

    shared = {
        "n_estimators": 300,
        "learning_rate": 0.05,
        "num_leaves": 10,
        "verbose": -1,
        "n_jobs": 1,
    }
    return lightgbm.LGBMRegressor(**shared), lightgbm.LGBMClassifier(**shared)


def doubleml_savings(data, treatment, instrument=None):
    """The package DoubleML, seeded, and the 401(k) data in its form."""
    try:
        import doubleml
    except ImportError:
        raise Unavailable("needs DoubleML") from None
    covariates = SAVINGS.partition("~ ")[2].partition(" |")[0].split(" + ")
    np.random.seed(1)  # noqa: NPY002 (the peer draws from the global generator)
    columns = "assets", treatment, covariates
    return doubleml, doubleml.DoubleMLData(data.astype(float), *columns, z_cols=instrument)


def doubleml_qte(data, probs, variables=("eligible",), score="PQ"):
    """DoubleML's quantile effects with LightGBM, and the call's uniform band."""
    (doubleml, frame), learner = doubleml_savings(data, *variables), lightgbm_pair()[1]
    with unwarned():
        fit = doubleml.DoubleMLQTE(frame, learner, learner, probs, n_folds=5, score=score).fit()
    return fit, fit.bootstrap(n_rep_boot=999).confint(joint=True)


@table("simulations")
def against_doubleml(options):
    data, probs = (savings()[::20], DECILES[4:5]) if options.quick else (savings(), DECILES)
    theirs = doubleml_qte(data, probs)[0]
    columns = [[f"{b:.2f} ({se:.2f})" for b, se in zip(theirs.coef, theirs.se, strict=True)]]
    for learner in (None, lightgbm_pair()):
        fit = sd.potential_outcomes(
            SAVINGS, data, estimator="doubly_robust", learner=learner, rng=1
        )
        ours = fit.qte(probs)[["estimate", "se"]].to_numpy()
        columns.append([f"{b:.2f} ({se:.2f})".replace(" (nan)", "") for b, se in ours])
    heads = "Probability", "DoubleML", "Selected series", "Same learner"
    note = (
        "Effects in thousands of dollars, with standard errors; ours have none where a quantile "
        "falls on zero assets, a mass point."
    )
    return Table(heads, list(zip(probs, *columns, strict=True)), note)
