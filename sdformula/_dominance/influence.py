"""An arm's curves at sorted points, each with the influence of every row on it."""

from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np

from .._errors import DataError
from .._kernels import distribution as kernels
from .._types import BoolArray, FloatArray, IntArray
from .arms import Arm
from .density import density, mass_points
from .options import Target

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
        fitted = self.coefficients @ self.adjustment.basis[rows].T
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
        # At the very ends of the sample the influence vanishes, whatever the true error.
        inside = (positions > 0) & (positions < len(arm.values) - 2)
        self.regular: BoolArray = ~self.on_mass_point & (height > 0) & inside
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
            slopes = fit.transform @ ((fit.source * arm.member * deviations) @ fit.basis)
            self.influences += fit.loading * (fit.basis @ slopes)

    def influence(self, rows: Rows) -> FloatArray:
        return self.influences[None, rows].copy()


def curve_of(arm: Arm, target: Target, points: FloatArray, knots: FloatArray) -> Curve:
    if target.probs is None:
        return Distribution(arm, points, target.order, knots)
    return (Quantile if target.name == "quantile" else Lorenz)(arm, points, knots)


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


@dataclass(frozen=True, eq=False)
class Taken:
    """A curve that knows some of its rows only."""

    curve: Curve
    rows: IntArray

    @property
    def estimate(self) -> FloatArray:
        return self.curve.estimate

    @property
    def width(self) -> int:
        return self.curve.width

    def influence(self, rows: Rows) -> FloatArray:
        return self.curve.influence(self.rows[rows])


def difference(first: FloatArray, second: FloatArray) -> FloatArray:
    """first - second, and exactly 0 where they differ by rounding alone."""
    gap = first - second
    return np.where(np.abs(gap) > 1e-13 * np.abs(first), gap, 0.0)
