"""The processes whose mean square an estimator minimises (section 5.1), and the sandwich."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from .._kernels.rectangles import swept_process
from .._kernels.residuals import neighbor_runs, product_sums
from .._types import FloatArray, IntArray
from .measure import DEFAULT_POINTS, member_sets, unchanged
from .rectangles import Coordinate, encode_all, spread
from .residual import default_neighbors

#: Thresholds of each side, whose pairs fill one tile of the kernel; and stretches of the index.
THRESHOLDS, STRETCHES = 8, 4


class ErrorDependence:
    """Criterion (17): sqrt(n) (F(e, x) - F(e) F(x)) at the sample's points, for any errors e."""

    def __init__(self, x: FloatArray, tie_breaker: FloatArray) -> None:
        n = len(x)
        m = min(n, DEFAULT_POINTS)
        #: The rows that serve as points: all, or an even selection that row order cannot change.
        self.rows: IntArray = np.lexsort([tie_breaker, *x.T[::-1]])[np.arange(m) * n // m]
        codes, low, high = encode_all([Coordinate("", column) for column in x.T])
        self.first, self.last = np.zeros(m, np.intc), np.full(m, n, np.intc)
        self.members, self.sizes = member_sets(
            codes, low[:, self.rows], high[:, self.rows], self.first, self.last
        )
        self.unchanged = unchanged(n)

    def __call__(self, errors: FloatArray) -> FloatArray:
        order = np.argsort(errors)
        place = np.empty(len(errors), np.intc)
        place[order] = self.unchanged[0, 0]
        high, ordered = place[self.rows] + 1, errors[order]
        if (ordered[1:] == ordered[:-1]).any():
            last_of_ties = np.append(ordered[1:] != ordered[:-1], True)
            ends = np.where(last_of_ties, self.unchanged[0, 0], len(errors))
            high = np.minimum.accumulate(ends[::-1])[::-1][high - 1] + 1
        sets = (self.first, self.last, self.members, self.sizes)
        counts = swept_process(place, self.first, high, None, *sets, self.unchanged)
        return counts[0] / len(errors) ** 1.5

    def expected_square(self) -> float:
        """About the mean of n CM where the errors are continuous and independent of x."""
        shares = self.sizes / self.last
        return float(np.mean(shares * (1 - shares))) / 6

    def sandwich(self, errors: FloatArray, gradient: FloatArray) -> FloatArray:
        """The estimate's covariance (section 5.4), where the errors' gradient depends on x alone.

        Gamma is equation (21). J is the variance of each row's term in the integral of Gamma A,
        which estimates the double integral in (22) with no truncation.
        """
        n, m = len(errors), len(self.rows)
        ordered, at = np.sort(errors), errors[self.rows]
        below = np.searchsorted(ordered, at, "right") / n
        # A uniform kernel, with Silverman's bandwidth for it.
        h = 1.56 * spread(errors) * n**-0.2
        near = np.searchsorted(ordered, at + h, "right") - np.searchsorted(ordered, at - h)
        density = near / (2 * h * n)
        centred = gradient - gradient.mean(axis=0)
        scale = np.linalg.norm(centred, axis=0)
        centred /= scale
        hessian, influence = np.zeros((len(scale), len(scale))), np.zeros_like(centred)
        for part, in_x in self._centred_members(n):
            gamma = density[part, None] * (in_x @ centred) / n
            hessian += gamma.T @ gamma / m
            in_x *= (errors <= at[part, None]) - below[part, None]
            influence += in_x.T @ gamma / m
        terms = np.linalg.lstsq(hessian, influence.T, rcond=1e-14)[0] / scale[:, None]
        return terms @ terms.T / (n * (n - len(scale)))

    def _centred_members(self, n: int) -> Iterator[tuple[slice, FloatArray]]:
        step = max(1, 2**16 // n)
        for start in range(0, len(self.rows), step):
            part = slice(start, start + step)
            packed = self.members[part].astype("<u8", copy=False).view(np.uint8)
            inside = np.unpackbits(packed, axis=1, count=n, bitorder="little")
            yield part, inside - self.sizes[part, None] / n


def threshold_codes(values: FloatArray) -> NDArray[np.intc]:
    """How many of `THRESHOLDS` evenly spaced quantiles lie below each value."""
    ordered = np.sort(values)
    # The largest value would be a threshold that no row exceeds.
    below_top = max(int(np.searchsorted(ordered, ordered[-1])) - 1, 0)
    places = np.minimum(
        (2 * np.arange(THRESHOLDS) + 1) * len(values) // (2 * THRESHOLDS), below_top
    )
    return (values > ordered[places, None]).sum(axis=0, dtype=np.intc)


_PAIRS = np.indices((THRESHOLDS, THRESHOLDS), np.intc).reshape(2, -1) + 1
_HIGH = np.tile(_PAIRS, STRETCHES)
_LOW = np.zeros_like(_HIGH)


def conditional_dependence(
    y_codes: Sequence[NDArray[np.intc]], x: Sequence[FloatArray], z: FloatArray
) -> FloatArray:
    """n^(-1/2) sum_i r^Y_i(y) r^X_i(x) on a grid, with residuals from the neighbours in z.

    It replaces criterion (18), whose A is not zero at the true index. The sums run over all rows,
    and over each quarter of z: under a link that falls and then rises, the full sums cancel.
    """
    n, order = len(z), np.argsort(z)
    whole = np.array([0, n], np.intc)
    start, stop = neighbor_runs(z[order], whole, default_neighbors(whole[1:]))
    # Rows tied in z stay in one stretch, whatever their order.
    edges = np.searchsorted(z[order], z[order[np.arange(STRETCHES) * n // STRETCHES]])
    first = np.repeat(edges, THRESHOLDS**2).astype(np.intc)
    last = np.repeat([*edges[1:], n], THRESHOLDS**2).astype(np.intc)
    x_codes = [threshold_codes(column) for column in x]
    sums = np.array(
        [
            product_sums(np.array([a[order], b[order]]), 1, start, stop, _LOW, _HIGH, first, last)
            for a in y_codes
            for b in x_codes
        ]
    ).reshape(-1, STRETCHES, THRESHOLDS**2)
    return np.concatenate([sums.sum(axis=1).ravel(), sums.ravel()]) / np.sqrt(n)
