"""The difference of two curves over its standard error, point by point."""

import numpy as np

from .._sampling.thinning import Thinning
from .._types import FloatArray
from .draws import pooled_influence
from .fit import Fit
from .importance import over_rows
from .influence import Difference, Lorenz, Stack


class Errors:
    """The difference's standard errors, skewness and correlations, and each curve's variances."""

    def __init__(
        self, fit: Fit, difference: Difference, rows: FloatArray, joint: bool, kept: Thinning | None
    ) -> None:
        """`rows` are the effective rows of each curve. `kept` stand for all, in a large sample."""
        size = len(difference.estimate)
        sums, covariance = np.zeros((5, size)), np.zeros((size, size) if joint else 0)
        cubes, lorenz = np.zeros((2, size)), isinstance(difference.first, Lorenz)
        both, done = Stack(difference.first, difference.second), 0
        given = (both, fit.multipliers) if kept is None else over_rows(both, kept, fit.scales)
        roots = None if kept is None else np.sqrt(kept.unit_chances)
        for chunk in pooled_influence(*given):
            sums[:2] += np.einsum("pi,pi->p", chunk, chunk).reshape(2, -1)
            gap = chunk[:size] - chunk[size:]
            squares = gap * gap
            sums[2] += squares.sum(axis=1)
            # Squares are on the scale of all rows. Each higher power needs the row's own influence.
            root = 1.0 if roots is None else roots[done:][: chunk.shape[1]]
            done += chunk.shape[1]
            powers = (gap, squares) if roots is None else (gap * root, squares * root**2)
            sums[3:] += [np.einsum("pi,pi->p", squares, each) for each in powers]
            if lorenz:
                cubes += np.einsum("pi,pi,pi->p", chunk, chunk, chunk * root).reshape(2, -1)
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
