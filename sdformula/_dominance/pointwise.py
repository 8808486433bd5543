"""The difference of two curves over its standard error, point by point."""

import numpy as np

from .._types import FloatArray
from .draws import pooled_influence
from .fit import Fit
from .influence import Difference, Lorenz, Stack


class Errors:
    """The difference's standard errors, skewness and correlations, and each curve's variances."""

    def __init__(self, fit: Fit, difference: Difference, rows: FloatArray, joint: bool) -> None:
        """`rows` are the effective rows of the first curve and of the second."""
        size = len(difference.estimate)
        sums, covariance = np.zeros((5, size)), np.zeros((size, size) if joint else 0)
        cubes, lorenz = np.zeros((2, size)), isinstance(difference.first, Lorenz)
        for chunk in pooled_influence(Stack(difference.first, difference.second), fit.multipliers):
            sums[:2] += np.einsum("pi,pi->p", chunk, chunk).reshape(2, -1)
            gap = chunk[:size] - chunk[size:]
            squares = gap * gap
            sums[2] += squares.sum(axis=1)
            sums[3:] += [np.einsum("pi,pi->p", squares, each) for each in (gap, squares)]
            if lorenz:
                cubes += np.einsum("pi,pi,pi->p", chunk, chunk, chunk).reshape(2, -1)
            if joint:
                covariance += gap @ gap.T
        self.variances, own = sums[:2], sums[2] * (sums[2] > 1e-18 * sums[2].max())
        inverse = np.divide(1, np.sqrt(own), out=np.zeros(size), where=own > 0)
        self.skewness = (sums[3] * inverse**3 * fit.design.block_length**0.5).clip(-1, 1)
        #: For Lorenz curves, the same without any help from one that is skewed the other way.
        self.adverse = (cubes[0].clip(min=0) - cubes[1].clip(max=0)) * inverse**3
        fourth = sums[4] * inverse**2 * inverse**2 * fit.design.block_length
        #: Satterthwaite's, for each variance.
        self.freedom = np.minimum(2 / fourth.clip(min=1e-9), fit.freedom)
        self.correlation = covariance * np.outer(inverse, inverse) if joint else covariance
        # A small group may show no events in a tail. Where the curves meet, the groups' rows vary
        # alike, so the variance that they would then have is a floor.
        alike = rows**2 @ self.variances / rows.prod()
        own = own * np.maximum(alike / (self.variances.sum(axis=0) + 1e-300), 1)
        # Where nothing varies, a difference counts as in a score test.
        self.errors = np.sqrt(np.where(own > 0, own, difference.estimate**2 / rows.sum()))


def ratios(estimates: FloatArray, errors: FloatArray) -> FloatArray:
    return np.divide(estimates, errors, out=np.zeros(len(errors)), where=errors > 0)
