"""Each row's chance of every group, and the populations to which the groups can be weighted."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.types import BoolArray, FloatArray
from .._data.design import Design
from .._data.groups import Groups
from .counterparts import Coverage
from .propensity import Propensity

_TINY = 1e-300


def tilt(population: str, *chances: FloatArray) -> Any:
    """A population's density over the sample's. The controls' chances come last.

    Overlap weights are those of Li, Morgan and Zaslavsky (2018), and for more groups Li and Li's
    (2019).
    """
    if population == "overlap":
        return 1 / sum(1 / each.clip(min=_TINY) for each in chances)
    return {"treated": sum(chances[:-1]), "control": chances[-1]}.get(population, 1.0)


def reweighted(population: str, count: int = 2) -> tuple[int, ...]:
    """The groups that stand for others. A group that is the population stands for itself.

    For a population "common" to many groups, each is fitted as the treated against the rest.
    """
    alone = population in ("control", "common") or (population, count) == ("treated", 2)
    itself = (0 if population == "treated" else count - 1) if alone else None
    return tuple(j for j in range(count) if j != itself)


@dataclass(frozen=True, eq=False)
class Allocation:
    """Lists over the groups, of which the controls are the last."""

    names: list[str]
    members: list[BoolArray]
    chances: list[FloatArray]
    #: The rows that have no chance of the group (separation).
    excluded: list[BoolArray]
    design: Design

    @classmethod
    def of(cls, groups: Groups, propensity: Propensity, design: Design) -> "Allocation":
        names = [groups.describe(label) for label in (groups.treated_label, groups.control_label)]
        members = [groups.treated, ~groups.treated]
        excluded = [propensity.separated & ~member for member in members]
        return cls(names, members, [propensity.scores, propensity.complements], excluded, design)

    @property
    def own_chances(self) -> FloatArray:
        return np.select(self.members, self.chances).clip(min=_TINY)

    def weights(self, population: str) -> FloatArray:
        """Each row's inverse-probability weight in its own group, not normalised."""
        return self.design.weights * tilt(population, *self.chances) / self.own_chances

    def target(self, population: str) -> FloatArray:
        """Each row's share of the population.

        For the overlap population that is the squared weight, or for two groups (D - q)^2. Its mean
        is the tilt, and unlike that it is not moved, to first order, by an error in the chances.
        """
        own: Any = {"treated": ~self.members[-1], "control": self.members[-1]}.get(population, 1.0)
        if population == "overlap":
            own = (tilt(population, *self.chances) / self.own_chances) ** 2
        return (target := self.design.weights * own) / target.sum()

    def coverages(self, population: str, outcome: FloatArray) -> dict[int, Coverage]:
        """Of the groups that stand for others. The overlap population has no thin parts."""
        if population == "overlap" or not any(map(np.ptp, self.chances)):
            return {}
        shares = self.design.weights * tilt(population, *self.chances)
        shared = shares / shares.sum(), outcome, self.design
        return {
            j: Coverage(self.names[j], self.members[j], self.chances[j], self.excluded[j], *shared)
            for j in reweighted(population, len(self.names))
        }
