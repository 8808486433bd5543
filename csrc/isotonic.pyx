"""Pool-adjacent-violators and the least concave majorant."""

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
