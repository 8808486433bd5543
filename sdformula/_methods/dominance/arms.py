"""An arm: one potential outcome's distribution, as weights on the observed outcomes.

Every estimator here is F(z) = sum_i weight_i 1(Y_i <= z), and row i's influence on it is

    weight_i 1(Y_i <= z) - share_i F(z) + loading_i C(z | X_i).

The last term is the `Adjustment` for weights that were themselves estimated.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._adjustment.bases import quadratic_forms, weighted_gram
from ..._adjustment.propensity import Propensity
from ..._base.errors import DataError
from ..._base.ranks import at_or_below, runs, stable_order
from ..._base.record import decide
from ..._base.storing import storable
from ..._base.threads import chunks
from ..._base.types import BoolArray, FloatArray, IntArray
from ..._inference.terms import Rows
from ..._kernels import distribution as kernels
from ..._kernels.bin_sums import places


@storable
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

    def summed(self, rows: Rows) -> FloatArray:
        """The basis inside the sum, rows by terms."""
        return self.basis[rows]

    def evaluated(self, rows: Rows) -> FloatArray:
        """The basis at which C is evaluated."""
        return self.basis[rows]


@storable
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
        sums = np.zeros((len(knots) + 1, len(adjustment.transform)))
        for rows in chunks(len(self.outcome)):
            cells = places(knots, self.outcome[rows])
            source = adjustment.source[rows] * self.member[rows]
            for j, column in enumerate(adjustment.summed(rows).T):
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
    population: str

    def _inverse_chance(self) -> FloatArray:
        """1 / P(own group | X) for members, and 0 for the rest."""
        chance = self.propensity.scores if self.is_treated else self.propensity.complements
        return np.divide(1.0, chance, out=np.zeros(len(chance)), where=self.member)

    def _raw_weight(self) -> FloatArray:
        weight = self.sampling * self._inverse_chance()
        other = self.propensity.complements if self.is_treated else self.propensity.scores
        if self.population == "overlap":
            return self.sampling * self.member * other
        return weight * other if self.population in ("treated", "control") else weight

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
        if self.population in ("treated", "control"):  # section 6 divides by the arm's weight
            share = self.sampling * ~self.member / self._raw_weight().sum()
        adjustment = Adjustment(basis, source, identity, share - arm.weight, monotone=True)
        return replace(arm, share=share, adjustment=adjustment)

    def with_sandwich_effect(self, arm: Arm) -> Arm:
        """The delta method on the model's coefficients, which holds for any number of terms."""
        fit = self.propensity.effect
        assert fit is not None
        # In the score q, 1/q has the derivative -1/q^2; 1/(1 - q) and q/(1 - q) have 1/(1 - q)^2.
        steepness = self.member if self.population == "overlap" else self._inverse_chance() ** 2
        source = self.sampling * steepness * fit.slopes / self._raw_weight().sum()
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


#: The thresholds at which arms are compared, where every outcome would be too many.
AUTO_QUANTILES = 256
#: With covariates, the most rows for which every outcome is a threshold: by default, and at all.
AUTO_EXACT_ROWS, MAX_EXACT_ROWS = 5000, 200_000
_EXACT_KNOTS = 512


def choose_thresholds(
    arms: Sequence[Arm], grid: str | int, adjusted: bool = False
) -> tuple[FloatArray, str | int]:
    """The thresholds, and "exact" or the number of quantiles that they come from."""
    distinct, n = np.union1d(arms[0].values, arms[1].values), len(arms[0].outcome)
    costly = adjusted and len(distinct) > _EXACT_KNOTS
    if grid == "exact" and costly and n > MAX_EXACT_ROWS:
        raise DataError(
            f"With covariates, grid='exact' allows {MAX_EXACT_ROWS:,} rows, and the data have "
            f"{n:,}. Give a number of quantiles, such as grid=1000."
        )
    if grid == "auto" and costly and n > AUTO_EXACT_ROWS:
        grid = AUTO_QUANTILES
        reason = f"with covariates, over {AUTO_EXACT_ROWS:,} rows and {_EXACT_KNOTS} outcomes"
        decide("thresholds", f"{grid} quantiles of the outcome, with finer tails", reason)
    if isinstance(grid, str) or grid >= len(distinct):
        return distinct, "exact"
    return _quantile_grid(arms, distinct, grid), grid


def choose_knots(arms: Sequence[Arm]) -> FloatArray:
    """Where F(z | x) is tabulated. It moves little between quantiles, unlike the indicators."""
    distinct = np.union1d(arms[0].values, arms[1].values)
    if len(distinct) <= _EXACT_KNOTS:
        return distinct
    choice = f"the adjustment's share tabulated at {AUTO_QUANTILES} quantiles"
    decide("standard errors", choice, f"the outcome has over {_EXACT_KNOTS} values")
    return _quantile_grid(arms, distinct, AUTO_QUANTILES)


