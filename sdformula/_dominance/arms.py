"""An arm: one potential outcome's distribution, as weights on the observed outcomes.

Every estimator here is F(z) = sum_i weight_i 1(Y_i <= z), and row i's influence on it is

    weight_i 1(Y_i <= z) - share_i F(z) + loading_i C(z | X_i).

The last term is the `Adjustment` for weights that were themselves estimated.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._chunks import chunks
from .._errors import DataError
from .._kernels import distribution as kernels
from .._kernels.bin_sums import places
from .._ranks import at_or_below, runs, stable_order
from .._regression.bases import quadratic_forms, weighted_gram
from .._regression.propensity import Propensity
from .._types import BoolArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Adjustment:
    """C(z | x) = basis(x)' transform sum_i source_i basis(X_i) 1(Y_i <= z)."""

    basis: FloatArray
    source: FloatArray
    transform: FloatArray
    loading: FloatArray
    #: Whether F(z) is subtracted from each indicator.
    centered: bool = False
    #: Whether C is made a distribution function in z, as in section 4.1.
    monotone: bool = False


@dataclass(frozen=True, eq=False)
class Arm:
    """Arrays of the sample's length, then the arm's distinct outcomes with their tallies."""

    name: str
    outcome: FloatArray
    member: BoolArray
    #: Sums to 1, and is zero outside the arm. Imputation can make some weights negative.
    weight: FloatArray
    share: FloatArray
    values: FloatArray
    counts: IntArray
    masses: FloatArray
    adjustment: Adjustment | None = None

    @property
    def effective_rows(self) -> float:
        """The number of equally weighted rows that the arm is worth (Kish)."""
        return 1 / float(self.weight @ self.weight)

    @property
    def heavy_weight(self) -> float:
        """The weight of the rows that carry the variance: 1 / n, if all are alike."""
        return float((np.abs(self.weight) ** 3).sum()) * self.effective_rows

    def integrated(self, points: FloatArray, order: int) -> FloatArray:
        """The distribution function, integrated order - 1 times, at any points."""
        knots = self.values if order == 1 else np.union1d(self.values, points)
        levels = np.zeros(len(self.masses) + 1)
        np.cumsum(self.masses, out=levels[1:])
        if order == 1:
            return levels[at_or_below(knots, points)] / levels[-1]
        steps = levels[None, at_or_below(self.values, knots)] / levels[-1]
        kernels.integrate(steps, knots, order)
        return steps[0, np.searchsorted(knots, points)]

    def quantile_positions(self, probs: FloatArray) -> IntArray:
        """Where in `values` the distribution function first reaches each probability."""
        levels = np.maximum.accumulate(np.cumsum(self.masses))
        return np.searchsorted(levels, probs - 1e-11).clip(max=len(levels) - 1)

    def leverage(self) -> FloatArray:
        """Each row's leverage in the regression of an imputed arm."""
        fit = self.adjustment
        assert fit is not None
        return fit.source * quadratic_forms(fit.basis, fit.transform)

    def coefficients(self, knots: FloatArray) -> FloatArray:
        """The adjustment's coefficients on its basis, knots by terms."""
        adjustment = self.adjustment
        assert adjustment is not None
        sums = np.zeros((len(knots) + 1, adjustment.basis.shape[1]))
        for rows in chunks(len(self.outcome)):
            cells = places(knots, self.outcome[rows])
            source = adjustment.source[rows] * self.member[rows]
            for j, column in enumerate(adjustment.basis[rows].T):
                sums[:, j] += np.bincount(cells, source * column, len(sums))
        sums = sums.cumsum(axis=0)
        below = sums[:-1]
        if adjustment.centered:
            below = below - np.outer(self.integrated(knots, 1), sums[-1])
        return below @ adjustment.transform


def weighted_arm(name: str, outcome: FloatArray, member: BoolArray, weight: FloatArray) -> Arm:
    """The arm with known weights, which need not be normalised."""
    weight = np.where(member, weight, 0.0)
    weight /= weight.sum()
    rows = np.flatnonzero(member)
    order = stable_order(own := outcome[rows])
    values, cells = runs(own, order)
    masses = np.bincount(cells, weight[rows][order]).astype(float, copy=False)
    return Arm(name, outcome, member, weight, weight, values, np.bincount(cells), masses)


