"""The few thresholds, and averages of them, that stand for an outcome's whole distribution.

A search over them and over sets of rows pays the penalties here, which put all on one scale.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import FloatArray

#: Thresholds lie at sixteenths of the outcome, and halve further into the tails while this many
#: rows lie beyond.
_STEPS, _ROWS_IN_TAIL, _MOST_TAIL_STEPS = 16, 40, 5
#: From this many rows every sixteenth is a column of its own, and not every other one.
_ALL_STEPS_FROM = 20_000


@dataclass(frozen=True)
class Column:
    """A threshold, the average over several, a mean or a moment."""

    name: str
    low: float = math.nan
    high: float = math.nan
    #: How many columns of its kind there are.
    peers: int = 1


def outcome_columns(
    name: str, values: FloatArray, n: int, order: int, y_range: tuple[float, float]
) -> tuple[FloatArray, FloatArray, list[Column]]:
    """The thresholds, and the weights (thresholds by columns) that make the columns of them.

    After those columns come the thresholds that are not one already.
    """
    pooled, (low, high) = np.sort(values), y_range
    inside = pooled[(pooled >= low) & (pooled <= high)]
    # Order 1 says nothing at the largest outcome, and higher orders nothing at the least.
    useful = inside[inside < pooled[-1]] if order == 1 else inside[inside > pooled[0]]
    useful = useful if len(useful) else inside

    def at(probs: Any) -> FloatArray:
        return inside[(np.asarray(probs) * len(inside)).astype(int)].clip(useful[0], useful[-1])

    central = at(np.arange(1, _STEPS) / _STEPS)
    depth = int(np.clip(math.log2(len(inside) / _STEPS / _ROWS_IN_TAIL), 0, _MOST_TAIL_STEPS))
    tails = 0.5 ** np.arange(1, depth + 1) / _STEPS
    singles = [central[:: 1 if n >= _ALL_STEPS_FROM else 2], at(tails), at(1 - tails)]
    if order > 1 or high < pooled[-1]:  # the means, or the end of the range
        singles.append(useful[-1:])
    if len(values := np.unique(useful)) <= _STEPS:
        singles = [values]
    thresholds = np.unique(np.concatenate([central, *singles]))

    found: dict[tuple[float, ...], Column] = {}
    sets = [(central, 1), *((central[start : start + 7], 2) for start in (0, 4, 8))]
    single = np.unique(np.concatenate(singles))
    for members, peers in [*sets, *((single[[j]], len(single)) for j in range(len(single)))]:
        shares = np.bincount(np.searchsorted(thresholds, members), minlength=len(thresholds)) / len(
            members
        )
        column = Column(name, float(members[0]), float(members[-1]), peers)
        found.setdefault(tuple(shares), column)
    rest = [line for line in map(tuple, np.eye(len(thresholds))) if line not in found]
    return thresholds, np.array([*found, *rest]).T, list(found.values())


def scale_penalty(rivals: FloatArray) -> FloatArray:
    """What a set of rows' z must make up for the number of others like it."""
    return 0.75 * np.sqrt(2 * (1 + np.log(rivals)))


def column_penalty(peers: FloatArray) -> FloatArray:
    """The same for a column, among others of its kind."""
    return 0.4 * np.log(peers)


def clear_slack(z: FloatArray, n: int) -> FloatArray:
    """How far each z is below chance. Draws are lowered by it, so slack sets of rows drop out."""
    return np.minimum(z + math.sqrt(2 * math.log(math.log(max(n, 16)))), 0)
