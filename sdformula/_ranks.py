"""Weighted mid-ranks, on the scale from 0 to 1."""

import numpy as np
from numpy.typing import ArrayLike

from ._types import FloatArray, IntArray


def dense_ranks(values: FloatArray | IntArray) -> tuple[IntArray, int]:
    """Each value's place among the distinct ones, and their count; in half of unique's memory."""
    order = np.argsort(values)
    ordered = values[order]
    steps = ordered[1:] != ordered[:-1]
    del ordered
    cell = np.zeros(len(values), np.intp)
    cell[order[1:]] = steps.cumsum(dtype=np.int32)
    return cell, int(steps.sum()) + 1


def mid_ranks(values: FloatArray, weights: FloatArray | None = None, copies: int = 1) -> FloatArray:
    """The weight below each value plus half of its ties', in each of some stacked samples."""
    cell, count = dense_ranks(values)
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
