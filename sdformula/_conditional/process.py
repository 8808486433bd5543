"""The doubly integrated moment C(y, u), and its gap to the concave majorant."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._formula import Variable
from .._isotonic import majorant
from .._kernels.isotonic import majorant_vertices
from .._kernels.majorant_gap import GapProcess
from .._ranks import mass_ranks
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
    ranks = mass_ranks(mass) if ties == "mid" else upper / upper[-1]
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
class Peak:
    """The largest gap of one moment along one index."""

    process: GapProcess
    row_weights: FloatArray
    index: Variable
    ranks: Ranks
    #: None where no threshold indexes the moment.
    thresholds: FloatArray | None
    threshold: int

    def gaps(self, threshold: int) -> FloatArray:
        """The gap at each knot, on the statistic's scale."""
        curve = self.process.curve(self.row_weights, threshold)
        return (majorant(self.ranks.positions, curve) - curve) / math.sqrt(len(self.row_weights))

    def locate(self) -> tuple[int, int, int]:
        """The knot of the largest gap, and the ends of the stretch around it that causes it.

        Of the stretches under the same chord of the majorant, it is the one whose moments have
        the largest sum: the curve's slope rises most across it.
        """
        curve = self.process.curve(self.row_weights, self.threshold)
        knot = int(self.gaps(self.threshold)[1:-1].argmax()) + 1
        vertices = majorant_vertices(self.ranks.positions, curve)
        after = int(np.searchsorted(vertices, knot))
        start, stop = int(vertices[after - 1]), max(int(vertices[after]), knot + 1)
        slopes = np.diff(curve) / np.diff(self.ranks.positions)
        first = knot - int(slopes[start:knot][::-1].argmin())
        return knot, first, knot + int(slopes[knot:stop].argmax())

    def location(self, covariates: list[Variable]) -> dict[str, Any]:
        """For an index made of `covariates`, it includes their means over the stretch."""
        knot, first, last = self.locate()
        x, low, high = (self.index.label(self.ranks.values[k]) for k in (knot, first, last))
        location = {"covariate": self.index.name, "x": x, "x_low": low, "x_high": high}
        if self.thresholds is not None:
            location["y"] = float(self.thresholds[self.threshold])
        inside = (self.ranks.knots >= first) & (self.ranks.knots <= last)
        if covariates:
            location["covariate_means"] = {
                c.name: float(c.values[inside].mean()) for c in covariates
            }
        return location
