"""The doubly integrated moment C(y, u), its gap to the concave majorant, and its null draws."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._kernels.majorant_gap import GapProcess
from .._types import FloatArray
from .moments import Moment


@dataclass(frozen=True, eq=False)
class Ranks:
    """An index on the scale of its ranks: knots from 0 to 1, and the knot of each row."""

    positions: FloatArray
    knots: NDArray[np.intc]
    #: The index's own value at each knot; the end knots repeat their neighbours'.
    values: FloatArray

    @property
    def of_rows(self) -> FloatArray:
        return self.positions[self.knots]


def rank_index(index: FloatArray, weights: FloatArray, ties: str, grid: int | None) -> Ranks:
    """Weighted mid-ranks or, for ties="max", the empirical distribution function.

    With a grid, the values in each of that many quantile bins count as tied.
    """
    values, cell = np.unique(index, return_inverse=True)
    mass = np.bincount(cell, weights) / weights.sum()
    if grid is not None and len(values) > grid:
        bins = np.floor((np.cumsum(mass) - mass / 2) * grid)
        _, first, merged, size = np.unique(bins, True, True, True)
        values, cell, mass = values[first + size // 2], merged[cell], np.bincount(merged, mass)
    upper = np.cumsum(mass)
    ranks = (upper - mass / 2 if ties == "mid" else upper) / upper[-1]
    # Knots merge where a rank is 1, or a weight is too small to move one.
    positions, first, knot = np.unique(np.concatenate([[0.0], ranks, [1.0]]), True, True)
    padded = np.concatenate([values[:1], values, values[-1:]])
    return Ranks(positions, knot[1:-1].astype(np.intc)[cell], padded[first])


def gap_process(moment: Moment, ranks: Ranks, cells: int = 0) -> GapProcess:
    """The kernel's view of one moment along one index."""
    return GapProcess(
        ranks.positions,
        ranks.knots[moment.rows],
        moment.rows,
        moment.values,
        moment.coefficients,
        moment.spreads,
        moment.thresholds,
        moment.ends,
        moment.centres,
        moment.order,
        cells,
    )


@dataclass(frozen=True, eq=False)
class NullDraws:
    """Statistics under the null: the mean gap over the indexes, for the worst of the moments."""

    #: For each moment, its process along each index.
    processes: list[list[GapProcess]]
    #: Draws the row weights a_i of a block, for each moment in turn.
    row_weights: Callable[[np.random.Generator, int], list[FloatArray]]
    n: int

    def __call__(self, generator: np.random.Generator, size: int) -> FloatArray:
        means = [
            np.mean([process.largest_gaps(weights)[0] for process in along], axis=0)
            for along, weights in zip(
                self.processes, self.row_weights(generator, size), strict=True
            )
        ]
        return np.max(means, axis=0) / math.sqrt(self.n)
