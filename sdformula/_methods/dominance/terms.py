"""An arm's curves at sorted points, each with the influence of every row on it."""

from collections.abc import Callable, Sequence

import numpy as np

from ..._base.errors import DataError
from ..._base.threads import chunks, combined
from ..._base.types import BoolArray, FloatArray
from ..._inference.corrections import LinearTerms
from ..._inference.terms import Rows, Terms
from ..._kernels import distribution as kernels
from ..._kernels.bin_sums import places
from .arms import Arm, density, is_regular, mass_points
from .options import Target


class Conditional:
    """An arm's adjustment C(z | X_i), integrated order - 1 times.

    It is tabulated at `knots` and at the points, and held level between them.
    """

    def __init__(self, arm: Arm, points: FloatArray, order: int, knots: FloatArray) -> None:
        assert arm.adjustment is not None
        self.adjustment, self.order = arm.adjustment, order
        needs_path = order > 1 or arm.adjustment.monotone
        self.knots = np.union1d(knots if needs_path else [], points)
        self.where = np.searchsorted(self.knots, points)
        self.coefficients = arm.coefficients(self.knots)
        self.top = int(np.searchsorted(self.knots, knots[-1]))

    def __call__(self, rows: Rows) -> FloatArray:
        """A new array, points by rows."""
        monotone = self.adjustment.monotone
        fitted = self.coefficients @ self.adjustment.evaluated(rows).T
        if monotone:
            fitted[self.top :] = 1.0
        result = np.empty((len(self.where), fitted.shape[1]))
        kernels.integrate_conditional(fitted, self.knots, self.order, monotone, self.where, result)
        return result


class Distribution:
    """The distribution function integrated order - 1 times (sections 4.2 and 5.5)."""

    def __init__(self, arm: Arm, points: FloatArray, order: int, knots: FloatArray) -> None:
        self.arm, self.points, self.order = arm, points, order
        self.estimate = arm.integrated(points, order)
        self.conditional = Conditional(arm, points, order, knots) if arm.adjustment else None
        self.width = max(len(points), len(self.conditional.knots) if self.conditional else 0)

    def influence(self, rows: Rows) -> FloatArray:
        outcome, weight, share = self.arm.outcome[rows], self.arm.weight[rows], self.arm.share[rows]
        if self.conditional is None:
            result, loading = np.zeros((len(self.points), len(outcome))), weight
        else:
            result, loading = self.conditional(rows), self.conditional.adjustment.loading[rows]
        kernels.influence(
            result, self.points, self.estimate, self.order, outcome, weight, loading, share
        )
        return result


class Quantile:
    """The quantile function (section 4.3). Where it is not `regular` its influence is left 0."""

    def __init__(self, arm: Arm, probs: FloatArray, knots: FloatArray) -> None:
        positions = arm.quantile_positions(probs)
        self.probs, self.estimate = probs, arm.values[positions]
        self.on_mass_point: BoolArray = mass_points(arm)[positions]
        height = density(arm, self.estimate)
        self.regular = is_regular(arm, positions, self.on_mass_point, height)
        self.slope = np.divide(-1.0, height, out=np.zeros(len(probs)), where=self.regular)
        self.distribution = Distribution(arm, self.estimate, 1, knots)
        self.width = self.distribution.width

    def influence(self, rows: Rows) -> FloatArray:
        result = self.distribution.influence(rows)
        result *= self.slope[:, None]
        return result


class Lorenz:
    """L(p) = (p q - I(q)) / mean, where q is the quantile and I the integral of F.

    The numerator is stationary in q, so the quantile's own error drops out, and the density too.
    """

    def __init__(self, arm: Arm, probs: FloatArray, knots: FloatArray) -> None:
        quantiles, top = arm.values[arm.quantile_positions(probs)], arm.values[-1]
        self.mean = float(arm.masses @ arm.values)
        if self.mean <= 0:
            raise DataError(
                "A Lorenz curve divides by the mean, which must be positive; for "
                f"{arm.name} it is {self.mean:g}. Compare the distributions at order 2 instead."
            )
        self.integral = Distribution(arm, np.append(quantiles, top), 2, knots)
        self.width = self.integral.width
        self.estimate = (probs * quantiles - self.integral.estimate[:-1]) / self.mean
        self.estimate[probs == 1] = 1.0

    def influence(self, rows: Rows) -> FloatArray:
        integral = self.integral.influence(rows)  # the last point gives minus the mean's
        return (np.outer(self.estimate, integral[-1]) - integral[:-1]) / self.mean


class Mean:
    """The mean, as a curve with one point."""

    width = 1

    def __init__(self, arm: Arm) -> None:
        self.arm, self.estimate = arm, np.array([arm.weight @ arm.outcome])
        deviations = arm.outcome - self.estimate
        self.influences = arm.weight * deviations
        if (fit := arm.adjustment) is not None:
            sums = (fit.source * arm.member * deviations) @ fit.summed(slice(None))
            self.influences += fit.loading * (fit.evaluated(slice(None)) @ (fit.transform @ sums))

    def influence(self, rows: Rows) -> FloatArray:
        return self.influences[None, rows].copy()


