"""Sums of columns within the bins of several covariates."""

import numpy as np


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
