"""Nearest neighbours on a line, and sums of products of residuals from their means."""

from libc.stddef cimport ptrdiff_t

import numpy as np


cdef extern from "residuals.h" nogil:
    enum: SD_TILE
    ctypedef struct sd_tile:
        const int *codes
        ptrdiff_t n
        int n_y, n_x
        const int *start
        const int *stop
        const int *low
        const int *high
        const int *first
        const int *last
        int begin "from", end "to"
        double *total
        const float *signs
        float *folded
        int n_folds
    void sd_sum_products(const sd_tile *tile, int widest)

# Distances this close, relatively, are tied: 0.3 - 0.2 is not 0.2 - 0.1 in floating point.
cdef double TIED = 1 + 1e-9


def neighbor_runs(const double[::1] z, const int[::1] edges, const int[::1] neighbors):
    """For each row, the run [start, stop) of the rows as near as its k-th nearest neighbour.

    Stratum s is the rows [edges[s], edges[s + 1]), with z sorted inside it and k = neighbors[s].
    The run holds the row itself and all rows tied with the k-th, and stays inside the stratum.
    """
    cdef Py_ssize_t n = z.shape[0], n_strata = neighbors.shape[0], s
    if edges.shape[0] != n_strata + 1 or edges[0] != 0 or edges[n_strata] != n:
        raise ValueError("edges must run from 0 to the number of rows, one more than the strata")
    for s in range(n_strata):
        if edges[s] > edges[s + 1] or neighbors[s] < 0:
            raise ValueError("edges must not fall, and neighbors must not be negative")
    starts, stops = np.empty(n, np.intc), np.empty(n, np.intc)
    cdef int[::1] start = starts, stop = stops
    cdef int i, k, end, left, low, high
    cdef double radius
    with nogil:
        for s in range(n_strata):
            left = low = high = edges[s]
            end = edges[s + 1]
            k = min(neighbors[s], end - left - 1)
            for i in range(edges[s], end):
                # The rows left, ..., left + k are row i and its k nearest.
                while left + k < i or (
                    left < i and left + k + 1 < end and z[left + k + 1] - z[i] < z[i] - z[left]
                ):
                    left += 1
                radius = TIED * max(z[i] - z[left], z[left + k] - z[i])
                while low < i and z[i] - z[low] > radius:
                    low += 1
                while high < end and (high <= i or z[high] - z[i] <= radius):
                    high += 1
                start[i], stop[i] = low, high
    return starts, stops


def product_sums(
    const int[:, ::1] codes,
    int n_y,
    const int[::1] start,
    const int[::1] stop,
    const int[:, ::1] low,
    const int[:, ::1] high,
    const int[::1] first,
    const int[::1] last,
    const float[::1] signs=None,
    float[:, ::1] folded=None,
    int widest=2,
):
    """For each point p, sum r^Y_i r^X_i over the rows i in [first[p], last[p]).

    `codes` has one line for each variable, Y before X. A residual r_i is the indicator that row i's
    codes lie in [low, high), less its mean over the other rows of [start[i], stop[i]); it is 0
    where there are none. With `signs`, folded[p, g] is set to the same sum over the rows with
    i mod G = g, each product times its row's sign, where G is the width of `folded`.
    """
    cdef Py_ssize_t n = codes.shape[1], m = first.shape[0], i, p, v, g, done = 0, width
    cdef int n_variables = codes.shape[0]
    cdef bint folding = signs is not None
    if not (
        0 < n_y < n_variables and 0 < n < 2**30 and start.shape[0] == stop.shape[0] == n
        and low.shape[0] == high.shape[0] == n_variables
        and low.shape[1] == high.shape[1] == last.shape[0] == m
        and folding == (folded is not None)
        and (not folding or (signs.shape[0] == n and folded.shape[0] == m and folded.shape[1] > 0))
    ):
        raise ValueError("the shapes of the codes, runs and bounds do not agree")
    for i in range(n):
        if not 0 <= start[i] <= i < stop[i] <= n:
            raise ValueError("each run must hold its own row, and lie among the rows")
    for p in range(m):
        if not 0 <= first[p] <= last[p] <= n:
            raise ValueError("first and last must be in order, and lie among the rows")

    sums = np.empty(m)
    cdef double[::1] out = sums
    cdef double total[SD_TILE]
    cdef int[:, ::1] ends = np.empty((2 * n_variables + 2, SD_TILE), np.intc)
    cdef float[:, ::1] lines
    cdef sd_tile tile
    tile.codes, tile.n, tile.n_y, tile.n_x = &codes[0, 0], n, n_y, n_variables - n_y
    tile.start, tile.stop, tile.total = &start[0], &stop[0], total
    tile.first, tile.last = &ends[0, 0], &ends[1, 0]
    tile.low, tile.high = &ends[2, 0], &ends[2 + n_variables, 0]
    tile.signs, tile.folded, tile.n_folds = NULL, NULL, 0
    if folding:
        lines = np.empty((folded.shape[1], SD_TILE), np.float32)
        tile.signs, tile.folded, tile.n_folds = &signs[0], &lines[0, 0], folded.shape[1]
    with nogil:
        while done < m:
            width = min(m - done, SD_TILE)
            ends[:, :] = 0
            tile.begin, tile.end = n, 0
            for p in range(width):
                ends[0, p], ends[1, p] = first[done + p], last[done + p]
                tile.begin, tile.end = min(tile.begin, ends[0, p]), max(tile.end, ends[1, p])
                for v in range(n_variables):
                    ends[2 + v, p] = low[v, done + p]
                    ends[2 + n_variables + v, p] = high[v, done + p]
            if folding:
                lines[:, :] = 0
            sd_sum_products(&tile, widest)
            for p in range(width):
                out[done + p] = total[p]
                for g in range(tile.n_folds):
                    folded[done + p, g] = lines[g, p]
            done += width
    return sums


def shared_variance(
    const int[::1] edges,
    const int[::1] start,
    const int[::1] stop,
    const int[::1] reach,
    Py_ssize_t begin,
    Py_ssize_t end,
):
    """Sum the squared off-diagonal entries of M M', where M takes each row to its residual.

    The rows [edges[u], edges[u + 1]) are tied and share the run [start[u], stop[u]), which meets no
    run from reach[u] on. Only the pairs whose earlier row is in the ties [begin, end) are summed.
    """
    cdef Py_ssize_t n_ties = start.shape[0], u, v
    if not (
        edges.shape[0] == n_ties + 1 and stop.shape[0] == reach.shape[0] == n_ties
        and 0 <= begin <= end <= n_ties
    ):
        raise ValueError("the shapes of the ties and their runs do not agree")
    cdef double total = 0, across, entry, size, w_u, w_v
    with nogil:
        for u in range(begin, end):
            size, w_u = <double>edges[u + 1] - edges[u], <double>stop[u] - start[u]
            if w_u < 2:
                continue
            across = 0
            for v in range(u + 1, min(reach[u], n_ties)):
                w_v = <double>stop[v] - start[v]
                if w_v < 2:
                    continue
                entry = max(<double>min(stop[u], stop[v]) - max(start[u], start[v]), 0)
                entry -= w_u * (start[v] <= edges[u]) + w_v * (edges[v] < stop[u])
                across += (<double>edges[v + 1] - edges[v]) * (entry / (w_v - 1)) ** 2
            total += size * (2 * across + (size - 1) * (w_u / (w_u - 1)) ** 2) / (w_u - 1) ** 2
    return total
