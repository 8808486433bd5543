"""Slopes in a large sample: their sums come from all rows, and their variances from a few."""

import itertools

import numpy as np

from .._chunks import chunks
from .._resampling import Resampler
from .._sampling import Design
from .._sampling.thinning import ALL_ROWS_UP_TO, can_thin, thin
from .._types import FloatArray, IntArray

#: A window in which fewer rows are kept uses all of its own.
FEWEST_KEPT = 1500


def kept_chances(design: Design, values: FloatArray, of_x: FloatArray) -> FloatArray | None:
    """Each row's chance if it is kept, and otherwise 0. `of_x` is what the controls leave of x."""
    if not can_thin(design):
        return None
    # Each column is standardised, so the rows of a rare tail count as much as the rest.
    inverses = 1 / (np.einsum("ic,ic->c", values, values) + 1e-30)
    shares = np.einsum("ic,ic,c->i", values, values, inverses) * (of_x**2 + np.mean(of_x**2))
    # A seed of its own keeps the statistic from varying between runs.
    generator = Resampler(1, 0).generator("thinning")
    kept = thin(design, design.weights * np.sqrt(shares), generator, ALL_ROWS_UP_TO)
    chances = np.zeros(len(values))
    chances[kept.rows] = kept.chances
    return chances


def residual_sums(
    basis: FloatArray,
    values: FloatArray,
    weights: FloatArray,
    rows: IntArray,
    scores: FloatArray,
    spans: IntArray,
) -> FloatArray:
    """Spans by columns: the sum of score times value, each less its regression in the span.

    The spans are stretches of `rows`, and one pass over those gives the moments of them all.
    """
    edges, width = np.unique(spans), basis.shape[1]
    moments = np.zeros((len(edges), width + 1, width + 1 + values.shape[1]))
    for total, ends in zip(moments[1:], itertools.pairwise(edges), strict=True):
        own, own_scores = rows[slice(*ends)], scores[slice(*ends)]
        for part in chunks(len(own), moments.shape[2]):
            left = np.column_stack([basis[own[part]], own_scores[part]])
            weighted = left.T * weights[own[part]]
            total += np.hstack([weighted @ left, weighted @ values[own[part]]])
    moments = moments.cumsum(axis=0)
    sums = np.empty((len(spans), values.shape[1]))
    for j, (start, stop) in enumerate(np.searchsorted(edges, spans)):
        inside = moments[stop] - moments[start]
        slopes = (
            np.linalg.pinv(inside[:width, :width], 1e-9, hermitian=True) @ inside[:width, width]
        )
        sums[j] = (inside[width] - slopes @ inside[:width])[width + 1 :]
    return sums
