"""Suprema over y of weighted sums in many windows: once exactly, then for each null draw.

The windows come as window_weights.pair_weights gives them: (starts, rows, weights).

For the draws they are laid out by row, as a *table* of 16-bit multiples of each window's own unit.
table[i, k] is a run of eight weights of row i, for the eight windows from offsets[patterns[i], k];
rows that are near each other share a pattern. Where patterns is None the table is full: run k
starts at window 8 k. A draw reads the rows at random and is bound by memory, hence the short
weights and the shared offsets. The sums are exact, so every path gives the same bits.

`path` is the widest code to use: 0 is portable, 1 is AVX2 and 2 is AVX-512.
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int16_t, int32_t, int64_t, uint32_t, uint64_t


cdef extern from "window_sums.h" nogil:
    enum:
        SD_RUN
        SD_LANES

    ctypedef struct sd_table:
        const int16_t *weights
        const int32_t *patterns
        const int32_t *offsets
        const double *units
        Py_ssize_t rows, runs, windows

    ctypedef struct sd_hinges:
        const int32_t *rows
        const double *signs
        const double *knots
        const double *multipliers

    int sd_widest_path()
    int sd_lowest_bit(uint32_t)
    void sd_decode_order(const uint64_t *, Py_ssize_t, int32_t *)
    double sd_walk(sd_table, const int32_t *, int32_t *, int)
    void sd_add_hinges(sd_table, sd_hinges, Py_ssize_t, Py_ssize_t, double *, double *, int)

RUN = SD_RUN
LANES = SD_LANES

# Steps of work between two looks for Ctrl-C.
cdef Py_ssize_t PATIENCE = 20_000_000
# Added to a sum, it makes truncation round down.
cdef int64_t SHIFT = 2_147_483_647


def widest_path():
    """The widest path that this processor runs."""
    return sd_widest_path()


cdef bint all_below(const int32_t *indices, Py_ssize_t size, Py_ssize_t limit) noexcept nogil:
    """Whether every index is in [0, limit): otherwise it or limit - 1 - it has its sign bit."""
    cdef uint32_t bits = 0, last = <uint32_t> (min(limit, 0x7FFFFFFF) - 1)
    cdef Py_ssize_t i
    for i in range(size):
        bits |= <uint32_t> indices[i] | (last - <uint32_t> indices[i])
    return bits >> 31 == 0


cdef int check_windows(
    const Py_ssize_t[::1] starts, const int32_t[::1] rows, Py_ssize_t n_weights, Py_ssize_t n
) except -1:
    cdef Py_ssize_t p, n_windows = starts.shape[0] - 1
    if n_windows < 0 or starts[0] != 0 or not starts[n_windows] == rows.shape[0] == n_weights:
        raise ValueError("starts must run from 0 to the number of rows and of weights")
    for p in range(n_windows):
        if starts[p] > starts[p + 1]:
            raise ValueError("starts must not fall")
    if n < 1 or (n_weights and not all_below(&rows[0], n_weights, n)):
        raise ValueError("a window holds a row that does not exist")
    return 0


cdef sd_table checked_table(
    const int16_t[:, :, ::1] table,
    const int32_t[::1] patterns,
    const int32_t[:, ::1] offsets,
    const double[::1] units,
) except *:
    cdef Py_ssize_t rows = table.shape[0], runs = table.shape[1], width = units.shape[0]
    if rows < 1 or runs < 2 or runs % 2 or table.shape[2] != SD_RUN or width < SD_RUN:
        raise ValueError("the table needs a row, an even number of runs of eight, and units")
    if patterns is None:
        if width != runs * SD_RUN:
            raise ValueError("a full table is eight windows wide for each run")
        return sd_table(&table[0, 0, 0], NULL, NULL, &units[0], rows, runs, width)
    if offsets is None or offsets.shape[0] < 1 or offsets.shape[1] != runs:
        raise ValueError("each run needs an offset")
    if patterns.shape[0] != rows or not all_below(&patterns[0], rows, offsets.shape[0]):
        raise ValueError("each row needs a pattern")
    if not all_below(&offsets[0, 0], offsets.shape[0] * runs, width - SD_RUN + 1):
        raise ValueError("a run reaches past the table's width")
    return sd_table(&table[0, 0, 0], &patterns[0], &offsets[0, 0], &units[0], rows, runs, width)


def suprema(
    const Py_ssize_t[::1] starts,
    const int32_t[::1] rows,
    const double[::1] weights,
    const int32_t[::1] levels,
    const double[::1] values,
    Py_ssize_t first,
    Py_ssize_t last,
    bint integrated,
):
    """Return each window's largest sum over y = values[first..last], and the first level at it.

    Row i has Y_i = values[levels[i]], and `values` rises. The sum is of a_i 1(Y_i <= y), or
    of a_i (y - Y_i)_+ if `integrated`. Either is extreme at an end or at one of the window's own
    levels, which a bitmap gives in order without a sort.
    """
    cdef Py_ssize_t n_windows = starts.shape[0] - 1, n_levels = values.shape[0]
    check_windows(starts, rows, weights.shape[0], levels.shape[0])
    if not 0 <= first <= last < n_levels or not all_below(&levels[0], levels.shape[0], n_levels):
        raise ValueError("levels, first and last must be positions in values")
    largest_array, where_array = np.empty(n_windows), np.empty(n_windows, dtype=np.intp)
    cdef double[::1] largest = largest_array, jumps = np.zeros(n_levels)
    cdef Py_ssize_t[::1] where = where_array
    cdef uint32_t[::1] marks = np.zeros(n_levels // 32 + 1, dtype=np.uint32)
    cdef Py_ssize_t p, e, level, word, best_level, work = 0
    cdef uint32_t bits
    cdef double total, area, previous, value, best
    with nogil:
        for p in range(n_windows):
            marks[first >> 5] |= 1u << (first & 31)
            marks[last >> 5] |= 1u << (last & 31)
            for e in range(starts[p], starts[p + 1]):
                level = levels[rows[e]]
                if level <= last:
                    jumps[level] += weights[e]
                    marks[level >> 5] |= 1u << (level & 31)
            total, area, previous, best, best_level = 0, 0, values[0], -INFINITY, first
            for word in range((last >> 5) + 1):
                bits, marks[word] = marks[word], 0
                while bits:
                    level = 32 * word + sd_lowest_bit(bits)
                    bits &= bits - 1
                    if integrated:
                        area += total * (values[level] - previous)
                        previous = values[level]
                    total += jumps[level]
                    jumps[level] = 0
                    value = area if integrated else total
                    if value > best and level >= first:
                        best, best_level = value, level
            largest[p], where[p] = best, best_level

            work += starts[p + 1] - starts[p] + (last >> 5)
            if work > PATIENCE:
                work = 0
                with gil:
                    PyErr_CheckSignals()
    return largest_array, where_array


def count_runs(
    const Py_ssize_t[::1] starts, const int32_t[::1] rows, const double[::1] factors, Py_ssize_t n
):
    """The most runs that any of the n rows needs, to cover its windows whose factor is not 0."""
    check_windows(starts, rows, rows.shape[0], n)
    if factors.shape[0] != starts.shape[0] - 1:
        raise ValueError("each window needs a factor")
    counts_array = np.zeros(n, dtype=np.intp)
    cdef Py_ssize_t[::1] counts = counts_array, ends = np.zeros(n, dtype=np.intp)
    cdef Py_ssize_t p, e, column = 0
    with nogil:
        for p in range(factors.shape[0]):
            if factors[p] == 0:
                continue
            for e in range(starts[p], starts[p + 1]):
                if column >= ends[rows[e]]:
                    ends[rows[e]] = column + SD_RUN
                    counts[rows[e]] += 1
            column += 1
    return int(counts_array.max())


def fill_table(
    const Py_ssize_t[::1] starts,
    const int32_t[::1] rows,
    const double[::1] weights,
    const double[::1] factors,
    int16_t[:, :, ::1] table,
    int32_t[:, ::1] offsets,
):
    """Write weights times their window's factor, as whole numbers, into a table of zeros.

    Windows whose factor is 0 are left out and the others numbered from 0. Here `offsets` has a line
    for every row, or is None for a full table; runs that a row does not need keep theirs. Each
    rounding error is carried to the window's next row, so that those of tied rows do not add up.
    Factors must keep each weight within 32,766, and each window's sum of their sizes within 2^31.
    """
    cdef Py_ssize_t n = table.shape[0], runs = table.shape[1]
    cdef bint full = offsets is None
    check_windows(starts, rows, weights.shape[0], n)
    if factors.shape[0] != starts.shape[0] - 1 or table.shape[2] != SD_RUN:
        raise ValueError("each window needs a factor, and each run eight weights")
    if not full and (offsets.shape[0] != n or offsets.shape[1] != runs):
        raise ValueError("each run needs an offset")
    cdef int32_t[::1] counts = np.zeros(n, dtype=np.int32), ends = np.zeros(n, dtype=np.int32)
    cdef Py_ssize_t p, e, row, run, lane, column = 0, work = 0
    cdef double weight, total
    cdef int64_t rounded, written
    with nogil:
        for p in range(factors.shape[0]):
            if factors[p] == 0:
                continue
            total, written = 0, 0
            run, lane = column // SD_RUN, column % SD_RUN
            for e in range(starts[p], starts[p + 1]):
                row = rows[e]
                if not full:
                    if column >= ends[row]:
                        ends[row] = <int32_t> (column + SD_RUN)
                        counts[row] += 1
                        if counts[row] <= runs:
                            offsets[row, counts[row] - 1] = <int32_t> column
                    run, lane = counts[row] - 1, column + SD_RUN - ends[row]
                weight = weights[e] * factors[p]
                total += weight
                if run >= runs or not (fabs(weight) < 32766 and fabs(total) < SHIFT):
                    with gil:
                        raise ValueError("the weights do not fit the table")
                rounded = <int64_t> (total + (SHIFT + 0.5)) - SHIFT
                table[row, run, lane] = <int16_t> (rounded - written)
                written = rounded
            column += 1

            work += starts[p + 1] - starts[p]
            if work > PATIENCE:
                work = 0
                with gil:
                    PyErr_CheckSignals()


def decode_orders(const uint64_t[:, ::1] words, Py_ssize_t n):
    """Read each row of n // 2 words as an order of 0, ..., n - 1.

    Uniform words give uniform orders: a word makes two choices, each pair of them with a
    probability within n^2 / 2^64 of its share.
    """
    if not 2 <= n < 2**31 or words.shape[1] != n // 2:
        raise ValueError("an order of n >= 2 rows takes n // 2 words")
    result = np.empty((words.shape[0], n), dtype=np.int32)
    cdef int32_t[:, ::1] orders = result
    cdef Py_ssize_t b
    with nogil:
        for b in range(words.shape[0]):
            sd_decode_order(&words[b, 0], n, &orders[b, 0])
    return result


def running_maxima(
    const int16_t[:, :, ::1] table,
    const int32_t[::1] patterns,
    const int32_t[:, ::1] offsets,
    const double[::1] units,
    const int32_t[:, ::1] orders,
    int path=2,
):
    """For each order of the rows, the largest sum of the last few in any window, or 0."""
    cdef sd_table t = checked_table(table, patterns, offsets, units)
    path = min(path, sd_widest_path())
    cdef Py_ssize_t b, count = orders.shape[0]
    if count < 1 or orders.shape[1] != t.rows:
        raise ValueError("there must be an order, with an entry for each row")
    if not all_below(&orders[0, 0], count * t.rows, t.rows):
        raise ValueError("an order holds a row that does not exist")
    result = np.empty(count)
    cdef double[::1] out = result
    cdef int32_t[::1] sums = np.empty(t.windows, dtype=np.int32)
    with nogil:
        for b in range(count):
            out[b] = sd_walk(t, &orders[b, 0], &sums[0], path)
    return result


cdef void raise_to_lines(const double[:, :, ::1] lines, double y, double *best) noexcept nogil:
    cdef Py_ssize_t p, lane
    for p in range(lines.shape[0]):
        for lane in range(SD_LANES):
            best[lane] = max(best[lane], lines[p, 0, lane] * y - lines[p, 1, lane])


def hinge_maxima(
    const int16_t[:, :, ::1] table,
    const int32_t[::1] patterns,
    const int32_t[:, ::1] offsets,
    const double[::1] units,
    const int32_t[::1] rows,
    const double[::1] signs,
    const double[::1] knots,
    const double[:, ::1] multipliers,
    double low,
    double high,
    int path=2,
):
    """For each of the LANES columns of multipliers, the largest over windows and low <= y <= high

    of sum_e signs[e] weight[rows[e]] multipliers[rows[e]] (y - knots[e])_+, and at least 0.
    The knots must not fall.
    """
    cdef sd_table t = checked_table(table, patterns, offsets, units)
    path = min(path, sd_widest_path())
    cdef Py_ssize_t size = rows.shape[0], start = 0, stop = 0
    if size < 1 or signs.shape[0] != size or knots.shape[0] != size:
        raise ValueError("there must be a hinge, and each needs a row, a sign and a knot")
    if multipliers.shape[0] != t.rows or multipliers.shape[1] != SD_LANES:
        raise ValueError("each row needs LANES multipliers")
    if not all_below(&rows[0], size, t.rows):
        raise ValueError("a hinge belongs to a row that does not exist")
    cdef sd_hinges hinges = sd_hinges(&rows[0], &signs[0], &knots[0], &multipliers[0, 0])
    cdef double[:, :, ::1] lines = np.zeros((t.windows, 2, SD_LANES))
    result = np.zeros(SD_LANES)
    cdef double[::1] best = result
    with nogil:
        while stop < size and knots[stop] <= high:
            start += knots[stop] <= low
            stop += 1
        sd_add_hinges(t, hinges, 0, start, &lines[0, 0, 0], &best[0], path)
        best[:] = 0
        raise_to_lines(lines, low, &best[0])
        sd_add_hinges(t, hinges, start, stop, &lines[0, 0, 0], &best[0], path)
        raise_to_lines(lines, high, &best[0])
    return result
