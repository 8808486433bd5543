"""The outcome values at which distribution functions are compared."""

import math
from collections.abc import Sequence

import numpy as np

from .._arguments import refuse_y_range
from .._errors import DataError
from .._types import FloatArray
from .arms import Arm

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
    if isinstance(grid, str) or grid >= len(distinct):
        return distinct, "exact"
    return _quantile_grid(arms, distinct, grid), grid


def choose_knots(arms: Sequence[Arm]) -> FloatArray:
    """Where F(z | x) is tabulated. It moves little between quantiles, unlike the indicators."""
    distinct = np.union1d(arms[0].values, arms[1].values)
    if len(distinct) <= _EXACT_KNOTS:
        return distinct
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


def within(thresholds: FloatArray, name: str, low: float, high: float) -> FloatArray:
    """The thresholds in [low, high], with the ends of that range where they cut the data."""
    if low > thresholds[-1] or high < thresholds[0]:
        refuse_y_range((low, high), name, thresholds)
    return np.unique(thresholds.clip(low, high))


def check_scale(name: str, spread: float, order: int, moment: int) -> None:
    """Refuse units in which that moment of a curve that grows as spread^order overflows."""
    if abs(order * moment * math.log10(spread)) > 240:
        raise DataError(
            f"{name!r} spans {spread:.3g}, too extreme a scale for order {order}. "
            "Rescale it, or lower the order."
        )


def probes_of(points: FloatArray, count: int = 9) -> FloatArray:
    """A few of the points, evenly spaced among them, with both ends."""
    return np.unique(points[np.linspace(0, len(points) - 1, count).astype(np.intp)])
