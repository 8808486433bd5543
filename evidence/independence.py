"""Linton and Gozalo's (1996) three tables, and studies of level, power and coverage."""

import functools
import itertools

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import log_ndtr, ndtr

import sdformula as sd
from tools.tables import Table, percent, table

from .studies import study

FORMULA = "y ~ x | z"


def some(options, items, count=1):
    """All the items, or in a quick run the first few."""
    return list(items)[: count if options.quick else None]


# The paper's tests (section 6.1)

LEVELS = (0.2, 0.1, 0.05, 0.01)
SIZES = {50: (5, 375), 100: (10, 1470), 500: (10, 3510)}  # neighbours and points for each n
#: Printed percentages at each level: Cramér-von Mises at the three n, then Kolmogorov-Smirnov.
ESTIMATED_INDEX = {
    "D1": "15.4 20.6 20.4 24 25.6 20, 5.8 8.6 10.2 12.4 12.4 10.6, 2.8 3.4 5.4 5 6.2 5.8, "
    "1.2 1 1.2 1.2 1.4 2.8",
    "D2": "19 37 86 32 38 60, 11 15 60 20 21 36, 2 3 38 9 9 19, 1 0 12 3 1 6",
    "D3": "15 37 97 24 38 90, 6 15 92 15 21 66, 3 3 74 6 9 44, 1 0 45 1 1 23",
    "D4": "11 22 38 14 19 32, 6 11 24 7 9 18, 2 4 18 1 3 13, 0 1 4 0 1 2",
}
KNOWN_INDEX = {
    "D1": "18.4 19.6 20.2 23.2 21.6 20.4, 7.8 11 10.2 11.6 11 10.2, 3.8 5.4 5.2 5.8 6.2 5.4, "
    "0.4 1 0.8 1.4 1.4 1.8",
    "D2": "20 51 94 26 40 61, 8 22 80 13 20 41, 3 9 52 4 11 23, 1 2 18 2 3 8",
    "D3": "20 51 100 28 40 92, 9 22 100 18 20 76, 3 9 97 8 11 63, 0 2 82 2 3 31",
    "D4": "14 33 59 20 30 42, 8 21 37 8 11 26, 3 8 28 2 4 17, 0 2 9 1 2 4",
}


def klein_spady(y, x1, x2, shift):
    """The paper's first-order estimate of b in the index (1 + b) x1 + (1 - b) x2."""
    z, across = x1 + x2, x1 - x2
    log_density = -(z**2) / 2 - np.log(2 * np.pi) / 2
    weight = np.exp(log_density - log_ndtr(z) - log_ndtr(-z)) * across
    error = y - ndtr(z) - np.exp(log_density) * shift * (1 + z**2 / 2)
    return weight @ error / (weight @ (np.exp(log_density) * across))


def binary_choice(design, n, statistic, estimated, generator):
    x1, x2, e = generator.normal(size=(3, n))
    shift, square = {"D2": 10 / np.sqrt(n), "D3": 1}.get(design, 0), x1**2 + x2**2
    y = 1.0 * (x1 + x2 + shift * square > e * (np.sqrt(square) if design == "D4" else 1))
    if y.all():  # as happens now and then in D2 at n = 50
        return 1.0
    b = klein_spady(y, x1, x2, shift) if estimated else 0

    def refit(sample):
        y, x1, z = sample.to_numpy().T
        x2 = (z - (1 + b) * x1) / (1 - b)
        again = klein_spady(y, x1, x2, shift)
        return {"z": (1 + again) * x1 + (1 - again) * x2}

    return sd.conditional_independence_test(
        FORMULA,
        {"y": y, "x": x1, "z": (1 + b) * x1 + (1 - b) * x2},
        statistic=statistic,
        rectangles={"z": (2**0.5 / 4, 2**0.5 / 4)},
        neighbors=SIZES[n][0],
        points=SIZES[n][1],
        kernel="epanechnikov",
        refit=refit if estimated else None,
        n_resamples=99,
    ).pvalue


