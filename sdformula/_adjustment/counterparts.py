"""The parts of a population in which one group is absent or rare. This package's own methods.

Where a group is rare, a sample often has none of its rows. The estimate then looks precise, and is
biased by all that those rows would have shown. So overlap is judged by what the propensity score
leads us to expect, and not by the weights that the sample happened to draw.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._base.types import BoolArray, FloatArray, IntArray
from .._data.design import Design
from .._data.formula import Variable
from .overlap import describe_rows

#: The shares of the population without counterparts that draw a warning, and an error.
DOUBTFUL_SHARE, FAILED_SHARE = 0.03, 0.2
#: Rows have no counterparts where, all together, they expect fewer than this in the group.
_EXPECTED_COUNTERPARTS = 0.05
#: A group whose chance is nowhere below this overlaps well.
_RARE = 0.1
#: A row is ordinary up to this many times the typical weight, and so many standard deviations.
_ORDINARY_WEIGHT, _ORDINARY_DEVIATION = 4, 2
#: Unseen rows are allowed for from the first of these shares of the variance, and in full from the
#: second. Past the third, overlap is poor.
_NOTICEABLE, _MATERIAL, POOR = 0.1, 0.2, 0.25


@dataclass(frozen=True)
class Gap:
    """A part of the population that one group never represents."""

    finding: str
    share: float
    #: Whether the group has no row there, so that no richer model could close the gap.
    is_certain: bool


@dataclass(frozen=True, eq=False)
class Coverage:
    """How a group is spread over the population that it stands for."""

    name: str
    member: BoolArray
    #: Each row's chance of being in the group, and whether it has none (separation).
    chances: FloatArray
    excluded: BoolArray
    #: Each row's expected share of the population.
    shares: FloatArray
    outcome: FloatArray
    design: Design

    def gap(self, covariates: list[Variable]) -> Gap | None:
        rows = np.flatnonzero(self.chances < _EXPECTED_COUNTERPARTS)
        rows, alone = rows[np.argsort(self.chances[rows])], self.excluded.copy()
        alone[rows[np.cumsum(self.chances[rows]) < _EXPECTED_COUNTERPARTS]] = True
        thin = self.shares @ (alone & ~self.excluded) > DOUBTFUL_SHARE
        if not (alone := alone if thin else self.excluded).any():
            return None
        share, where = float(self.shares @ alone), self.describe(alone, covariates)
        finding = (
            f"The covariates predict the group perfectly (separation) in {alone.sum():,} of the "
            f"rows{where}: no row with {self.name} is like them."
        )
        if thin:
            finding = (
                f"{share:.0%} of the population{where} has almost no chance of {self.name} (down "
                f"to {self.chances.min():.2g}), so no row with {self.name} stands for it."
            )
        return Gap(finding, share, not (alone & self.member).any())

    def describe(self, rows: BoolArray | IntArray, covariates: list[Variable]) -> str:
        chosen = np.zeros(len(self.member), bool)
        chosen[rows] = True
        return describe_rows(chosen, covariates, np.ones(len(chosen), bool))

    @functools.cached_property
    def unit(self) -> float:
        """The rows that join the group together: a cluster's, where clusters are assigned whole."""
        whole = self.design.assigns_clusters(self.member)
        return len(self.member) / self.design.count(np.ones(len(self.member), bool)) if whole else 1

    @functools.cached_property
    def tail(self) -> IntArray:
        """The rows least likely to be in the group, among which one unit of it is expected."""
        chances = self.chances.round(12)
        count = math.ceil(min(self.unit / max(chances.min(), 1e-12), len(chances) - 1))
        least = np.sort(np.partition(chances, count)[: count + 1])
        last = least[min(int(np.searchsorted(np.cumsum(least), self.unit)), count)]
        # Rows of equal chance stay together, on whichever side leaves the heavier unseen row.
        sides = np.flatnonzero(chances <= last), np.flatnonzero(chances < last)
        return sides[int(self._variance(sides[1]) > self._variance(sides[0]))]

    def expected(self, rows: IntArray) -> float:
        """The group's rows that are expected among these, and at least a unit."""
        return max(float(self.chances[rows].sum()), self.unit)

    def _variance(self, rows: IntArray) -> float:
        """The squared weight that a unit of the group would have among these rows."""
        squares = float(self.shares[rows] @ self.shares[rows])
        return self.unit * len(rows) * squares / self.expected(rows) ** 2

    @functools.cached_property
    def variances(self) -> tuple[float, float]:
        """What an unseen unit adds beyond an ordinary one, and the expected sum of weights^2."""
        unseen = 0.0
        if self.chances.min() < _RARE:
            ordinary = _ORDINARY_WEIGHT**2 * self._variance(np.arange(len(self.member)))
            unseen = max(self._variance(self.tail) - ordinary, 0)
        return unseen, float(self.shares**2 @ (1 / self.floored_chances))

    @property
    def floored_chances(self) -> FloatArray:
        """The chances, raised in the tail to its mean: no sample can tell smaller ones apart."""
        return np.maximum(self.chances, self.expected(self.tail) / len(self.tail))

    @property
    def extremity(self) -> float:
        """How much more an unseen row counts for the outcome's being extreme in the tail."""
        squares = (self.outcome - self.shares @ self.outcome) ** 2
        reach = squares[self.tail].mean() / (self.shares @ squares or 1.0)
        return 1 + max(float(reach) - _ORDINARY_DEVIATION**2, 0)


def unseen_share(coverages: Sequence[Coverage], by_outcome: bool = False) -> float:
    """The part of an effect's expected variance that rests on rows which a sample may well lack.

    Where one group is given, the other is the population itself.
    """
    unseen, total = 0.0, sum(each.variances[1] for each in coverages)
    for each in (each for each in coverages if each.variances[0]):
        unseen += each.variances[0] * (each.extremity if by_outcome else 1)
    if len(coverages) == 1:
        (own,) = coverages
        total += own.shares**2 @ (1 / (1 - own.chances).clip(min=1e-300))
    return float(unseen / total)


def unseen_strength(coverages: Sequence[Coverage]) -> float:
    """How much of the allowance for unseen rows is made, from 0 to 1."""
    share = unseen_share(coverages, by_outcome=True)
    return float(np.clip((share - _NOTICEABLE) / (_MATERIAL - _NOTICEABLE), 0, 1))


def unseen_factors(
    coverages: Sequence[Coverage], others: Sequence[tuple[BoolArray, FloatArray]]
) -> FloatArray | None:
    """Factors for the rows' terms, which add the variance of one unseen row in each group's tail.

    That is the idea by which Agresti and Coull (1998) add events to a proportion. The unseen row's
    outcome is taken to vary like those of the other group's rows there, so it is their terms that
    grow. `others` has that group's members and chances, for each of `coverages`.
    """
    strength, squares = unseen_strength(coverages), np.zeros(len(coverages[0].member))
    for each, (member, chances) in zip(coverages, others, strict=True):
        if not (share := 1.0 if each.excluded.any() else strength):
            continue
        rows = each.tail[member[each.tail]]
        if not len(rows):  # a third group fills the tail, so the nearest row stands in
            rows = np.flatnonzero(member)[[each.chances[member].argmin()]]
        weight = len(each.tail) / each.expected(each.tail)
        squares[rows] = share * each.unit * (weight * chances[rows]) ** 2 / len(rows)
    return np.sqrt(1 + squares) if squares.any() else None
