"""Samples whose sampling, and not their selection, is what makes a test's draws hard to get right.

With `loss=0` every null of dominance, monotonicity and independence is true in each of them. A
positive `loss` lowers the outcome of the treated, or of the first series, or makes it fall in x.
"""

import numpy as np
from scipy.signal import lfilter
from scipy.special import expit

SHAPES = {
    "normal": lambda generator, n: generator.normal(8, 1, n),
    "exponential": lambda generator, n: generator.exponential(size=n),
    "log-normal": lambda generator, n: generator.lognormal(size=n),
    "Pareto 1.5": lambda generator, n: generator.random(n) ** (-1 / 1.5),
    "Pareto 3": lambda generator, n: generator.random(n) ** (-1 / 3),
    "losses": lambda generator, n: -generator.lognormal(size=n),
    "rare": lambda generator, n: 1.0 * (generator.random(n) < 0.03),
}


def _with_noise(generator, **columns):
    """Add a covariate x and a control z that have nothing to do with the rest."""
    x, z = generator.normal(size=(2, len(columns["d" if "d" in columns else "a"])))
    return {"x": x, "z": z} | columns


def two_sizes(generator, treated, controls, shape="log-normal", loss=0.0):
    """Groups of fixed sizes. The loss is a share of the outcome's size."""
    d, y = np.repeat([1, 0], [treated, controls]), SHAPES[shape](generator, treated + controls)
    return _with_noise(generator, y=y - loss * d * np.abs(y), d=d)


def same_mean(generator, treated=50, controls=1000):
    """The treated dominate at order 2: both means are 1, and the controls' spread is larger."""
    d = np.repeat([1, 0], [treated, controls])
    spread = np.where(d, 1.0, 1.2)
    return _with_noise(generator, y=generator.lognormal(-(spread**2) / 2, spread), d=d)


def same_top(generator, treated=40, controls=1000):
    """The treated dominate at order 1: they are better off below the median, and equal above."""
    data = two_sizes(generator, treated, controls)
    return data | {"y": np.where(data["d"] & (data["y"] < 1), np.sqrt(data["y"]), data["y"])}


def confounded(generator, n=500, selection=0.5, loss=0.0, spread=0.3):
    """log Y = 0.4 X + noise; treatment takes `loss` from it and gives the noise that `spread`."""
    x, noise = generator.normal(size=(2, n))
    d = generator.random(n) < expit(selection * x)
    return {"y": np.exp(0.4 * x + np.where(d, spread * noise - loss, 0.3 * noise)), "x": x, "d": d}


def blocks(generator, count=100, size=2, treated=1, loss=0.0, rows=1):
    """In each block, `treated` of its `size` units are treated. A unit g has this many rows."""
    g = np.arange(count * size).repeat(rows)
    d = (generator.random((count, size)).argsort().ravel() < treated)[g]
    y = generator.normal(size=count)[g // size] + generator.normal(size=count * size)[g]
    y += generator.normal(size=len(g)) * (rows > 1)
    return _with_noise(generator, y=y - loss * d, d=d, s=g // size, g=g)


def schools(generator, count=60, treated=10, spread=0.9, shared=0.6, loss=0.0):
    """Whole clusters are treated, or with `treated=None` single rows. Sizes are log-normal."""
    g = np.arange(count).repeat(np.ceil(generator.lognormal(np.log(15), spread, count)).astype(int))
    d = generator.random(len(g)) < 0.5 if treated is None else g < treated
    effects, x = generator.normal(size=(2, count))[:, g]
    y = shared * effects + generator.normal(size=len(g)) - loss * d
    return _with_noise(generator, y=y, d=d, g=g, x=x)


def families(generator, count=100, size=5, loss=0.0):
    """Siblings share their parents' x, their treatment and half the variance of the outcome."""
    g = np.arange(count).repeat(size)
    x, shared, coin = generator.normal(size=(3, count))[:, g]
    y = shared + generator.normal(size=len(g)) - loss * x
    return _with_noise(generator, y=y, d=coin > 0, g=g, x=x)


def survey(generator, population=1000, loss=0.0, least=0.2):
    """Rows that speak against the nulls are sampled more often, and the weights w undo that."""
    x, z, y = generator.normal(size=(3, population))
    d = generator.random(population) < 0.5
    y -= loss * (d + x / 2)
    chance = np.where(d, least + (1 - 2 * least) * expit(-2 * y - x * y), 0.5)
    kept = generator.random(population) < chance
    return {k: v[kept] for k, v in {"y": y, "x": x, "z": z, "d": d, "w": 1 / chance}.items()}


def uneven_weights(generator, n=500, spread=1.0, loss=0.0):
    """Log-normal weights that have nothing to do with the outcome."""
    data = two_sizes(generator, n // 2, n // 2, "normal")
    y = data["y"] - loss * data["d"]
    return data | {"y": y, "w": generator.lognormal(0, spread, n)}


def _series(a, b, x, loss):
    return {"a": a - loss, "b": b, "y": a - loss * x, "x": x, "z": np.roll(b, 1)}


def autoregressive(generator, n=500, memory=0.5, noise=0.0, loss=0.0):
    """Three unrelated series: each an AR(1) of variance 1, plus independent noise."""
    shocks = generator.normal(size=(2, 3, n + 300))
    slow = lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks[0])
    return _series(*(slow + noise * shocks[1])[:, 300:], loss)


def volatile(generator, n=1000, reaction=0.1, persistence=0.98, loss=0.0):
    """Three unrelated GARCH(1, 1) returns of variance 1."""
    returns, variances = generator.normal(size=(n + 300, 3)), 1.0
    for today in returns:
        today *= np.sqrt(variances)
        variances = 1 - persistence + reaction * today**2 + (persistence - reaction) * variances
    return _series(*returns[300:].T, loss)


def skewed_pair(generator, n=100, spreads=(1.2, 0.3), loss=0.0, sign=1):
    """Two log-normal outcomes with mean 1, or with `sign=-1` two losses."""
    a, b = (sign * generator.lognormal(-(each**2) / 2, each, n) for each in spreads)
    return _with_noise(generator, a=a - loss, b=b, m=b - a + loss)