class MeanDifferences:
    """Two arms' difference in the means of any functions of the rows, given as columns by rows.

    Unless an arm is imputed or unadjusted, the columns must have mean zero in it.
    """

    def __init__(self, arms: tuple[Arm, Arm], columns: Callable[[Rows], FloatArray]) -> None:
        self.arms, self.columns = arms, columns
        self.width = len(columns(slice(1)))
        self.weights = arms[0].weight - arms[1].weight
        sums = combined(
            lambda rows: np.dot(columns(rows), self._lines(rows, source_lines).T),
            len(self.weights),
            self.width,
        )
        first, second = np.hsplit(sums, [len(source_lines(arms[0], slice(1)))])
        self.estimate = first[:, 0] - second[:, 0]
        self.slopes = np.hstack([self._slopes(arms[0], first), -self._slopes(arms[1], second)])

    def influence(self, rows: Rows) -> FloatArray:
        result = self.slopes @ self._lines(rows, loading_lines)
        result += self.columns(rows) * self.weights[rows]
        return result

    def _lines(self, rows: Rows, of_arm: Callable[[Arm, Rows], FloatArray]) -> FloatArray:
        return np.vstack([of_arm(arm, rows) for arm in self.arms])

    @staticmethod
    def _slopes(arm: Arm, sums: FloatArray) -> FloatArray:
        if (fit := arm.adjustment) is None:
            return -sums
        return np.hstack([-sums[:, :1], sums[:, 1:] @ fit.transform])


def source_lines(arm: Arm, rows: Rows) -> FloatArray:
    """The weights of an arm's mean, and of the sums that its regression needs."""
    if (fit := arm.adjustment) is None:
        return arm.weight[None, rows]
    return np.vstack([arm.weight[rows], fit.summed(rows).T * fit.source[rows]])


def loading_lines(arm: Arm, rows: Rows) -> FloatArray:
    """How that mean and those sums enter each row's influence."""
    if (fit := arm.adjustment) is None:
        return arm.share[None, rows]
    return np.vstack([arm.share[rows], fit.evaluated(rows).T * fit.loading[rows]])


def curve_of(arm: Arm, target: Target, points: FloatArray, knots: FloatArray) -> Terms:
    if target.probs is None:
        return Distribution(arm, points, target.order, knots)
    return (Quantile if target.name == "quantile" else Lorenz)(arm, points, knots)


def importance(arms: Sequence[Arm], amounts: bool) -> FloatArray:
    """For thinning, each row's part in the variance: of shares, in the tails and of `amounts`."""
    shares = np.zeros(len(arms[0].outcome))
    tails = 0.5 ** np.arange(1, len(shares).bit_length() + 1)
    for arm in arms:
        edges = np.unique(arm.values[arm.quantile_positions(np.append(tails, 1 - tails))])
        cells = np.empty(len(shares), np.uint8)
        masses, totals = np.zeros((2, len(edges) + 1))
        centre, span, spread = arm.weight @ arm.outcome, np.ptp(arm.values) or 1.0, 0.0
        for rows in chunks(len(shares)):
            cells[rows] = cell = places(edges, arm.outcome[rows])
            masses += np.bincount(cell, np.abs(arm.weight[rows]), len(masses))
            totals += np.bincount(cell, arm.weight[rows] ** 2, len(masses))
            if amounts:
                spread += ((arm.weight[rows] * ((arm.outcome[rows] - centre) / span)) ** 2).sum()
        rarity = 1 / np.minimum(masses.cumsum(), masses[::-1].cumsum()[::-1]).clip(min=1e-12)
        by_cell = 1 / totals.sum() + rarity / (rarity @ totals)
        for rows in chunks(len(shares)):
            factors = by_cell.take(cells[rows])
            if spread:
                factors += ((arm.outcome[rows] - centre) / span) ** 2 / spread
            shares[rows] += arm.weight[rows] ** 2 * factors
    shares /= shares.sum()
    return shares


def linear_terms(arm: Arm, centred: bool) -> LinearTerms:
    """The rows' influences on the arm's mean; unless `centred`, as if that mean were known."""
    u, v = np.zeros((2, 0, len(arm.weight)))
    if (fit := arm.adjustment) is not None:
        # Where rows are separated the transform is huge, so each side takes its square root.
        sizes, axes = np.linalg.eigh(fit.transform)
        lines = (axes * np.sqrt(sizes.clip(min=0))).T @ fit.basis.T
        u, v = lines * fit.loading, lines * (fit.source * arm.member)
        if fit.centered:
            v = v - np.outer(v.sum(axis=1), arm.weight)
    if centred or fit is not None:
        u, v = np.vstack([u, -arm.share]), np.vstack([v, arm.weight])
    return LinearTerms(arm.weight, u, v)
