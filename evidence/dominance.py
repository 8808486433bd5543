"""Donald and Hsu's (2014) tables, and the level, power and coverage of what is built on them."""

import functools
import itertools
from unittest import mock

import numpy as np
from scipy.special import expit, ndtr

import sdformula as sd
from sdformula._dominance.contrast import Contrast
from sdformula._dominance.draws import NullDraws
from sdformula._dominance.fit import fit_arms, read_rows
from sdformula._dominance.options import read_model, read_target
from sdformula._dominance.statistic import Norm
from sdformula._resampling import simulated_pvalue
from tools.tables import Table, Unavailable, rate, table

from .samples import paper_sample
from .studies import rejection_rate, unwarned

DRAWS = 199

WOOLDRIDGE = "age + I(age**2) + re74 + re75 + nodegree + married + black + hispanic"
_SQUARES = f"{WOOLDRIDGE} + education + I(education**2) + I(re74**2) + I(re75**2)"
DEHEJIA_WAHBA = f"{_SQUARES} + black:I(re74 == 0)"
FIRPO = f"{_SQUARES} + married:re74 + married:I(re74 == 0)"


def rejections(options, simulate, formula, replications=1000, **settings):
    """The rate of rejections at 5%, with its simulation error."""
    count = options.replications(replications)
    settings["workers"] = options.workers
    return rate(
        rejection_rate(sd.dominance_test, formula, simulate, count, 2014, **settings), count
    )


def method_note(replications=1000):
    return (
        f"Rejection rates at 5% ± simulation error: {replications:,} samples, {DRAWS} draws each."
    )


# The paper's tables


def paper_design(example, n, generator):
    """Examples 7.1, where the two distributions are equal, and 7.2, where the null is false."""
    x = 0.3 + 0.4 * generator.random(n)
    treat, (u0, u1) = generator.random(n) < x, generator.random((2, n))

    def bent(u, kink):
        return np.where(u <= kink, u**2 / kink, u)

    y0, y1 = (bent(u0, x), bent(u1, 1 - x)) if example == "7.1" else (u0, bent(u1, x))
    return {"y": np.where(treat, y1, y0), "x": x, "treat": treat}


@table("replication")
def table_1(options):
    printed = {
        (200, "7.1"): (0.058, 0.041),
        (200, "7.2"): (0.437, 0.451),
        (400, "7.1"): (0.055, 0.039),
        (400, "7.2"): (0.781, 0.816),
    }
    rows = []
    for (n, example), values in printed.items():
        row, simulate = [n, example], functools.partial(paper_design, example, n)
        for population, value in zip(("all", "treated"), values, strict=True):
            settings = {"population": population, "degree": 2 if n == 200 else 3}
            row += [rate(value, 1000), rejections(options, simulate, "y ~ x | treat", **settings)]
        rows.append(row)
    columns = "N", "Example", "All: printed", "All: ours", "Treated: printed", "Treated: ours"
    return Table(columns, rows, method_note())


def application(options, sample, population, printed):
    data = paper_sample(options, sample)
    data = data.assign(y=data["re78"] / data["re78"].max())
    draws, rows = 19 if options.quick else 9999, []
    for name, (terms, values) in printed.items():
        for (dominant, order), value in zip(itertools.product((1, 0), (1, 2)), values, strict=True):
            with unwarned():
                result = sd.dominance_test(
                    f"y ~ {terms} | treat",
                    data,
                    order=order,
                    dominant=dominant,
                    population=population,
                    propensity="logit",
                    n_resamples=draws,
                    rng=2014,
                    workers=options.workers,
                )
            null = f"{'treated' if dominant else 'controls'}, order {order}"
            ours = f"{result.statistic:.3f}", rate(result.pvalue, draws)
            rows.append([name, null, f"{value[0]:.3f}", ours[0], f"{value[1]:.3f}", ours[1]])
    columns = "Covariates", "Dominant", "Statistic: printed", "Ours", "p-value: printed", "Ours"
    return Table(columns, rows, f"1978 earnings divided by their maximum; {draws:,} draws.")


@table("replication")
def table_2(options):
    holds = (0, 1), (0, 1)
    printed = {
        "None": ("1", (*holds, (2.787, 0.019), (0.626, 0.004))),
        "Age": ("age + I(age**2)", (*holds, (2.824, 0.019), (0.596, 0.005))),
        "Wooldridge": (WOOLDRIDGE, (*holds, (2.768, 0.021), (0.551, 0.009))),
    }
    return application(options, "nsw_dw", "all", printed)


