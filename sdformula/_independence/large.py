"""The local bootstrap's limit, for a large sample with narrow windows. This package's own method.

At fixed points, each A is a sum over one window's rows, and so is close to normal in the bootstrap.
A few bootstrap samples give its mean, which holds what Z does within the window. The difference of
two samples' terms gives the covariance.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._resampling import Resampler
from .._sampling import Multipliers
from .._sampling.thinning import ALL_ROWS_UP_TO
from .._types import FloatArray
from .neighbors import LocalBootstrap
from .rectangles import Codes
from .statistic import DEFAULT_POINTS, RectangleMeasure, functional

_SAMPLES, _MOST_IN_WINDOWS = 24, 12_000_000
#: The share that rare events or small windows may add to the statistic's variance.
_MOST_EXCESS = 0.1


@dataclass(frozen=True)
class NormalDraws:
    """The mean square of a normal process."""

    means: FloatArray
    root: FloatArray

    def __call__(self, generator: np.random.Generator, size: int) -> FloatArray:
        normals = Multipliers(len(self.means), "normal")(generator, size)
        return functional(normals @ self.root + self.means, "cvm")


def normal_draws(
    measure: RectangleMeasure, windows: Codes, bootstrap: LocalBootstrap, resampler: Resampler
) -> NormalDraws | None:
    """None where the bootstrap itself is needed. `windows` are the rows in each point's."""
    n, anchors = measure.n, measure.anchors
    small = len(windows) <= DEFAULT_POINTS and windows.sum() <= _MOST_IN_WINDOWS
    if n <= ALL_ROWS_UP_TO or anchors is None or not small:
        return None

    def donors(sample: int) -> Codes:
        drawn = bootstrap.donors(resampler.generator(f"sample {sample}"), 1)
        drawn[0][:, anchors] = anchors  # a point's own row always lies in its rectangle
        return drawn

    terms = _differences(measure, bootstrap.block, donors(-1)[0], donors(-2)[0]) / n**1.5
    covariance = (terms @ terms.T).toarray()
    excess = np.sum(terms.multiply(terms).sum(axis=0) ** 2)
    if not excess < _MOST_EXCESS * np.sum(covariance**2):
        return None
    counts = resampler.map(lambda sample: measure.counts(donors(sample))[0], _SAMPLES)
    covariance *= 1 - 1 / _SAMPLES  # the rest is in the means, as their noise
    covariance[np.diag_indices(len(windows))] += 1e-9 * covariance.max()
    return NormalDraws(np.mean(counts, axis=0) / n**1.5, np.linalg.cholesky(covariance).T)


def _differences(measure: RectangleMeasure, block: Codes, *samples: Codes) -> sparse.csr_array:
    """Points by rows: terms of mean zero, with the covariance of the rows' parts in L F - G H."""
    sides, n_y = len(measure.low), measure.n_y
    codes = [np.vstack([measure.codes[:n_y, y], measure.codes[n_y:sides, x]]) for y, x in samples]
    assert measure.anchors is not None
    members, terms = [], []
    for p, anchor in enumerate(measure.anchors):
        first, run = measure.first[p], measure.codes[sides:, measure.first[p] : measure.last[p]]
        inside = (run >= measure.z_low[:, p, None]) & (run < measure.z_high[:, p, None])
        rows = first + np.flatnonzero(inside.all(axis=0))
        own = np.array([each[:, rows] for each in codes])
        inside = (own >= measure.low[:, anchor, None]) & (own < measure.high[:, anchor, None])
        y, x = (part.all(axis=1) for part in (inside[:, :n_y], inside[:, n_y:]))
        y, x = y - y.mean(axis=1, keepdims=True), x - x.mean(axis=1, keepdims=True)
        shuffled = block[rows] >= 0
        if shuffled.any():  # X stays there, and only its spread in a run counts
            tie = np.unique(block[rows[shuffled]], return_inverse=True)[1]
            sizes, sums = np.bincount(tie)[tie], np.bincount(tie, x[0, shuffled])[tie]
            restoring = np.sqrt(sizes / np.maximum(sizes - 1, 1))
            x[:, shuffled] = (x[0, shuffled] - sums / sizes) * restoring
        products = y * x
        members.append(rows)
        terms.append((products[0] - products[1]) * (len(rows) / np.sqrt(2)))
    starts = np.cumsum([0, *map(len, members)])
    return sparse.csr_array(
        (np.concatenate(terms), np.concatenate(members), starts), (len(members), measure.n)
    )
