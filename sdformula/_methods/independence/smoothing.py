"""Whether neighbours in one continuous Z are near enough, and what to do where they are not."""

import itertools
import math
from dataclasses import replace

import numpy as np

from ..._base.record import decide
from ..._base.types import FloatArray, IntArray
from .checks import MOST_FITTED_ROWS, leading_scores, smoothing_bias
from .conditioning import Sorted
from .residual import Neighborhoods, default_neighbors

#: A bias of this many standard errors starts to tell on the level, and one of that many clearly.
NOTICEABLE, HARMFUL = 0.7, 0.9
FEWEST_NEIGHBORS, MOST_PIECES = 3, 128
#: A mean that needs this many pieces goes in waves.
_WAVY = 16
#: A heap has this many times the rows of either adjacent value.
_HEAPED = 3


def heaps_of(values: FloatArray) -> FloatArray:
    levels, counts = np.unique(values, return_counts=True)
    padded = np.pad(counts, 1)
    return levels[counts >= _HEAPED * np.maximum(padded[:-2], padded[2:])]


def with_heaps(rows: Sorted) -> Sorted:
    """Give each heap of Z a cell of its own, where that predicts both sides better.

    People who round their age may differ from those who do not. Rows beside a heap would then take
    the wrong rows for their neighbours.
    """
    triple = rows.triple
    (z,) = triple.continuous
    heaps = heaps_of(z.values).tolist()
    if set(heaps) <= set(z.rectangle.masses):
        return rows
    shape = replace(z.rectangle, masses=tuple(sorted({*heaps, *z.rectangle.masses})))
    variables = [replace(v, rectangle=shape) if v is z else v for v in triple.variables]
    apart = Sorted.of(triple.with_variables(variables), rows.design)
    before, after = Neighborhoods.of(rows, None), Neighborhoods.of(apart, None)

    def noise(neighborhoods: Neighborhoods, values: FloatArray) -> FloatArray:
        """Squared errors in predicting each row, less what the neighbours' own noise adds."""
        size = neighborhoods.stop - neighborhoods.start
        return neighborhoods.residuals(values) ** 2 * (size - 1) / size

    def gain(score: FloatArray) -> float:
        used = after.stop - after.start > 1
        old, new = noise(before, score)[apart.order] @ used, noise(after, score[apart.order]) @ used
        return max(float(old) / max(float(new), 1e-12) - 1, 0)

    y, x = (max(map(gain, side)) for side in leading_scores(triple))
    if math.sqrt(triple.n * y * x) <= NOTICEABLE:
        return rows
    decide(
        "neighbours",
        f"{len(heaps):,} heaps of {z.name} have cells of their own",
        "that predicts both sides better",
    )
    return replace(apart, order=rows.order[apart.order])


def choose_neighbors(rows: Sorted, given: int | None) -> tuple[int | None, float]:
    """The number of neighbours, or None for the root of each cell's rows; and the bias it leaves.

    Unless it is given, a harmful number is halved for as long as the bias is noticeable and falls.
    """
    means = spline_means(rows, list(itertools.chain(*leading_scores(rows.triple))))[0]

    def bias(k: int | None) -> float:
        return smoothing_bias(rows, Neighborhoods.of(rows, k).residuals, means)

    best, least = given, bias(given)
    k = int(default_neighbors(np.diff(rows.edges)).max())
    halving = given is None and least > HARMFUL
    while halving and least > NOTICEABLE and (k := k // 2) >= FEWEST_NEIGHBORS:
        if (left := bias(k)) >= least:
            break
        best, least = k, left
    if best != given:
        decide("neighbours", str(best), f"more leave a bias of over {HARMFUL:g} standard errors")
    return best, least


def goes_in_waves(rows: Sorted, neighbors: int | None) -> bool:
    """Whether waves bias the method in Z's thin tails, which splines on quantiles miss."""
    scores = list(itertools.chain(*leading_scores(rows.triple)))
    means, pieces = spline_means(rows, scores, 1)
    if np.count_nonzero(pieces >= _WAVY) < 2:
        return False
    residuals = Neighborhoods.of(rows, neighbors).residuals
    seen = smoothing_bias(rows, residuals, spline_means(rows, scores)[0])
    return smoothing_bias(rows, residuals, means) > max(HARMFUL, 1.25 * seen)


def spline_means(
    rows: Sorted, responses: list[FloatArray], stretches: int = 16
) -> tuple[FloatArray, IntArray]:
    """Cubic splines in Z, up to a constant in each stratum, and the pieces that pay their way.

    Each of so many stretches has as many rows, and as many pieces.
    """
    from scipy.interpolate import BSpline

    n = rows.triple.n
    chosen = np.arange(0, n, -(-n // MOST_FITTED_ROWS))
    values, stratum = rows.triple.continuous[0].values, rows.stratum[chosen]
    knots = np.unique(np.quantile(values[chosen], np.linspace(0, 1, stretches + 1), method="lower"))
    fitted, taken = np.zeros((len(responses), n)), np.ones(len(responses), np.intp)
    if len(knots) < 2:
        return fitted, taken
    # Ranks would be kinder to long tails, but would hide the gaps between neighbours.
    place = np.interp(values, knots, np.linspace(0, 1, len(knots)))
    starts = np.flatnonzero(np.diff(stratum, prepend=-1))
    sizes = np.diff(starts, append=len(chosen))

    def within(columns: FloatArray) -> FloatArray:
        return columns - np.repeat(np.add.reduceat(columns, starts) / sizes[:, None], sizes, 0)

    targets = within(np.column_stack([response[chosen] for response in responses]))
    free, least, pieces = len(chosen) - len(starts), np.full(len(responses), np.inf), 1
    while pieces == 1 or pieces <= min(MOST_PIECES, free / (8 if stretches > 1 else 3)):
        grid = np.pad(np.linspace(0, 1, pieces + 1), 3, mode="edge")
        basis = within(BSpline.design_matrix(place[chosen], grid, 3).toarray())
        gram = basis.T @ basis
        gram[np.diag_indices(len(gram))] += 1e-3
        slopes = np.linalg.solve(gram, basis.T @ targets)
        left = ((targets - basis @ slopes) ** 2).sum(axis=0)
        criterion = free * np.log(left + 1e-12) + 3 * pieces
        for j in np.flatnonzero(criterion < least):
            fitted[j], least[j] = BSpline(grid, slopes[:, j], 3)(place), criterion[j]
            taken[j] = pieces
        pieces *= 2
    return fitted, taken