@table("replication")
def table_3(options):
    printed = {
        "Wooldridge": (WOOLDRIDGE, ((1.595, 0.789), (0, 1), (7.938, 0.152), (0.507, 0.164))),
        "Dehejia and Wahba": (DEHEJIA_WAHBA, ((0.033, 0.986), (0, 1), (2.430, 0.068), (1.710, 0))),
        "Firpo": (FIRPO, ((1.887, 0.774), (0, 1), (8.069, 0.143), (0.511, 0.163))),
    }
    return application(options, "psid", "treated", printed)


# Confounding


def confounded(generator, n=1000, selection=0.5, shift=0.0, spread=0.3):
    """log Y = 0.4 X + noise; treatment adds `shift` to it and gives the noise the s.d. `spread`."""
    x, noise = generator.normal(size=(2, n))
    treat = generator.random(n) < expit(selection * x)
    y = np.exp(0.4 * x + np.where(treat, shift + spread * noise, 0.3 * noise))
    return {"y": y, "x": x, "treat": treat}


@table("simulations")
def confounding(options):
    cases = {
        "first order": ({}, {"shift": -0.1}),
        "`order=2`": ({"order": 2}, {"shift": -0.1}),
        '`target="quantile"`': ({"target": "quantile"}, {"shift": -0.1}),
        '`target="lorenz"`': ({"target": "lorenz"}, {"spread": 0.45}),
        '`estimator="imputation", degree=2`': (
            {"estimator": "imputation", "degree": 2},
            {"shift": -0.1},
        ),
    }
    rows = []
    for name, (settings, effect) in cases.items():
        null, alternative = (functools.partial(confounded, n=500, **e) for e in ({}, effect))
        level = rejections(options, null, "y ~ x | treat", 500, **settings)
        rows.append(
            [name, level, rejections(options, alternative, "y ~ x | treat", 200, **settings)]
        )
    return Table(
        ("Test", "No effect", "Null false"), rows, f"{method_note(500)} Power: 200 samples."
    )


@table("simulations")
def variance(options):
    simulate = functools.partial(confounded, n=500, selection=1.0)
    rows = [
        [population]
        + [
            rejections(
                options, simulate, "y ~ x | treat", 500, population=population, variance=choice
            )
            for choice in ("series", "auto")
        ]
        for population in ("all", "treated")
    ]
    return Table(("Population", '`variance="series"`', "Default"), rows, method_note(500))


class TrueCurves:
    """The curves of `confounded`, whose log outcome is a mixture of normals over X."""

    def __init__(self, population, shift, selection=0.5):
        x, mass = np.polynomial.hermite_e.hermegauss(60)
        mass = mass * (expit(selection * x) if population == "treated" else 1)
        self.mass, self.centers = mass / mass.sum(), 0.4 * x + shift
        self.means = self.mass * np.exp(self.centers + 0.3**2 / 2)

    def _scores(self, at):
        return (np.log(at)[:, None] - self.centers) / 0.3

    def cdf(self, at, order=1):
        below = ndtr(self._scores(at)) @ self.mass
        return below if order == 1 else at * below - ndtr(self._scores(at) - 0.3) @ self.means

    def quantile(self, probs):
        grid = np.exp(np.linspace(-2.5, 2.5, 2001))
        return np.interp(probs, self.cdf(grid), grid)

    def lorenz(self, probs):
        return ndtr(self._scores(self.quantile(probs)) - 0.3) @ self.means / self.means.sum()


def band_coverage(population, replications, seed=2014):
    """For each kind of curve, how often the treated's, controls' and difference's bands cover."""
    generator, probs = np.random.default_rng(seed), np.arange(1, 20) / 20
    truths = TrueCurves(population, 0.2), TrueCurves(population, 0.0)
    known = {
        name: [getattr(truth, name)(probs) for truth in truths] for name in ("quantile", "lorenz")
    }
    covered = {}
    for _ in range(replications):
        fit = sd.potential_outcomes(
            "y ~ x | treat",
            confounded(generator, shift=0.2),
            population=population,
            n_resamples=499,
            rng=generator,
            workers=1,
        )
        frames = {"cdf": fit.cdf(), "cdf, order 2": fit.cdf(order=2)}
        at = frames["cdf"]["at"].unique()
        known["cdf"], known["cdf, order 2"] = ([t.cdf(at, j) for t in truths] for j in (1, 2))
        frames |= {"quantile": fit.quantile(probs), "lorenz": fit.lorenz(probs)}
        for name, frame in frames.items():
            truth = np.concatenate([*known[name], np.subtract(*known[name])])
            inside = (frame["uniform_lower"] <= truth) & (truth <= frame["uniform_upper"])
            covered.setdefault(name, []).append(inside.to_numpy().reshape(3, -1).all(axis=1))
    return {name: np.mean(hits, axis=0) for name, hits in covered.items()}


