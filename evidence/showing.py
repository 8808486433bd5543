"""Evidence for dominance, the regions of `dominance_test`, means, and discrete quantiles."""

from functools import partial

import numpy as np
from scipy import stats

import sdformula as sd
from tools.tables import Table, percent, table

from . import sampling_designs as designs
from .independence import some
from .studies import rejection_rate, study

GROUPS = "y ~ 1 | d"


def shifted(generator, shift, treated=500, controls=500):
    """Standard normal outcomes, to which treatment adds ``shift(y)``."""
    y, d = generator.normal(size=treated + controls), np.repeat([1, 0], [treated, controls])
    return {"y": y + d * shift(y), "d": d}


def touching(at, **sizes):
    """The treated are clearly better off, except at one outcome."""
    return partial(shifted, shift=lambda y: 0.8 * np.minimum(np.abs(y - at), 1), **sizes)


def touching_in(simulate):
    """The same at 0, in a design in which treatment has no effect."""

    def touched(generator):
        data = simulate(generator)
        return data | {"y": data["y"] + data["d"] * 0.8 * np.abs(data["y"])}

    return touched


def selected(generator, n=1000):
    x, noise = generator.normal(size=(2, n))
    return {"x": x, "y": x / 2 + noise, "d": x + generator.logistic(size=n) > 0}


def two_laws(dominant, other, sizes):
    def simulate(generator):
        y = [
            law.rvs(n, random_state=generator)
            for law, n in zip((dominant, other), sizes, strict=True)
        ]
        return {"y": np.concatenate(y), "d": np.repeat([1, 0], sizes)}

    return simulate


def mean_one(spread):
    return stats.lognorm(spread, scale=np.exp(-(spread**2) / 2))


INNER = {"y_range": (-1, 1)}
NON_DOMINANCE = {
    "Null: the curves touch at the median": (touching(0), GROUPS, INNER),
    "Null: they touch at the end of the range": (touching(-1), GROUPS, INNER),
    "Null: the same with 40 and 1,000 rows": (
        touching(-1, treated=40, controls=1000),
        GROUPS,
        INNER,
    ),
    "Null: quantiles that touch": (touching(0), GROUPS, {"target": "quantile"}),
    "Null: touching, confounded": (touching_in(selected), "y ~ x | d", INNER),
    "Null: touching, 10 of 60 clusters": (
        touching_in(designs.schools),
        GROUPS,
        INNER | {"cluster": "g"},
    ),
    "Null: touching, informative weights": (
        touching_in(designs.survey),
        GROUPS,
        INNER | {"weights": "w"},
    ),
    "Null: equal at order 2, one threshold": (
        partial(shifted, shift=np.zeros_like),
        GROUPS,
        {"order": 2, "y_range": (0, 0)},
    ),
    "Null: order 2, equal log-normal means, 500 and 100 rows": (
        two_laws(mean_one(0.5), mean_one(1), (500, 100)),
        GROUPS,
        {"order": 2, "y_range": (0.5, 1000)},
    ),
    "Null: the same with a far longer tail, and 60 rows": (
        two_laws(mean_one(0.2), mean_one(1.5), (500, 60)),
        GROUPS,
        {"order": 2, "y_range": (0.8, 1000)},
    ),
    "Null: Lorenz curves that touch, Pareto 4, 200 rows a group": (
        two_laws(stats.pareto(4), stats.lognorm(0.3579), (200, 200)),
        GROUPS,
        {"target": "lorenz"},
    ),
    "Null: the same, Pareto 2.5": (
        two_laws(stats.pareto(2.5), stats.lognorm(0.6108), (200, 200)),
        GROUPS,
        {"target": "lorenz"},
    ),
    "Lorenz curves, log-normal with spreads 0.6 and 0.8": (
        two_laws(mean_one(0.6), mean_one(0.8), (500, 500)),
        GROUPS,
        {"target": "lorenz"},
    ),
    "A shift of 0.4": (partial(shifted, shift=lambda y: 0.4), GROUPS, INNER),
    "A shift of 0.4, order 2": (
        partial(shifted, shift=lambda y: 0.4),
        GROUPS,
        INNER | {"order": 2},
    ),
}


