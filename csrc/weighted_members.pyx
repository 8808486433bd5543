"""Weighted counts of the rows that lie in a set and early in an order."""

import numpy as np

from libc.stdint cimport uint64_t

cdef extern from *:
    """
    #if defined(__GNUC__)
    #define lowest_bit(word) __builtin_ctzll(word)
    #else
    static int lowest_bit(unsigned long long word) {
        int place = 0;
        for (; !(word & 1); word >>= 1) place++;
        return place;
    }
    #endif
    """
    int lowest_bit(uint64_t word) noexcept nogil


def weighted_members(
    const uint64_t[:, ::1] members,
    const int[::1] order,
    const int[::1] high,
    const double[::1] weights,
):
    """For each point p, the weight of those of order[:high[p]] whose bit is set in members[p].

    Row i is bit i % 64 of word i // 64.
    """
    cdef Py_ssize_t n = order.shape[0], words = members.shape[1], seen = 0, j, k, p
    cdef uint64_t word
    cdef double total
    if weights.shape[0] != n or 64 * words < n or high.shape[0] != members.shape[0]:
        raise ValueError("members must be points by words, with a bit and a weight for each row")
    if n and (min(np.min(order), np.min(high, initial=0)) < 0 or np.max(order) >= n):
        raise ValueError("order and high must not be negative, and order must hold rows")
    result = np.zeros(high.shape[0])
    cdef double[::1] out = result
    cdef Py_ssize_t[::1] points = np.argsort(high)
    cdef uint64_t[::1] early = np.zeros(words, np.uint64)
    with nogil:
        for j in range(points.shape[0]):
            p, total = points[j], 0.0
            while seen < high[p] and seen < n:
                early[order[seen] >> 6] |= (<uint64_t> 1) << (order[seen] & 63)
                seen += 1
            for k in range(words):
                word = members[p, k] & early[k]
                while word:
                    total += weights[64 * k + lowest_bit(word)]
                    word &= word - 1
            out[p] = total
    return result