@table("simulations")
def coverage(options):
    count = options.replications(300)
    rows = [
        [population, name, *(rate(share, count) for share in shares)]
        for population in ("all", "treated")
        for name, shares in band_coverage(population, count).items()
    ]
    note = f"Coverage of uniform 95% bands ± simulation error: {count} samples, 499 draws each."
    return Table(("Population", "Curve", "Treated", "Control", "Difference"), rows, note)


# Survey designs


def clustered(generator):
    """50 clusters of 20 rows, half of them treated, with half the noise shared in a cluster."""
    cluster = np.repeat(np.arange(50), 20)
    x = generator.normal(size=1000)
    noise = (generator.normal(size=50)[cluster] + generator.normal(size=1000)) / np.sqrt(2)
    return {"y": 0.5 * x + noise, "x": x, "treat": cluster % 2, "id": cluster}


def informative(generator):
    """Equal distributions, but treated rows with low outcomes are more often sampled."""
    x, noise = generator.normal(size=(2, 1000))
    treat, y = generator.random(1000) < 0.5, 0.5 * x + noise
    chance = np.where(treat, 0.2 + 0.6 * expit(-2 * y), 0.5)
    kept = generator.random(1000) < chance
    return {"y": y[kept], "x": x[kept], "treat": treat[kept], "w": 1 / chance[kept]}


def returns(generator):
    """Two series of 500 returns with autocorrelation 0.5 and the same distribution."""
    series = generator.normal(size=(550, 2))
    for t in range(1, 550):
        series[t] += 0.5 * series[t - 1]
    return {"a": series[50:, 0], "b": series[50:, 1]}


@table("simulations")
def designs(options):
    cases = [
        ("Clusters", clustered, "y ~ 1 | treat", {}, {"cluster": "id"}),
        ("Clusters", clustered, "y ~ x | treat", {}, {"cluster": "id"}),
        ("Informative weights", informative, "y ~ 1 | treat", {}, {"weights": "w"}),
        ("Informative weights", informative, "y ~ x | treat", {}, {"weights": "w"}),
        ("AR(1) returns", returns, "a + b ~ 1", {}, {"block_length": "auto"}),
        ("AR(1) returns, order 2", returns, "a + b ~ 1", {"order": 2}, {"block_length": "auto"}),
    ]
    rows = [
        [
            name,
            f"`{formula}`",
            rejections(options, simulate, formula, 200, **settings),
            ", ".join(f'`{key}="{value}"`' for key, value in design.items()),
            rejections(options, simulate, formula, **settings, **design),
        ]
        for name, simulate, formula, settings, design in cases
    ]
    note = f"{method_note()} Without the option: 200 samples."
    return Table(("Design", "Formula", "Without", "Option", "With"), rows, note)


# Statistics and recentring

VARIANTS = list(itertools.product(("ks", "l1", "l2"), ("none", "selective", "contact", "delta")))


def partly_slack(generator, gain, loss, n=500):
    """Uniform outcomes. The treated gain above 0.3 and lose below it, by up to these amounts."""
    u, treat = generator.random(2 * n), np.arange(2 * n) < n
    change = np.where(
        u > 0.3, gain * np.minimum(1, (u - 0.3) / 0.1), -loss * np.sin(u * np.pi / 0.3)
    )
    return {"y": u + treat * change, "treat": treat}


def variant_pvalues(data, order, generator):
    """The p-value of every variant, from one set of draws; `dominance_test` gives one at a time."""
    defaults = {"propensity": "logit", "degree": None, "trim": None, "grid": "auto"}
    model = read_model(population="all", estimator="ipw", variance="auto", order=order, **defaults)
    fit = fit_arms(read_rows("y ~ 1 | treat", data, model, None, None, "drop")[0], model, None)
    contrast = Contrast(fit, *fit.arms, read_target("distribution", order, None, None))
    norms = tuple(Norm(contrast, *variant) for variant in VARIANTS)
    draws = NullDraws(contrast.process(), norms)(generator, DRAWS)
    return [simulated_pvalue(norm.statistic, d) for norm, d in zip(norms, draws.T, strict=True)]


