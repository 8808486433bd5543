"""Andrews and Shi's (2013) test of conditional moment inequalities on cubes, as a baseline.

This is our coding of its recommended form: a Cramér-von Mises statistic over ever finer cubes, with
generalised moment selection. The moments are those of first-order dominance at 15 quantiles, in an
experiment, and the largest counts.
"""

import numpy as np
from scipy.special import ndtr


def cube_pvalue(y, treated, covariates, generator, draws=199):
    n, d = len(y), len(covariates)
    below = y[:, None] <= np.quantile(y, np.arange(1, 16) / 16)
    moments = (treated - treated.mean())[:, None] * (below - below.mean(axis=0))
    unit = np.array([ndtr((x - x.mean()) / x.std()) for x in covariates])
    kappa = np.sqrt(0.3 * np.log(n))
    shift = np.sqrt(0.4 * np.log(n) / np.log(np.log(n)))
    multipliers = generator.normal(size=(draws, n))
    whole = multipliers.sum(axis=1)[:, None]

    statistic, simulated = 0.0, np.zeros(draws)
    finest = max(1, min(7, int((n / 15) ** (1 / d) / 2)))  # about 15 rows in the smallest cubes
    for r in range(1, finest + 1):
        sides = np.minimum((unit * 2 * r).astype(int), 2 * r - 1)
        cube = np.ravel_multi_index(sides, (2 * r,) * d)
        weight = 1 / (r**2 + 100) / (2 * r) ** d
        for rows in (cube == each for each in np.unique(cube)):
            mean = moments[rows].sum(axis=0) / n
            variance = (moments[rows] ** 2).sum(axis=0) / n - mean**2
            scale = np.sqrt(n * (variance + 0.05 * moments.var(axis=0)))
            z = n * mean / scale
            slack = np.where(z < -kappa, shift * np.sqrt(n) * moments.std(axis=0) / scale, 0)
            drawn = (multipliers[:, rows] @ moments[rows] - whole * mean) / scale - slack
            statistic += weight * max(z.max(), 0) ** 2
            simulated += weight * drawn.max(axis=1).clip(min=0) ** 2
    return (1 + np.sum(simulated >= statistic)) / (1 + draws)