def _quantile_grid(arms: Sequence[Arm], distinct: FloatArray, size: int) -> FloatArray:
    """Quantiles of the arms' even mixture, and the 1st, 2nd, 4th, ... values from each end.

    The finer tails keep long, thinly filled cells out of the integrals.
    """
    last, sums = len(distinct) - 1, [np.cumsum(np.abs(arm.masses)) for arm in arms]
    wanted = (np.linspace(0, 1, size) - 1e-10) * sum(own[-1] for own in sums)
    # By bisection, the first value at which the mixture reaches each of them.
    even, high = np.zeros(size, np.intp), np.full(size, last)
    for _ in range(last.bit_length()):
        middle = (even + high) // 2
        counts = (arm.values.searchsorted(distinct[middle], "right") for arm in arms)
        mixture = sum(own[at - 1] * (at > 0) for own, at in zip(sums, counts, strict=True))
        even = np.where(mixture >= wanted, even, np.minimum(middle + 1, high))
        high = np.where(mixture >= wanted, middle, high)
    tail = 2 ** np.arange(math.ceil(math.log2(last / (size - 1))) + 1) - 1
    return distinct[np.unique(np.concatenate([even, tail, last - tail]).clip(0, last))]


def check_scale(name: str, spread: float, order: int, moment: int) -> None:
    """Refuse units in which that moment of a curve that grows as spread^order overflows."""
    if spread and abs(order * moment * math.log10(spread)) > 240:
        raise DataError(
            f"{name!r} spans {spread:.3g}, too extreme a scale for order {order}. "
            "Rescale it, or lower the order."
        )


def probes_of(points: FloatArray, count: int = 9) -> FloatArray:
    """A few of the points, evenly spaced among them, with both ends."""
    return np.unique(points[np.linspace(0, len(points) - 1, count).astype(np.intp)])


#: Silverman's 0.9, carried from the normal kernel to the biweight.
_RULE_OF_THUMB = 0.9 * 2.623


def mass_points(arm: Arm, errors: float = 1.0) -> BoolArray:
    """The values that three or more rows share, with a mass above so many standard errors of F.

    Lighter ties, as from rounding, do not disturb the normal approximation to a quantile.
    """
    if not (shared := arm.counts >= 3).any():
        return shared
    middle = (np.cumsum(arm.masses) - arm.masses / 2).clip(0, 1)
    return shared & (arm.masses**2 * arm.effective_rows >= errors**2 * middle * (1 - middle))


def density(arm: Arm, points: FloatArray, bandwidth: float | None = None) -> FloatArray:
    """The weighted biweight estimate without the mass points; 0 outside the other outcomes' range.

    Within a bandwidth of either end of that range it keeps its value one bandwidth inside.
    """
    smooth = ~mass_points(arm)
    values, masses = arm.values[smooth], arm.masses[smooth]
    result = np.zeros(len(points))
    if len(values) < 2 or not masses.any():
        return result
    low, high = values[0], values[-1]
    width = min(bandwidth or _bandwidth(values, masses, arm.effective_rows), (high - low) / 2)
    for j in np.flatnonzero((low <= points) & (points <= high)):
        center = min(max(points[j], low + width), high - width)
        start, stop = np.searchsorted(values, [center - width, center + width])
        kernel = (1 - ((values[start:stop] - center) / width) ** 2) ** 2
        result[j] = 15 / 16 * (masses[start:stop] @ kernel) / width
    return result.clip(min=0)


def _bandwidth(values: FloatArray, masses: FloatArray, rows: float) -> float:
    shares = np.abs(masses) / np.abs(masses).sum()
    deviation = np.sqrt(shares @ (values - shares @ values) ** 2)
    lower, upper = values[np.searchsorted(np.cumsum(shares), [0.25, 0.75])]
    spread = min(deviation, (upper - lower) / 1.349) or deviation or values[-1] - values[0]
    return float(_RULE_OF_THUMB * spread * (rows * np.abs(masses).sum()) ** -0.2)


def is_regular(arm: Arm, positions: IntArray, on_mass: BoolArray, heights: FloatArray) -> BoolArray:
    """Whether the quantiles at these places among the values have a standard error."""
    # At the very ends of the sample the influence vanishes, whatever the true error.
    return ~on_mass & (heights > 0) & (positions > 0) & (positions < len(arm.values) - 2)


def is_discrete(arms: tuple[Arm, Arm]) -> bool:
    """Whether most of an arm lies on mass points, or on values at least half as heavy as one."""
    return any(arm.masses @ mass_points(arm, 0.5) > 0.5 for arm in arms)