@dataclass(frozen=True, eq=False)
class Weighting:
    """Inverse-probability weighting of one group toward a population (sections 2.3 and 6)."""

    name: str
    outcome: FloatArray
    member: BoolArray
    is_treated: bool
    propensity: Propensity
    sampling: FloatArray
    #: Each row's share of the population whose distributions are wanted.
    target: FloatArray
    #: Whether that is the other group, and not everyone.
    toward_other: bool

    def _inverse_chance(self) -> FloatArray:
        """1 / P(own group | X) for members, and 0 for the rest."""
        chance = self.propensity.scores if self.is_treated else self.propensity.complements
        return np.divide(1.0, chance, out=np.zeros(len(chance)), where=self.member)

    def _raw_weight(self) -> FloatArray:
        weight = self.sampling * self._inverse_chance()
        other = self.propensity.complements if self.is_treated else self.propensity.scores
        return weight * other if self.toward_other else weight

    def arm(self) -> Arm:
        """The arm as if the scores were known."""
        return weighted_arm(self.name, self.outcome, self.member, self._raw_weight())

    def with_series_effect(self, arm: Arm) -> Arm:
        """Equations (4) and (5), which take the propensity model for a growing series."""
        assert self.propensity.effect is not None
        basis = self.propensity.effect.basis
        source = self.sampling * self._inverse_chance() / len(basis)
        identity = np.eye(basis.shape[1])
        share = self.target
        if self.toward_other:  # section 6 divides both terms by the arm's total weight
            share = self.sampling * ~self.member / self._raw_weight().sum()
        adjustment = Adjustment(basis, source, identity, share - arm.weight, monotone=True)
        return replace(arm, share=share, adjustment=adjustment)

    def with_sandwich_effect(self, arm: Arm) -> Arm:
        """The delta method on the model's coefficients, which holds for any number of terms."""
        fit = self.propensity.effect
        assert fit is not None
        # In the score q, 1/q has the derivative -1/q^2; 1/(1 - q) and q/(1 - q) have 1/(1 - q)^2.
        source = self.sampling * self._inverse_chance() ** 2 * fit.slopes / self._raw_weight().sum()
        adjustment = Adjustment(
            fit.basis,
            -source if self.is_treated else source,
            fit.inverse_information / len(source),
            fit.gradients,
            centered=True,
        )
        return replace(arm, adjustment=adjustment)


def imputed_arm(
    arm: Arm, basis: FloatArray, source: FloatArray, target: FloatArray, strict: bool = True
) -> Arm:
    """Regress 1(Y <= z) on the basis within the arm, and average the fit over the population.

    `source` weights the regression. With inverse-probability weights the weighted residuals sum to
    zero, so that this is the doubly robust estimate; those also cover for terms that the arm
    cannot determine, which are otherwise refused (`strict`).
    """
    member = arm.member
    gram = weighted_gram(basis, source) * len(basis)
    inverse, mean = np.linalg.pinv(gram, 1e-11, hermitian=True), target @ basis
    undetermined = (
        member.sum() <= basis.shape[1] or np.abs(gram @ inverse @ mean - mean).max() > 1e-6
    )
    if strict and undetermined:
        raise DataError(
            f"The groups do not overlap enough for imputation: the {member.sum():,} rows with "
            f"{arm.name} cannot determine a regression on {basis.shape[1]} terms. Use fewer terms."
        )
    arm = weighted_arm(arm.name, arm.outcome, member, source * (basis @ (inverse @ mean)))
    adjustment = Adjustment(basis, source, inverse.astype(float), target - arm.weight)
    return replace(arm, share=target, adjustment=adjustment)


def rearranged(arm: Arm) -> Arm:
    """Sort the distribution function's values (Chernozhukov, Fernández-Val and Galichon 2010)."""
    levels = np.sort(np.cumsum(arm.masses)[:-1].clip(0, 1))
    return replace(arm, masses=np.diff(levels, prepend=0, append=1))
