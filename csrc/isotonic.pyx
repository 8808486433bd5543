"""Pool-adjacent-violators, monotone quantiles and the least concave majorant."""

import numpy as np

from libc.limits cimport INT_MAX

from hull cimport upper_hull


cdef inline void pool(
    const double* y, const double* w, Py_ssize_t n, double* fit, double* mass, int* start
) noexcept nogil:
    # The finished blocks form a stack of increasing means, kept at the front of `fit`.
    cdef Py_ssize_t i = 0, k, first, blocks = 0
    cdef double mean, total, weight, earlier
    while i < n:
        first, mean = i, y[i]
        weight = w[i] if w != NULL else 1.0
        i += 1
        if blocks > 0 and fit[blocks - 1] > mean:
            total = weight * mean
            while blocks > 0 and fit[blocks - 1] > mean:
                blocks -= 1
                earlier = mass[blocks] if w != NULL else first - start[blocks]
                first = start[blocks]
                total += earlier * fit[blocks]
                weight += earlier
                # Later values under the pooled mean join it without a visit to the stack.
                while i < n and y[i] * weight < total:
                    total += w[i] * y[i] if w != NULL else y[i]
                    weight += w[i] if w != NULL else 1.0
                    i += 1
                mean = total / weight
        fit[blocks], start[blocks] = mean, <int>first
        if w != NULL:  # otherwise a block's weight is its length, which spares the memory
            mass[blocks] = weight
        blocks += 1
    while blocks > 0:
        blocks -= 1
        mean = fit[blocks]
        for k in range(start[blocks], n):
            fit[k] = mean
        n = start[blocks]


def increasing_fit(const double[::1] y not None, const double[::1] weights):
    """The increasing least-squares fit. Weights are positive, or None for equal ones."""
    cdef Py_ssize_t n = y.shape[0]
    if not 0 < n < INT_MAX or (weights is not None and weights.shape[0] != n):
        raise ValueError("y and weights must have one length, above 0 and below 2**31.")
    result = np.empty(n)
    cdef double[::1] fit = result, mass = np.empty(1 if weights is None else n)
    cdef int[::1] start = np.empty(n, dtype=np.intc)
    with nogil:
        if weights is None:
            pool(&y[0], NULL, n, &fit[0], &mass[0], &start[0])
        else:
            pool(&y[0], &weights[0], n, &fit[0], &mass[0], &start[0])
    return result


def majorant_vertices(const double[::1] x not None, const double[::1] y not None):
    """The positions of the least concave majorant's vertices; x is strictly increasing."""
    cdef Py_ssize_t n = x.shape[0]
    if not 1 < n < INT_MAX or y.shape[0] != n:
        raise ValueError("x and y must have one length, above 1 and below 2**31.")
    result = np.empty(n, dtype=np.intc)
    cdef int[::1] vertices = result
    with nogil:
        n = upper_hull(&x[0], &y[0], n, &vertices[0])
    return result[:n]


cdef struct Rows:
    const double* y
    const double* w
    const unsigned char* first
    const double* candidates
    double prob
    double* fit


cdef void split(
    const Rows* rows, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t low, Py_ssize_t high
) noexcept nogil:
    # The fit of these rows lies among the candidates from low to high. It passes the middle one
    # on the last stretch that most lowers the loss: the shortest, if several do so alike.
    cdef Py_ssize_t i, middle, cut
    cdef double threshold, below, total, weight, share = rows.prob * (1 - 1e-12)
    while low < high and start < stop:
        middle = (low + high) // 2
        threshold, cut, below, total = rows.candidates[middle], stop, 0.0, 0.0
        for i in range(stop - 1, start - 1, -1):
            weight = rows.w[i] if rows.w != NULL else 1.0
            below += weight * (rows.y[i] <= threshold)
            total += weight
            if below < share * total and rows.first[i]:
                cut, below, total = i, 0.0, 0.0
        split(rows, start, cut, low, middle)
        start, low = cut, middle + 1
    for i in range(start, stop):
        rows.fit[i] = rows.candidates[low]


def increasing_quantile(
    const double[::1] y not None,
    const double[::1] weights,
    const unsigned char[::1] first not None,
    const double[::1] candidates not None,
    double prob,
):
    """The smallest increasing fit with the least check loss, in O(n log n) steps.

    It may rise only at the rows marked `first`. `candidates` are the sorted values of y.
    """
    cdef Py_ssize_t n = y.shape[0]
    if n == 0 or first.shape[0] != n or (weights is not None and weights.shape[0] != n):
        raise ValueError("y, weights and first must have one length, above 0.")
    if candidates.shape[0] == 0:
        raise ValueError("There must be a candidate.")
    result = np.empty(n)
    cdef double[::1] fit = result
    cdef Rows rows = Rows(&y[0], NULL, &first[0], &candidates[0], prob, &fit[0])
    if weights is not None:
        rows.w = &weights[0]
    with nogil:
        split(&rows, 0, n, 0, candidates.shape[0] - 1)
    return result