def paper_table(options, printed, estimated, null_count, count):
    cells, rows = some(options, itertools.product(("cvm", "ks"), SIZES)), []
    for design in some(options, printed):
        replications = options.replications(null_count if design == "D1" else count)
        pvalues = []
        for statistic, n in cells:
            once = functools.partial(binary_choice, design, n, statistic, estimated)
            pvalues.append(study(options, f"{design}{n}", replications, once))
        for level, line in zip(LEVELS, printed[design].split(","), strict=True):
            shares = [np.mean(p <= level) for p in pvalues]
            shown = [
                f"{100 * s:.1f} ± {100 * np.sqrt(s * (1 - s) / replications):.1f} ({value})"
                for s, value in zip(shares, line.split(), strict=False)
            ]
            rows.append([design, f"{level:.0%}", *shown])
    return Table(
        ["Design", "Level", *(f"{'CM' if s == 'cvm' else 'KS'}, n = {n}" for s, n in cells)],
        rows,
        f"Percent rejected ± simulation error (printed value), from {null_count} samples of D1 and "
        f"{count} of the others, with 99 draws each.",
    )


@table("replication")
def estimated_index(options):
    return paper_table(options, ESTIMATED_INDEX, True, 80, 40)


@table("replication")
def known_index(options):
    return paper_table(options, KNOWN_INDEX, False, 300, 120)


# The paper's estimators (section 6.2)

#: Printed root mean squared errors of ind, cind and nlls, at each n.
ESTIMATORS = {
    "E1": {
        20: (0.4328, 0.3744, 0.2326),
        50: (0.2415, 0.2388, 0.1316),
        100: (0.1608, 0.1632, 0.0955),
        200: (0.1048, 0.1127, 0.0747),
        300: (0.0798, 0.0827, 0.0572),
        500: (0.0588, 0.0598, 0.0412),
    },
    "E2": {
        50: (0.5739, 0.5368, 0.4526),
        100: (0.4630, 0.4763, 0.3587),
        200: (0.3065, 0.3202, 0.2326),
        300: (0.2574, 0.2433, 0.1869),
        500: (0.2073, 0.1795, 0.1439),
    },
    "E3": {
        50: (0.5989, 0.2556, 0.2966),
        100: (0.5706, 0.1548, 0.2415),
        200: (0.5425, 0.0898, 0.1307),
        300: (0.5645, 0.0678, 0.1097),
        500: (0.5895, 0.0525, 0.0799),
    },
}


def three_estimates(design, n, generator):
    x, z, e = generator.normal(size=(3, n))
    link = ndtr if design == "E2" else np.positive
    data = {"y": link(z) + (z**2 if design == "E3" else 1) * e, "x": x, "z": z}

    def mean(theta):
        return link(x * np.sin(theta) + z * np.cos(theta))

    half = np.pi / 2
    nlls = minimize_scalar(lambda t: np.sum((data["y"] - mean(t)) ** 2), bounds=(-half, half)).x
    fit = functools.partial(sd.fit_independence, "y ~ x + z", data, covariance="none")
    ind = fit(model=lambda theta, frame: frame["y"].to_numpy() - mean(theta), start=[nlls])
    return np.sin(ind.params.iloc[0]), fit(model="index").params["x"], np.sin(nlls)


@table("replication")
def estimators(options):
    replications, rows = options.replications(60), []
    for design in some(options, ESTIMATORS):
        for n in some(options, ESTIMATORS[design]):
            once = functools.partial(three_estimates, design, n)
            squares = study(options, f"{design}{n}", replications, once) ** 2
            rmse = np.sqrt(squares.mean(axis=0))
            error = squares.std(axis=0) / (2 * rmse * np.sqrt(replications))
            shown = map("{:.3f} ± {:.3f} ({:.3f})".format, rmse, error, ESTIMATORS[design][n])
            rows.append([design, n, *shown])
    return Table(
        ["Design", "n", "Independent error", "Index", "Least squares"],
        rows,
        f"Root mean squared error of sin θ ± simulation error (printed value), from {replications} "
        "samples.",
    )


# Level and power


