"""The order of the rows, and their weighted mid-ranks on the scale from 0 to 1."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .threads import chunks
from .types import FloatArray, IntArray

#: From this many rows, sorting keys that carry their rows beats `argsort`.
_PACKED_FROM = 2000


def stable_order(values: FloatArray | IntArray) -> IntArray:
    """A stable `argsort` for values without NaN, in a fraction of its time."""
    if len(values) < _PACKED_FROM or values.dtype != np.float64:
        return np.argsort(values, kind="stable")
    if all((part[1:] >= part[:-1]).all() for part in (values[:_PACKED_FROM], values)):
        return np.arange(len(values))
    # A float's bits order as integers do, once those of a negative one are turned over. Its last
    # bits make way for the row, and the few values that only they told apart are sorted again.
    bits, keys = (len(values) - 1).bit_length(), (values + 0.0).view(np.int64)
    for rows in chunks(len(keys)):
        part = keys[rows]
        part ^= (part >> 63) & (2**63 - 1)
        part &= -(2**bits)
        part |= np.arange(rows.start, rows.start + len(part))
    keys.sort()
    alike = np.zeros(len(keys) + 1, bool)
    for rows in chunks(len(keys) - 1):
        alike[1:-1][rows] = (keys[1:][rows] ^ keys[:-1][rows]) >> bits == 0
    keys &= 2**bits - 1
    doubtful = alike[1:] | alike[:-1]
    close = keys[doubtful]
    keys[doubtful] = close[np.argsort(values[close], kind="stable")]
    return keys


def lexical_order(keys: Sequence[FloatArray | IntArray]) -> IntArray:
    """By the first key, then by the second and so on. Later keys are read only for ties."""
    if len(keys[0]) < _PACKED_FROM:
        return np.lexsort(keys[::-1])
    if len(keys) > 1 and keys[0].min() == keys[0].max():
        return lexical_order(keys[1:])
    order = stable_order(keys[0])
    ordered = keys[0][order]
    same = np.concatenate([[False], ordered[1:] == ordered[:-1], [False]])
    tied = same[1:] | same[:-1]
    if len(keys) > 1 and tied.any():
        rows = order[tied]
        rest = lexical_order([key[rows] for key in keys[1:]])
        run = np.cumsum(~same[:-1][tied], dtype=float)
        order[tied] = rows[rest[stable_order(run[rest])]]
    return order


def runs(values: FloatArray | IntArray, order: IntArray) -> tuple[Any, IntArray]:
    """The distinct values, and the place among them of each row in an order that sorts them."""
    ordered = values[order]
    first = np.ones(len(values), bool)
    np.not_equal(ordered[1:], ordered[:-1], out=first[1:])
    places = first.cumsum(dtype=np.int32)
    places -= 1
    return ordered if first.all() else ordered[first], places


def tally(values: FloatArray | IntArray) -> tuple[Any, IntArray]:
    """The distinct values in order, and each row's place among them."""
    order = np.argsort(values) if len(values) < _PACKED_FROM else stable_order(values)
    distinct, places = runs(values, order)
    cell = np.empty(len(values), np.intp)
    cell[order] = places
    return distinct, cell


def at_or_below(ordered: FloatArray, points: FloatArray) -> IntArray:
    """How many of the sorted values are at most each point; quickest if the points are in order."""
    counts = np.empty(len(points), np.intp)
    for part in chunks(len(points)):
        own = points[part]
        start, stop = np.searchsorted(ordered, [own.min(), own.max()], "right")
        counts[part] = start + np.searchsorted(ordered[start:stop], own, "right")
    return counts


def tally_whole(values: FloatArray) -> tuple[IntArray, IntArray]:
    """`tally` of the whole parts of values that are not negative, and not large."""
    whole = values.astype(np.intp)
    used = np.bincount(whole) > 0
    return np.flatnonzero(used), (used.cumsum() - 1)[whole]


def mid_ranks(values: FloatArray, weights: FloatArray | None = None, copies: int = 1) -> FloatArray:
    """The weight below each value plus half of its ties', in each of some stacked samples."""
    if copies == 1 and len(values) >= _PACKED_FROM:  # one pass out of order, and not three
        order, ranks = stable_order(values), np.empty(len(values))
        places = runs(values, order)[1]
        masses = np.bincount(places, None if weights is None else weights[order])
        ranks[order] = mass_ranks(masses)[places]
        return ranks
    distinct, cell = tally(values)
    count = len(distinct)
    if copies > 1:
        cell += count * (np.arange(len(values)) // (len(values) // copies))
    masses = np.bincount(cell, weights, copies * count)
    return mass_ranks(masses.reshape(copies, -1)).ravel()[cell]


def mass_ranks(masses: ArrayLike) -> FloatArray:
    """The mid-ranks of sorted distinct values that have these masses."""
    upper = np.cumsum(masses, axis=-1, dtype=float)
    total = upper[..., -1:].copy()
    upper -= np.divide(masses, 2)
    upper /= total
    return upper


def weighted_quantiles(values: FloatArray, weights: FloatArray, probs: ArrayLike) -> FloatArray:
    """The least values at which the weighted distribution function reaches each probability."""
    order = values.argsort()
    levels = weights[order].cumsum()
    return values[order[levels.searchsorted(np.multiply(probs, levels[-1] * (1 - 1e-12)))]]
