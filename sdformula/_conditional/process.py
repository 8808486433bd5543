"""The doubly integrated moment C(y, u), and its gap to the concave majorant."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._chunks import chunks
from .._formula import Variable
from .._isotonic import majorant
from .._kernels.bin_sums import places, quantile_bins
from .._kernels.isotonic import majorant_vertices
from .._kernels.majorant_gap import GapProcess
from .._ranks import mass_ranks, stable_order, tally
from .._types import FloatArray, IntArray
from .moments import Moment

#: Knots may merge within this width on the scale of their log odds.
_COARSE_WIDTH = 0.1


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

    def coarser(self) -> "Ranks":
        """With near knots merged, for thinned draws along many indexes.

        A draw's curve is smooth, so the law of its gap stays. The gap under a kink goes with its
        distance from the ends, so knots in the tails stay apart.
        """
        inner = self.positions[1:-1]
        group = tally(np.floor(np.log(inner / (1 - inner)) / _COARSE_WIDTH))[1] + 1
        group = np.concatenate([[0], group, [group.max(initial=0) + 1]])
        positions = np.bincount(group, self.positions) / np.bincount(group)
        first = np.flatnonzero(np.diff(group, prepend=-1))
        return Ranks(positions, group.astype(np.intc)[self.knots], self.values[first])


def rank_index(index: FloatArray, weights: FloatArray, ties: str, grid: int | None) -> Ranks:
    """Weighted mid-ranks or, for ties="max", the empirical distribution function.

    With a grid, the values in each of that many quantile bins count as tied.
    """
    values, cell, mass = _binned(index, weights, grid) or _exact(index, weights)
    positions = np.empty(len(mass) + 2)
    positions[[0, -1]] = 0, 1
    positions[1:-1] = mass_ranks(mass) if ties == "mid" else (upper := np.cumsum(mass)) / upper[-1]
    padded = np.concatenate([values[:1], values, values[-1:]])
    if (positions[1:] > positions[:-1]).all():
        return Ranks(positions, np.add(cell, 1, dtype=np.intc), padded)
    # Knots merge where a rank is 1, or a weight is too small to move one.
    positions, first, knot = np.unique(positions, True, True)
    return Ranks(positions, knot[1:-1].astype(np.intc)[cell], padded[first])


def _exact(index: FloatArray, weights: FloatArray) -> tuple[FloatArray, IntArray, FloatArray]:
    """The distinct values, each row's among them, and their shares of the weight."""
    values, cell = tally(index)
    return values, cell, np.bincount(cell, weights) / weights.sum()


def _binned(
    index: FloatArray, weights: FloatArray, grid: int | None
) -> tuple[FloatArray, IntArray, FloatArray] | None:
    """The same for bins, each with its middle value. None where the values are no more."""
    if grid is None or grid >= len(index):
        return None
    if (weights == 1).all():
        ordered, own = np.sort(index), None
    else:
        order = stable_order(index)
        ordered, own = index[order], weights[order]
    rows, distinct, mass = quantile_bins(ordered, own, weights.sum(), grid)
    if distinct[-1] <= grid:
        return None
    levels = ordered if distinct[-1] == len(index) else np.unique(ordered)
    middles = levels[(distinct + np.append(0, distinct[:-1])) // 2]
    return middles, places(ordered[rows[:-1] - 1], index), mass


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


class Tabulated:
    """A moment of order 1 with its row weights, for a grid that has far fewer cells than events.

    Events that share a threshold and a knot act as one, so the search needs only their sums.
    """

    def __init__(self, moment: Moment, row_weights: FloatArray) -> None:
        by_row = stable_order(moment.rows.astype(float))  # then each index is read in order
        self.moment, rows = moment, moment.rows[by_row].astype(np.intp)
        self.lines = places(moment.thresholds, moment.values[by_row])
        self.sizes = row_weights[rows] * moment.coefficients[by_row]
        #: Each event's row, unless each row has one event.
        self.rows = None if np.array_equal(rows, np.arange(len(row_weights))) else rows

    def largest_gaps(self, ranks: Ranks) -> tuple[FloatArray, IntArray]:
        values, width = np.append(self.moment.thresholds, np.inf), len(ranks.positions)
        sums = np.zeros(len(values) * width)
        for part in chunks(len(self.lines), 4):
            knots = ranks.knots[part if self.rows is None else self.rows[part]]
            np.add.at(sums, self.lines[part] * width + knots, self.sizes[part])
        rows, ones = np.arange(len(sums), dtype=np.intc), np.ones(len(sums))
        merged = replace(
            self.moment, rows=rows, values=values.repeat(width), coefficients=ones, spreads=ones
        )
        return gap_process(merged, replace(ranks, knots=rows % width)).largest_gaps(sums[None])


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