@table("simulations")
def recentring(options):
    count, generator = options.replications(1000), np.random.default_rng(2014)
    cases = {
        "Equal": (0, 0, 1),
        "Equal, order 2": (0, 0, 2),
        "Slack above 0.3": (0.2, 0, 1),
        "Slack above, violated below": (0.2, 0.05, 1),
    }
    shares = []
    for gain, loss, order in cases.values():
        samples = (partly_slack(generator, gain, loss) for _ in range(count))
        pvalues = np.array([variant_pvalues(data, order, generator) for data in samples])
        shares.append((pvalues <= 0.05).mean(axis=0))
    rows = [
        [*variant, *(rate(share, count) for share in row)]
        for variant, row in zip(VARIANTS, np.transpose(shares), strict=True)
    ]
    return Table(("`statistic`", "`recenter`", *cases), rows, method_note())


@table("simulations")
def against_pysdtest(options):
    try:
        import pysdtest
    except ImportError:
        raise Unavailable("needs PySDTest") from None
    n, draws = (30, 19) if options.quick else (200, 999)
    data = partly_slack(np.random.default_rng(2014), 0.2, 0.05, n)
    # On a lattice both packages compare the same steps.
    data["y"] = np.round(data["y"] * 40)
    first, second = data["y"][data["treat"]], data["y"][~data["treat"]]
    points = 2 * int(np.ptp(data["y"])) + 1
    # PySDTest scales by r = sqrt(n / 2), half of sqrt(N), so the same step is twice as large.
    step = 2 * (2 * n) ** (-1 / 6)
    peers = {
        ("ks", "none"): pysdtest.test_sd,
        ("ks", "selective"): pysdtest.test_sd_SR,
        ("l2", "contact"): pysdtest.test_sd_contact,
        **{
            (form, "delta"): functools.partial(
                pysdtest.test_sd_NDM, form=form.upper(), epsilon=step
            )
            for form in ("ks", "l1", "l2")
        },
    }
    rows = []
    for (statistic, recenter), peer in peers.items():
        ours = sd.dominance_test(
            "y ~ 1 | treat", data, statistic=statistic, recenter=recenter, n_resamples=draws, rng=1
        )
        test = peer(first, second, points, 1, "bootstrap", nboot=draws, quiet=True)
        np.random.seed(1)  # noqa: NPY002 (the peer draws from the global generator)
        # The peer calls numpy.trapz, which NumPy 2.4 removed.
        trapezoid = getattr(np, "trapezoid", None) or np.trapz  # noqa: NPY201
        with mock.patch.object(np, "trapz", trapezoid, create=True):
            test.testing()
        # Its integrals count grid steps, here of one half.
        theirs = test.result["test_stat"] * {"ks": 2, "l1": 2 / 2, "l2": 4 / 2}[statistic]
        pvalue = float(np.ravel(test.result["p_val"])[0])
        statistics = f"{theirs:.4f}", f"{ours.statistic:.4f}"
        rows.append(
            [statistic, recenter, *statistics, rate(pvalue, draws), rate(ours.pvalue, draws)]
        )
    columns = (
        "`statistic`",
        "`recenter`",
        "Statistic: PySDTest",
        "Ours",
        "p-value: PySDTest",
        "Ours",
    )
    note = f"One sample of {n} rows a group; {draws} draws. Statistics are on our scale."
    return Table(columns, rows, note)


@table("simulations")
def family_wise_error(options):
    count, generator = options.replications(500), np.random.default_rng(2014)
    group, rows = np.repeat(np.arange(4), 100), []
    for name, shift in (("All equal", 0.0), ("One higher by 0.6 s.d.", 0.6)):
        wrong, unadjusted, found = [], [], []
        for _ in range(count):
            data = {"y": generator.normal(size=400) + shift * (group == 3), "group": group}
            pairs = sd.compare("y ~ 1 | group", data, n_resamples=DRAWS, rng=generator, workers=1)
            false = ((pairs["second"] == 3) & (shift > 0)).to_numpy()
            for hits, kind in ((wrong, "adjusted"), (unadjusted, "pvalue")):
                true_nulls = [*pairs[f"{kind}_first"][~false], *pairs[f"{kind}_second"]]
                hits.append(min(true_nulls) <= 0.05)
            found += list(pairs["verdict"][false] == "evidence for second")
        power = f"{np.mean(found):.3f}" if found else ""
        rows.append([name, rate(np.mean(unadjusted), count), rate(np.mean(wrong), count), power])
    columns = "Four groups of 100", "Any error, unadjusted", "Any error", "True differences found"
    return Table(columns, rows, method_note(count))
