"""A second set of draws, for a small group with a long-tailed outcome. This package's own method.

A small group that happens to miss the tail has both a low curve and a low variance, and multipliers
see only that variance. Dealing the pooled outcomes out to the groups afresh sees the tail. Each
draw is studentised (Chung and Romano 2013), so it also serves where the groups differ in spread.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._base.record import decide
from ..._base.threads import LARGE
from ..._base.types import BoolArray, FloatArray, IntArray
from ..._inference.corrections import SKEWED
from ..._inference.multipliers import Reassignment
from ..._kernels import distribution as kernels
from .arms import Arm, probes_of, weighted_arm
from .fit import Fit
from .options import Target
from .terms import curve_of

_MOST_ROWS = 20_000
#: Reassignment also runs for a group worth fewer rows than this, and for a share or a Lorenz curve
#: whose variance has fewer degrees of freedom than that.
_FEW_ROWS, _FEW_DEGREES = 20, 12


@dataclass(frozen=True, eq=False)
class Pool:
    """Both groups' rows together, with the weight that each would have in either group."""

    outcome: FloatArray
    weights: tuple[FloatArray, FloatArray]
    target: Target
    points: FloatArray

    @classmethod
    def of(cls, fit: Fit, target: Target, points: FloatArray) -> "Pool":
        outcome = fit.arms[0].outcome
        if target.name == "lorenz":  # equal Lorenz curves may differ in scale
            outcome = outcome / np.where(fit.arms[0].member, *map(_size, fit.arms))
        return cls(outcome, fit.potential_weights(), target, points)

    def reasons_to_reassign(self, fit: Fit) -> tuple[str, str]:
        """Why, if so, multipliers understate how far the treated's curve may rise, and may fall."""
        weights, treated = fit.design.weights, fit.arms[0].member
        if not np.ptp(self.outcome):
            return "", ""
        terms, shares = self._pooled_terms(weights), weights / weights.sum()
        if fitted := next((arm.adjustment for arm in fit.arms if arm.adjustment), None):
            terms -= terms @ fitted.basis @ fitted.basis.T * shares
        # A Lorenz curve rests on its few largest outcomes, so their chances of treatment count too.
        inside = treated | fit.arms[1].member  # the sample may hold further groups
        q = inside * (treated.mean() / inside.mean())
        if self.target.name == "lorenz" and fit.scores is not None:
            q, (first, second) = fit.scores, self.weights
            terms *= (first / (q @ first) + second / ((1 - q) @ second)) / weights
        skewness, freedom = Reassignment.of(fit.design, q, treated).shape(terms)
        few, bounded = "", self.target.name == "lorenz" or self.target.distribution_order == 1
        if min(arm.effective_rows for arm in fit.arms) < _FEW_ROWS and not fit.adjusted:
            few = f"a group is worth under {_FEW_ROWS} rows"
        elif bounded and freedom < _FEW_DEGREES:
            few = f"few rows carry the variance ({freedom:.1f} degrees of freedom)"
        skewed = f"the difference is skewed ({abs(skewness):.2f})"
        return few or skewed * (skewness < SKEWED), few or skewed * (-skewness < SKEWED)

    def _pooled_terms(self, weights: FloatArray) -> FloatArray:
        y, shares = self.outcome, weights / weights.sum()
        if self.target.distribution_order == 2 and self.points[0] >= y.max():
            # Only the mean counts there, so nothing need be sorted.
            return (shares * (shares @ y - y))[None]
        probes = probes_of(self.points, 9 if len(y) <= LARGE else 3)
        pooled = weighted_arm("", y, np.ones(len(y), bool), weights)
        return curve_of(pooled, self.target, probes, probes).influence(slice(None))

    def take(self, rows: IntArray) -> "Pool":
        weights = self.weights[0][rows], self.weights[1][rows]
        return replace(self, outcome=self.outcome[rows], weights=weights)

    def curves(self, treated: BoolArray) -> list[tuple[FloatArray, FloatArray]]:
        """For sorted rows and each line of groups: each group's curve, and its variances."""
        return [self.curve(w * m) for w, m in zip(self.weights, (treated, ~treated), strict=True)]

    def curve(self, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        kind = {"quantile": self._quantile, "lorenz": self._lorenz}.get(self.target.name)
        return (kind or self._distribution)(weights / weights.sum(axis=1, keepdims=True))

    def _distribution(self, masses: FloatArray) -> tuple[FloatArray, FloatArray]:
        order, knots = self.target.order, np.union1d(self.outcome, self.points)
        levels = np.pad(masses.cumsum(axis=1), ((0, 0), (1, 0)))
        curve = levels.take(np.searchsorted(self.outcome, knots, "right"), axis=1)
        kernels.integrate(curve, knots, order)
        gaps = probes_of(self.points) - self.outcome[:, None]
        g = (gaps >= 0) * gaps ** (order - 1) / math.factorial(order - 1)
        g -= g.mean(axis=0)
        means, squares = masses @ g, masses * masses
        variances = squares @ g**2 - 2 * means * (squares @ g)
        variances += means**2 * squares.sum(axis=1, keepdims=True)
        return curve.take(np.searchsorted(knots, self.points), axis=1), variances

    def _positions(self, masses: FloatArray, probs: FloatArray) -> IntArray:
        levels = masses.cumsum(axis=1)
        return np.array([line.searchsorted(probs - 1e-11) for line in levels]).clip(
            max=len(self.outcome) - 1
        )

    def _quantile(self, masses: FloatArray) -> tuple[FloatArray, FloatArray]:
        # The spread between quantiles stands in for 1 / density, whose estimates are noisy.
        ends = [min(self.points[0], 0.25), max(self.points[-1], 0.75)]
        curve = self.outcome[self._positions(masses, np.append(self.points, ends))]
        variances = np.diff(curve[:, -2:]) ** 2 * (masses * masses).sum(axis=1, keepdims=True)
        return curve[:, :-2], variances

    def _lorenz(self, masses: FloatArray) -> tuple[FloatArray, FloatArray]:
        y, positions = self.outcome, self._positions(masses, self.points)

        def split(values: FloatArray) -> tuple[FloatArray, FloatArray]:
            sums = values.cumsum(axis=1)
            below = np.take_along_axis(sums, positions, axis=1)
            return below, sums[:, -1:] - below

        q, mean = y[positions], (masses @ y)[:, None].clip(min=1e-9)
        integral = q * split(masses)[0] - split(masses * y)[0]
        curve = (self.points * q - integral) / mean
        # A row's influence is linear in its outcome, on either side of the quantile.
        sides = (integral + curve * mean - q, 1 - curve), (integral + curve * mean, -curve)
        moments = zip(*(split(masses * masses * y**power) for power in range(3)), strict=True)
        variances = sum(
            a * a * zeroth + 2 * a * b * first + b * b * second
            for (a, b), (zeroth, first, second) in zip(sides, moments, strict=True)
        )
        return curve, variances / mean**2


@dataclass(frozen=True, eq=False)
class ReassignedCurves:
    """Draws both groups' curves and variances, from at most `_MOST_ROWS` evenly spaced rows."""

    pool: Pool
    groups: Reassignment
    #: The same in the sample itself.
    observed: list[tuple[FloatArray, FloatArray]]

    @classmethod
    def of(cls, pool: Pool, fit: Fit) -> "ReassignedCurves":
        assert fit.scores is not None
        treated, order = fit.arms[0].member, np.argsort(pool.outcome, kind="stable")
        rows = order[:: -(-len(order) // _MOST_ROWS)]
        if len(rows) < len(order):
            choice = f"from {len(rows):,} rows, evenly spaced by outcome"
            decide("reassignment", choice, f"the sample has over {_MOST_ROWS:,}")
        groups = Reassignment.of(fit.design, fit.scores, treated).take(rows)
        return cls(pool.take(rows), groups, pool.take(order).curves(treated[None, order]))

    @property
    def block_size(self) -> int:
        return int(np.clip(2**16 // len(self.pool.outcome), 4, 256))

    def __call__(
        self, generator: np.random.Generator, size: int
    ) -> list[tuple[FloatArray, FloatArray]]:
        return self.pool.curves(self.groups(generator, size))

    def differences(self, generator: np.random.Generator, size: int) -> FloatArray:
        """The treated's curve less the controls', times the sample's spread over the draw's."""
        drawn = self(generator, size)
        own, fresh = (
            (pair[0][1] + pair[1][1]).max(axis=1, keepdims=True).clip(min=0)
            for pair in (self.observed, drawn)
        )
        ratios = own / np.maximum(fresh, 1e-6 * own + 1e-300)
        return (drawn[0][0] - drawn[1][0]) * np.sqrt(ratios)

    def largest_ratios(self, generator: np.random.Generator, size: int) -> FloatArray:
        """Draws by both curves and their difference by sides: the largest t-ratio up, and down."""
        (first, own), (second, other) = self(generator, size)
        weights = self.pool.weights
        either = (weights[0] + weights[1]).clip(min=1e-300)  # rows of further groups have none
        truth = self.pool.curve((weights[0] * weights[1] / either)[None])[0]
        errors = np.stack([first - truth, second - truth, first - second], axis=1)
        variances = np.stack([own, other, own + other], axis=1)
        t = errors / np.sqrt(np.where(variances > 1e-12 * variances.max(), variances, np.inf))
        return np.stack([t.max(axis=2), -t.min(axis=2)], axis=2)


def _size(arm: Arm) -> float:
    """The mean size of the arm's outcomes, which its largest tenth cannot sway."""
    sizes, cap = np.abs(arm.values), abs(arm.values[arm.quantile_positions(np.array([0.9]))[0]])
    return float(np.abs(arm.masses) @ sizes.clip(max=cap or np.inf))
