"""Weighted mid-ranks, on the scale from 0 to 1."""

import numpy as np
from numpy.typing import ArrayLike

from ._types import FloatArray


def mid_ranks(values: FloatArray, weights: FloatArray | None = None, copies: int = 1) -> FloatArray:
    """The weight below each value plus half of its ties', in each of some stacked samples."""
    distinct, cell = np.unique(values, return_inverse=True)
    if copies > 1:
        cell += len(distinct) * (np.arange(len(values)) // (len(values) // copies))
    masses = np.bincount(cell, weights, copies * len(distinct))
    return mass_ranks(masses.reshape(copies, -1)).ravel()[cell]


def mass_ranks(masses: ArrayLike) -> FloatArray:
    """The mid-ranks of sorted distinct values that have these masses."""
    upper = np.cumsum(masses, axis=-1, dtype=float)
    return (upper - np.divide(masses, 2)) / upper[..., -1:]