@table("simulations")
def non_dominance(options):
    count, rows = options.replications(600), []
    for name, (simulate, formula, arguments) in some(options, NON_DOMINANCE.items()):
        share = rejection_rate(
            sd.dominance_test, formula, simulate, count, name, null="non-dominance", **arguments
        )
        rows.append([name, percent(share)])
    note = f"{count} samples, with 500 rows a group unless stated."
    return Table(("Design", "Rejects"), rows, note)


def loss_in_the_tail(y):
    return -0.8 * (y < -1.6)


@table("simulations")
def regions(options):
    tail = partial(shifted, shift=loss_in_the_tail, treated=1000, controls=1000)
    cases = {
        "No effect": (partial(shifted, shift=np.zeros_like), {}),
        "No effect, 1,000 and 40 rows": (partial(designs.two_sizes, treated=1000, controls=40), {}),
        "No effect, 10 of 60 clusters": (designs.schools, {"cluster": "g"}),
        "No effect, weights up to 20": (partial(designs.survey, least=0.05), {"weights": "w"}),
        "A loss for the lowest 5%, 1,000 rows a group": (tail, {}),
    }
    count, rows = options.replications(400), []
    for name, (simulate, design) in some(options, cases.items()):

        def once(generator, simulate=simulate, design=design):
            result = sd.dominance_test(GROUPS, simulate(generator), n_resamples=199, **design)
            true = result.regions()["outcome_high"] < (-1.6 if simulate is tail else -np.inf)
            return (~true).any(), true.any(), result.pvalue <= 0.05

        rows.append([name, *(percent(s) for s in study(options, name, count, once).mean(axis=0))])
    columns = "Design", "A false region", "A true region", "The test rejects"
    return Table(columns, rows, f"{count} samples.")


def band_covers(laws, generator, n=300):
    """Whether the band holds all the true quantile effects between two discrete laws."""
    probs, d = np.arange(1, 10) / 10, np.repeat([1, 0], n)
    y = np.concatenate([law.rvs(n, random_state=generator) for law in laws])
    band = sd.potential_outcomes(GROUPS, {"y": y, "d": d}, n_resamples=99).qte(probs)
    truth = laws[0].ppf(probs) - laws[1].ppf(probs)
    return [((band["uniform_lower"] <= truth) & (truth <= band["uniform_upper"])).all()]


def no_difference(simulate, design, curve, generator, **options):
    fit = sd.potential_outcomes(GROUPS, simulate(generator), n_resamples=199, **design)
    band = getattr(fit, curve)(**options).query("curve == 'difference'")
    return [(band["uniform_lower"] * band["uniform_upper"] <= 0).all()]


@table("simulations")
def coverage(options):
    small = partial(designs.two_sizes, treated=40, controls=1000)
    cases = {
        "`qte()`, Poisson counts": partial(band_covers, (stats.poisson(3), stats.poisson(2.5))),
        "`qte()`, scores out of 40": partial(
            band_covers, (stats.binom(40, 0.6), stats.binom(40, 0.5))
        ),
        "`mean()`, 40 and 1,000, log-normal": partial(no_difference, small, {}, "mean"),
        "`mean()`, 40 and 1,000, a 3% event": partial(
            no_difference, partial(small, shape="rare"), {}, "mean"
        ),
        "`mean()`, 10 of 60 clusters": partial(
            no_difference, designs.schools, {"cluster": "g"}, "mean"
        ),
        "`cdf()`, 10 of 60 clusters": partial(
            no_difference, designs.schools, {"cluster": "g"}, "cdf"
        ),
        "`cdf(order=2)`, 40 and 1,000, log-normal": partial(
            no_difference, small, {}, "cdf", order=2
        ),
        "`cdf(order=2)`, 40 and 1,000, log-normal losses": partial(
            no_difference, partial(small, shape="losses"), {}, "cdf", order=2
        ),
        "`lorenz()`, 40 and 1,000, log-normal": partial(no_difference, small, {}, "lorenz"),
    }
    count = options.replications(300)
    rows = [
        [name, percent(study(options, name, count, once).mean())]
        for name, once in some(options, cases.items())
    ]
    return Table(("The difference's 95% band", "Covers"), rows, f"{count} samples.")
