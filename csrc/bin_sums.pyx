"""Put values in bins, and sum columns within the bins of several covariates."""

import numpy as np

from libc.math cimport floor

cdef enum:
    TOGETHER = 8  # searches that run side by side, so that their loads overlap
    MOST_BUCKETS = 1024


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
    """How many of the sorted edges lie below each value: `searchsorted`, without its branches.

    A table of equally wide buckets says where each search starts.
    """
    cdef Py_ssize_t n = values.shape[0], m = edges.shape[0], block, start, size, half, j, count
    cdef Py_ssize_t at[TOGETHER]
    cdef double own[TOGETHER]
    result = np.zeros(n, np.intp)
    cdef Py_ssize_t[::1] out = result
    if m == 0:
        return result
    cdef Py_ssize_t last = min(n // 16, MOST_BUCKETS - 1), longest = m
    cdef double low = edges[0], scale = last / (edges[m - 1] - low)
    cdef Py_ssize_t[::1] first = np.zeros(last + 2, np.intp)
    with nogil:
        if m <= last:
            for j in range(m):
                first[bucket(edges[j], low, scale, last) + 1] += 1
            longest = 1
            for j in range(last + 1):
                longest = max(longest, first[j + 1])
                first[j + 1] += first[j]
        for block in range((n + TOGETHER - 1) // TOGETHER):
            start, size = block * TOGETHER, longest
            count = min(<Py_ssize_t>TOGETHER, n - start)
            for j in range(TOGETHER):
                own[j] = values[start + min(j, count - 1)]
                at[j] = min(first[bucket(own[j], low, scale, last)], m - longest)
            while size > 1:
                half = size // 2
                for j in range(TOGETHER):
                    at[j] += half & -<Py_ssize_t>(edges[at[j] + half - 1] < own[j])
                size -= half
            for j in range(count):
                out[start + j] = at[j] + (edges[at[j]] < own[j])
    return result


cdef inline Py_ssize_t bucket(
    double value, double low, double scale, Py_ssize_t last
) noexcept nogil:
    """It never falls as the value rises, also where the scale is zero, infinite or NaN."""
    cdef double position = (value - low) * scale
    position = position if position > 0 else 0
    return <Py_ssize_t>(position if position < last else last)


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
