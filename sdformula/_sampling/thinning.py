"""Null draws of a large sample, from a few of its rows. This package's own method.

The draws depend on the rows only through a covariance, which some tens of thousands of rows give to
about half a percent. Rows are kept with chances that follow their share of the variance, so rare
outcomes, small groups and heavy weights stay in, and each stands for those like it.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._chunks import chunks
from .._types import FloatArray, IntArray
from .design import Design

#: Up to this many rows, every draw visits every row.
ALL_ROWS_UP_TO = 100_000
KEPT_ROWS, _FEWEST_CLUSTERS = 30_000, 3000
#: The part of the chances that is the same for all.
_EVEN = 0.4


@dataclass(frozen=True, eq=False)
class Thinning:
    """The rows kept, each with its chance; and their design, whose weights undo the chances."""

    rows: IntArray
    chances: FloatArray
    design: Design

    @property
    def scales(self) -> FloatArray:
        """Factors under which a sum's multipliers, over the root of the rows, keep its variance."""
        return np.sqrt(self.chances * np.mean(1 / self.chances))

    @property
    def unit_chances(self) -> FloatArray:
        """Of each cluster, or else of each row."""
        sums, rows = self.design.totals(np.array([self.chances, self.chances > 0]))
        return sums / rows

    def among(self, rows: IntArray) -> tuple[IntArray, "Thinning"]:
        """The places of the rows kept that are among these sorted ones, and their thinning."""
        at = np.searchsorted(rows, self.rows).clip(max=len(rows) - 1)
        found = np.flatnonzero(rows[at] == self.rows)
        return found, Thinning(at[found], self.chances[found], self.design.take(found))


def can_thin(design: Design) -> bool:
    """Blocks cannot be left out, and clusters only where they are many."""
    many = design.clusters is None or design.clusters.max() >= 3 * _FEWEST_CLUSTERS
    return len(design.weights) > ALL_ROWS_UP_TO and design.block_length == 1 and many


def thin(
    design: Design, terms: FloatArray, generator: np.random.Generator, most: int = KEPT_ROWS
) -> Thinning:
    """About `most` rows, for draws of a sum that varies about as that of the rows' `terms` does."""
    chances = np.square(design.totals(terms[None])[0], dtype=float)  # variances at first
    units, total = len(chances), chances.sum()
    count = max(most * units / len(terms), _FEWEST_CLUSTERS)
    kept = np.empty(units, bool)
    for part in chunks(units):
        shares = chances[part] / total if total else 1 / units
        chances[part] = np.minimum(count * (_EVEN / units + (1 - _EVEN) * shares), 1.0)
        kept[part] = generator.random(len(kept[part])) < chances[part]
    if design.clusters is not None:
        kept, chances = kept[design.clusters], chances[design.clusters]
    rows = np.flatnonzero(kept)
    taken, chances = design.take(rows), chances[rows]
    weights = taken.weights / chances
    return Thinning(rows, chances, replace(taken, weights=weights / weights.mean(), weighted=True))