def normal(generator, n=200, c=0.0, noise=1.0, shape=np.positive, d=1):
    """Y = Z + noise (e + c f) and X = Z + noise f; several Z enter by their scaled sum."""
    e, f, *z = generator.normal(size=(2 + d, n))
    z = shape(np.array(z))
    mean = z.sum(axis=0) / np.sqrt(d)
    data = {f"z{j or ''}": column for j, column in enumerate(z)}
    return {"y": mean + noise * (e + c * f), "x": mean + noise * f} | data


def sorted_and_tied(generator):
    data = normal(generator, shape=lambda z: np.round(4 * z) / 4)
    order = np.argsort(data["y"])
    return {name: column[order] for name, column in data.items()}


def mixed(generator):
    """Zero earnings, a text category, and a Z whose zeros differ from its small values."""
    z, e, f = generator.normal(size=(3, 200))
    mean = np.where(z > -0.3, z, 1.5)
    x = np.array(["a", "b", "c"])[np.digitize(mean + f, [0.3, 1.5])]
    return {"y": np.maximum(mean + e, 0), "x": x, "z": np.maximum(z + 0.3, 0)}


def small_cells(generator):
    data = normal(generator, shape=lambda z: np.repeat(z[:, ::2], 2, axis=1))
    return data | {"z": [f"pair {row // 2}" for row in range(200)]}


DESIGNS = {
    "Null: Y = Z + e, X = Z + f": normal,
    "Null: Y = Z + 0.3 e, X = Z + 0.3 f": functools.partial(normal, noise=0.3),
    "Null: Z rounded to whole numbers (discrete)": functools.partial(normal, shape=np.round),
    "Null: Z rounded to quarters, rows sorted by Y": sorted_and_tied,
    "Null: mass points in Y and Z, text X": mixed,
    "Null: Z is 100 cells of two rows": small_cells,
    "Y = Z + e + 0.3 f": functools.partial(normal, c=0.3),
    "Y = Z + e - 0.3 f": functools.partial(normal, c=-0.3),
    "Y = Z + 0.3 (e - 0.3 f), X = Z + 0.3 f": functools.partial(normal, c=-0.3, noise=0.3),
}


def both_methods(simulate, generator):
    test = functools.partial(sd.conditional_independence_test, FORMULA, simulate(generator))
    return [test(method=method, n_resamples=199).pvalue for method in ("rectangle", "residual")]


@table("simulations")
def level_and_power(options):
    replications, rows = options.replications(600), []
    for name, simulate in DESIGNS.items():
        pvalues = study(options, name, replications, functools.partial(both_methods, simulate))
        rows.append([name, *(percent(s) for s in np.mean(pvalues <= 0.05, axis=0))])
    return Table(
        ["Design", "Rectangles", "Residuals"],
        rows,
        f"{replications} samples of 200 rows. Z, e and f are standard normal, and X = Z + f unless "
        "stated.",
    )


def rare_once(generator):
    z = generator.normal(size=1500)
    y, x = generator.random((2, 1500)) < 0.03 * (1 + np.tanh(z) / 2)
    test = functools.partial(sd.conditional_independence_test, FORMULA, {"y": y, "x": x, "z": z})
    return [test(method=method, n_resamples=99).pvalue for method in ("auto", "residual")]


@table("simulations")
def rare_events(options):
    count = options.replications(150)
    shares = np.mean(study(options, "rare", count, rare_once) <= 0.05, axis=0)
    return Table(
        ["Default (rectangles)", '`method="residual"`, which warns'],
        [[percent(share) for share in shares]],
        f"{count} samples of 1,500 rows, with 99 draws. The null is true. "
        "Y and X are events of chance 0.03 (1 + tanh(Z) / 2).",
    )


def several_once(n, d, noise, generator):
    data = normal(generator, n, noise=noise, d=d)
    formula = f"y ~ x | {' + '.join(list(data)[2:])}"
    result = sd.conditional_independence_test(formula, data, method="rectangle", n_resamples=99)
    reject, warned = result.pvalue <= 0.05, bool(result.warnings)
    return reject, warned, reject and not warned


