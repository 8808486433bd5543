"""An arm's curves at sorted points, each with the influence of every row on it."""

from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np

from .._errors import DataError
from .._kernels import distribution as kernels
from .._types import BoolArray, FloatArray, IntArray
from .arms import Arm
from .density import density, mass_points

Rows: TypeAlias = slice | IntArray


class Curve(Protocol):
    """To first order, the estimate's error is the sum of the influences of all rows."""

    @property
    def estimate(self) -> FloatArray: ...

    @property
    def width(self) -> int:
        """How many numbers `influence` works through for each row."""

    def influence(self, rows: Rows) -> FloatArray:
        """A new array, points by rows."""


class Distribution:
    """The distribution function integrated order - 1 times (sections 4.2 and 5.5).

    An adjustment is tabulated at `thresholds` and at the points, and held level between them.
    """

    def __init__(self, arm: Arm, points: FloatArray, order: int, thresholds: FloatArray) -> None:
        self.arm, self.points, self.order = arm, points, order
        self.estimate = arm.integrated(points, order)
        self.width = len(points)
        if arm.adjustment is not None:
            needs_path = order > 1 or arm.adjustment.monotone
            self.knots = np.union1d(thresholds if needs_path else [], points)
            self.where = np.searchsorted(self.knots, points)
            self.coefficients = arm.coefficients(self.knots)
            self.top = int(np.searchsorted(self.knots, thresholds[-1]))
            self.width = max(self.width, len(self.knots))

    def influence(self, rows: Rows) -> FloatArray:
        arm, adjustment = self.arm, self.arm.adjustment
        outcome, weight, share = arm.outcome[rows], arm.weight[rows], arm.share[rows]
        if adjustment is None:
            result, loading = np.zeros((len(self.points), len(outcome))), weight
        else:
            result, loading = np.empty((len(self.points), len(outcome))), adjustment.loading[rows]
            fitted = self.coefficients @ adjustment.basis[rows].T
            if adjustment.monotone:
                fitted[self.top :] = 1.0
            kernels.integrate_conditional(
                fitted, self.knots, self.order, adjustment.monotone, self.where, result
            )
        kernels.influence(
            result, self.points, self.estimate, self.order, outcome, weight, loading, share
        )
        return result


class Quantile:
    """The quantile function (section 4.3). Where it is not `regular` its influence is left 0."""

    def __init__(self, arm: Arm, probs: FloatArray, thresholds: FloatArray) -> None:
        positions = arm.quantile_positions(probs)
        self.estimate = arm.values[positions]
        self.on_mass_point: BoolArray = mass_points(arm)[positions]
        height = density(arm, self.estimate)
        self.regular: BoolArray = ~self.on_mass_point & (height > 0)
        self.slope = np.divide(-1.0, height, out=np.zeros(len(probs)), where=self.regular)
        self.distribution = Distribution(arm, self.estimate, 1, thresholds)
        self.width = self.distribution.width

    def influence(self, rows: Rows) -> FloatArray:
        result = self.distribution.influence(rows)
        result *= self.slope[:, None]
        return result


class Lorenz:
    """L(p) = (p q - I(q)) / mean, where q is the quantile and I the integral of F.

    The numerator is stationary in q, so the quantile's own error drops out, and the density too.
    """

    def __init__(self, arm: Arm, probs: FloatArray, thresholds: FloatArray) -> None:
        quantiles, top = arm.values[arm.quantile_positions(probs)], arm.values[-1]
        self.mean = float(arm.masses @ arm.values)
        if arm.values[0] < 0 or self.mean <= 0:
            raise DataError(
                "A Lorenz curve needs non-negative outcomes with a positive mean; for "
                f"{arm.name} the least is {arm.values[0]:g} and the mean {self.mean:g}."
            )
        self.integral = Distribution(arm, np.append(quantiles, top), 2, thresholds)
        self.width = self.integral.width
        self.estimate = (probs * quantiles - self.integral.estimate[:-1]) / self.mean
        self.estimate[probs == 1] = 1.0

    def influence(self, rows: Rows) -> FloatArray:
        integral = self.integral.influence(rows)  # the last point gives minus the mean's
        return (np.outer(self.estimate, integral[-1]) - integral[:-1]) / self.mean


@dataclass(frozen=True, eq=False)
class _Pair:
    first: Curve
    second: Curve

    @property
    def width(self) -> int:
        return max(self.first.width, self.second.width)


class Difference(_Pair):
    """One curve minus another."""

    @property
    def estimate(self) -> FloatArray:
        return difference(self.first.estimate, self.second.estimate)

    def influence(self, rows: Rows) -> FloatArray:
        result = self.first.influence(rows)
        result -= self.second.influence(rows)
        return result


class Stack(_Pair):
    """One curve's points and then another's, for their joint covariance."""

    @property
    def estimate(self) -> FloatArray:
        return np.concatenate([self.first.estimate, self.second.estimate])

    def influence(self, rows: Rows) -> FloatArray:
        return np.vstack([self.first.influence(rows), self.second.influence(rows)])


def difference(first: FloatArray, second: FloatArray) -> FloatArray:
    """first - second, and exactly 0 where they differ by rounding alone."""
    gap = first - second
    return np.where(np.abs(gap) > 1e-13 * np.abs(first), gap, 0.0)
