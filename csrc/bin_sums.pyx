"""Put values in bins, and sum columns within the bins of several covariates."""

import numpy as np

from libc.math cimport floor

cdef enum:
    TOGETHER = 8  # searches that run side by side, so that their loads overlap


def bin_sums(const unsigned char[:, ::1] codes, const double[:, ::1] columns):
    """sums[k, j, b] adds up columns[k] over the rows whose code for covariate j is b.

    `codes` is rows by covariates, and `columns` is columns by rows. Every byte is a valid bin.
    """
    cdef Py_ssize_t n = codes.shape[0], d = codes.shape[1], i, j, k
    cdef double value
    if columns.shape[1] != n:
        raise ValueError("codes and columns must have the same rows")
    result = np.zeros((columns.shape[0], d, 256))
    cdef double[:, :, ::1] sums = result
    with nogil:
        for k in range(columns.shape[0]):
            for i in range(n):
                value = columns[k, i]
                for j in range(d):
                    sums[k, j, codes[i, j]] += value
    return result


def places(const double[::1] edges, const double[::1] values):
    """How many of the sorted edges lie below each value: `searchsorted`, without its branches."""
    cdef Py_ssize_t n = values.shape[0], block, start, size, half, j, count
    cdef Py_ssize_t at[TOGETHER]
    cdef double own[TOGETHER]
    result = np.zeros(n, np.intp)
    cdef Py_ssize_t[::1] out = result
    if edges.shape[0] == 0:
        return result
    with nogil:
        for block in range((n + TOGETHER - 1) // TOGETHER):
            start, size = block * TOGETHER, edges.shape[0]
            count = min(<Py_ssize_t>TOGETHER, n - start)
            for j in range(TOGETHER):
                at[j], own[j] = 0, values[start + min(j, count - 1)]
            while size > 1:
                half = size // 2
                for j in range(TOGETHER):
                    at[j] += half & -<Py_ssize_t>(edges[at[j] + half - 1] < own[j])
                size -= half
            for j in range(count):
                out[start + j] = at[j] + (edges[at[j]] < own[j])
    return result


def quantile_bins(const double[::1] ordered, const double[::1] weights, double total, int count):
    """Merge sorted values into at most `count` bins of about equal weight; ties stay together.

    A value's bin is the whole part of `count` times its mid-rank. The result has, for each bin in
    use, the rows and the distinct values up to its end, and its share of the `total` weight.
    Without `weights`, each row has 1.
    """
    cdef Py_ssize_t n = ordered.shape[0], i, used = -1, seen = 0
    cdef bint weighted = weights is not None
    cdef double mass = 0, below = 0, position, latest = -1
    if count < 1 or not total > 0 or (weighted and weights.shape[0] != n):
        raise ValueError("there must be a bin, some weight, and a weight for each value")
    ends, masses = np.zeros((2, count + 1), np.intp), np.zeros(count + 1)
    cdef Py_ssize_t[:, ::1] end = ends
    cdef double[::1] share = masses
    with nogil:
        for i in range(n):
            mass += weights[i] if weighted else 1.0
            if i + 1 < n and ordered[i + 1] == ordered[i]:
                continue
            mass /= total
            below += mass
            position = (below - mass / 2) * count
            if used < 0 or (position >= latest + 1 and used < count):
                used, latest = used + 1, floor(position)
            seen += 1
            end[0, used], end[1, used] = i + 1, seen
            share[used] += mass
            mass = 0
    return ends[0, : used + 1], ends[1, : used + 1], masses[: used + 1]