@table("simulations")
def several_z(options):
    replications, rows = options.replications(200), []
    for d, n, noise in some(options, itertools.product((2, 3), (200, 800), (0.3, 1)), 2):
        once = functools.partial(several_once, n, d, noise)
        reject, warned, silent = study(options, f"{d}{n}{noise}", replications, once).mean(axis=0)
        rows.append([d, n, noise, percent(reject), percent(warned, 0), percent(silent)])
    return Table(
        ["Continuous Z", "n", "Noise", "Rejects", "Warns", "Rejects without a warning"],
        rows,
        f"{replications} samples, with 99 draws. "
        "Y and X are each the sum of the d variables Z over √d, plus normal noise.",
    )


# The estimators

TRUTH = np.array([np.sin(0.4), np.cos(0.4)])
MODELS = {
    "Linear, normal error": ("linear", "auto", lambda v, e: v + e),
    "Linear, log-normal error": ("linear", "auto", lambda v, e: v + np.exp(e)),
    "Linear, normal error, bootstrap": ("linear", "bootstrap", lambda v, e: v + e),
    "A function: exp(x'b / 2) + error": (
        lambda b, d: d["y"].to_numpy() - np.exp(d.to_numpy()[:, 1:] @ b / 2),
        "auto",
        lambda v, e: np.exp(v / 2) + e / 2,
    ),
    "Index v, Y = v + e / 2": ("index", "auto", lambda v, e: v + e / 2),
    "Index v, Y = v + exp(v / 2) e / 2": ("index", "auto", lambda v, e: v + np.exp(v / 2) * e / 2),
    "Index v, Y = 1(v > e / 2)": ("index", "auto", lambda v, e: 1.0 * (v > e / 2)),
}


def skewed_fit(name, n, generator, covariance=None):
    model, usual, link = MODELS[name]
    a, b, e = generator.normal(size=(3, n))
    x = (np.exp(0.6 * np.array([a, 0.5 * a + np.sqrt(0.75) * b])) - 1.2) / 0.8
    return sd.fit_independence(
        "y ~ x1 + x2",
        {"y": link(TRUTH @ x, e), "x1": x[0], "x2": x[1]},
        model=model,
        start=[0, 0] if callable(model) else None,
        covariance=covariance or usual,
        n_resamples=40,
    )


def first_coefficient(name, n, covariance, generator):
    fit = skewed_fit(name, n, generator, covariance)
    lower, upper = fit.conf_int().iloc[0]
    return fit.params.iloc[0] - TRUTH[0], lower <= TRUTH[0] <= upper


@table("simulations")
def coverage(options):
    small, large, rows = options.replications(150), options.replications(40), []
    for name in some(options, MODELS, 2):
        row = [name]
        for n, count, covariance in ((400, small, None), (1600, large, "none")):
            once = functools.partial(first_coefficient, name, n, covariance)
            error, covered = study(options, name, count, once).T
            row += [f"{error.mean():.3f}", f"{np.sqrt(np.mean(error**2)):.3f}"]
            if covariance is None:
                row.append(percent(covered.mean()))
        rows.append(row)
    return Table(
        ["Model", "Bias, n = 400", "RMSE", "95% coverage", "Bias, n = 1,600", "RMSE"],
        rows,
        "The first coefficient of b = (sin 0.4, cos 0.4), with log-normal covariates whose "
        f"logarithms have correlation 0.5; {small} samples at n = 400 and {large} at n = 1,600. "
        "Bootstraps have 40 draws.",
    )


@table("simulations")
def specification(options):
    rows = []
    for name, full, draws in (
        ("Linear, normal error", 100, 19),
        ("Index v, Y = v + e / 2", 300, 99),
    ):
        count = options.replications(full)

        def once(generator, name=name, draws=draws):
            return skewed_fit(name, 200, generator, "none").test(n_resamples=draws).pvalue

        rows.append(
            [name, count, draws, percent(np.mean(study(options, name, count, once) <= 0.05))]
        )
    return Table(["True model", "Samples", "Draws", "Rejects"], rows, "`fit.test()` on 200 rows.")
