"""Rectangle empirical measures (Linton and Gozalo 1996), and the rows of a local bootstrap."""

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int64_t, uint16_t, uint32_t, uint64_t

import numpy as np


cdef extern from "rectangles.h" nogil:
    enum: SD_LANES
    ctypedef struct sd_rectangles:
        const uint16_t *codes
        ptrdiff_t stride
        int n_y, n_x, n_z
        const uint32_t *bounds
        const int *first
        const int *last
        ptrdiff_t n_points
        double *process
        int *window
    void sd_count_rectangles(const sd_rectangles *job, int widest)
    int64_t sd_overlap(const uint64_t *a, const uint64_t *b, ptrdiff_t n_words, int widest)


cdef enum:
    # The ends of this many intervals cut a variable into fewer than 2^16 stretches.
    POINTS_AT_ONCE = 16384
    LARGEST_SHORT = 65535


cdef int largest(const int *values, Py_ssize_t count, Py_ssize_t limit, str name) except -1:
    """The largest of the values, which must all lie in [0, limit]."""
    cdef unsigned int top = 0
    cdef Py_ssize_t i
    with nogil:
        for i in range(count):
            top = max(top, <unsigned int>values[i])
    if top > limit:
        raise ValueError(f"{name} must lie between 0 and {limit}")
    return top


cdef int check_runs(
    const int[::1] first, const int[::1] last, const int[::1] anchors, Py_ssize_t n
) except -1:
    cdef Py_ssize_t p, m = first.shape[0]
    if not (m > 0 and last.shape[0] == m and (anchors is None or anchors.shape[0] == m)):
        raise ValueError("the shapes of the runs and anchors do not agree")
    for p in range(m):
        if not 0 <= first[p] <= last[p] <= n:
            raise ValueError("each run must lie among the rows")
    return 0 if anchors is None else largest(&anchors[0], m, n - 1, "anchors")


cdef inline uint32_t interval(uint32_t start, uint32_t stop) noexcept nogil:
    return start + ((stop - start if stop > start else 0) << 16)


cdef void load_variable(
    const int *codes, const int *rows, Py_ssize_t n,
    const int *low, const int *high, const int *anchors, Py_ssize_t n_points,
    int top, uint16_t *stretch, uint16_t *column, uint32_t *bounds, Py_ssize_t step,
) noexcept nogil:
    """Write one variable's 16-bit codes and bounds. Null `rows` or `anchors` mean the identity.

    Codes too large for 16 bits are replaced by the number of interval ends at or below them,
    which changes no comparison with an end.
    """
    cdef Py_ssize_t i, p, at
    cdef uint16_t ends = 0
    if top <= LARGEST_SHORT:
        for i in range(n):
            column[i] = <uint16_t>codes[rows[i] if rows else i]
        for p in range(n_points):
            at = rows[anchors[p]] if anchors else p
            bounds[p * step] = interval(low[at], high[at])
        return
    for i in range(top + 1):
        stretch[i] = 0
    for p in range(n_points):
        at = rows[anchors[p]] if anchors else p
        stretch[low[at]] = stretch[high[at]] = 1
    for i in range(top + 1):
        ends += stretch[i]
        stretch[i] = ends
    for i in range(n):
        column[i] = stretch[codes[rows[i] if rows else i]]
    for p in range(n_points):
        at = rows[anchors[p]] if anchors else p
        bounds[p * step] = interval(stretch[low[at]], stretch[high[at]])


def rectangle_process(
    const int[:, ::1] codes,
    int n_y,
    const int[:, ::1] low,
    const int[:, ::1] high,
    const int[::1] anchors,
    const int[:, ::1] z_low,
    const int[:, ::1] z_high,
    const int[::1] first,
    const int[::1] last,
    const int[:, :, ::1] donors,
    int widest=2,
):
    """Return L F - G H in counts for each sample and point, and L for each point.

    `codes` has one line for each variable, in the order Y, X, Z. In sample s, row i takes its Y
    from row donors[s, 0, i] and its X from row donors[s, 1, i], and keeps its Z.

    Point p's set of Z is the rows in [first[p], last[p]) whose codes lie in [z_low, z_high). Its
    intervals [low, high) of Y and X are column p; or, with `anchors`, the columns of the donors of
    row anchors[p], so that the points move with the sample.
    """
    cdef Py_ssize_t n = codes.shape[1], m = first.shape[0], size = donors.shape[0]
    cdef int n_sides = low.shape[0], n_variables = codes.shape[0]
    cdef bint moving = anchors is not None
    if not (
        0 < n_y < n_sides and 0 < n < 2**30 and size > 0 and high.shape[0] == n_sides
        and z_low.shape[0] == z_high.shape[0] == n_variables - n_sides
        and low.shape[1] == high.shape[1] == (n if moving else m)
        and z_low.shape[1] == z_high.shape[1] == m
        and donors.shape[1] == 2 and donors.shape[2] == n
    ):
        raise ValueError("the shapes of the codes, bounds and donors do not agree")
    check_runs(first, last, anchors, n)
    largest(&donors[0, 0, 0], 2 * size * n, n - 1, "donors")
    cdef int top = max(
        largest(&codes[0, 0], n_variables * n, 2**30, "codes"),
        largest(&low[0, 0], n_sides * low.shape[1], 2**30, "low"),
        largest(&high[0, 0], n_sides * low.shape[1], 2**30, "high"),
    )
    if n_variables > n_sides:
        top = max(top, largest(&z_low[0, 0], z_low.shape[0] * m, 2**30, "z_low"))
        top = max(top, largest(&z_high[0, 0], z_low.shape[0] * m, 2**30, "z_high"))

    process, window = np.empty((size, m)), np.empty(m, np.intc)
    cdef double[:, ::1] process_view = process
    cdef int[::1] window_view = window
    cdef Py_ssize_t stride = (n // SD_LANES + 1) * SD_LANES
    cdef uint16_t[::1] padded = np.zeros(n_variables * stride + SD_LANES, np.uint16)
    cdef uint16_t *columns = &padded[SD_LANES - <size_t>&padded[0] // 2 % SD_LANES]
    cdef uint16_t[::1] stretch = np.empty(top + 1, np.uint16)
    cdef uint32_t[::1] bounds = np.empty(n_variables * min(m, POINTS_AT_ONCE), np.uint32)
    cdef sd_rectangles job
    cdef Py_ssize_t start = 0, s, v, column
    job.codes, job.stride, job.bounds = columns, stride, &bounds[0]
    job.n_y, job.n_x, job.n_z = n_y, n_sides - n_y, n_variables - n_sides
    with nogil:
        while start < m:
            job.n_points = min(m - start, POINTS_AT_ONCE)
            job.first, job.last, job.window = &first[start], &last[start], &window_view[start]
            for v in range(n_sides, n_variables):
                load_variable(
                    &codes[v, 0], NULL, n,
                    &z_low[v - n_sides, start], &z_high[v - n_sides, start], NULL, job.n_points,
                    top, &stretch[0], columns + v * stride, &bounds[v], n_variables,
                )
            column = 0 if moving else start
            for s in range(size):
                for v in range(n_sides):
                    load_variable(
                        &codes[v, 0], &donors[s, 0 if v < n_y else 1, 0], n,
                        &low[v, column], &high[v, column],
                        &anchors[start] if moving else NULL, job.n_points,
                        top, &stretch[0], columns + v * stride, &bounds[v], n_variables,
                    )
                job.process = &process_view[s, start]
                sd_count_rectangles(&job, widest)
            start += job.n_points
    return process, window


def swept_process(
    const int[::1] place,
    const int[::1] low,
    const int[::1] high,
    const int[::1] anchors,
    const int[::1] first,
    const int[::1] last,
    const uint64_t[:, ::1] members,
    const int[::1] sizes,
    const int[:, :, ::1] donors,
    int widest=2,
):
    """`rectangle_process` for one Y that is shuffled within cells of Z, while X stays.

    Point p's cell is the rows [first[p], last[p]). The sizes[p] of them inside its rectangle of X
    are the bits of members[p]. Sorted by cell and then by Y, row i comes at place[i], and intervals
    [low, high) of Y are given as places. One pass in that order keeps the set of rows seen so far,
    so a count is an intersection of bit sets, however many variables X has.
    """
    cdef Py_ssize_t n = place.shape[0], m = first.shape[0], size = donors.shape[0]
    cdef Py_ssize_t n_words = (n + 63) // 64
    cdef bint moving = anchors is not None
    if not (
        0 < n < 2**30 and m < 2**30 and size > 0 and donors.shape[1] == 2 and donors.shape[2] == n
        and low.shape[0] == high.shape[0] == (n if moving else m)
        and members.shape[0] == sizes.shape[0] == m and members.shape[1] == n_words
    ):
        raise ValueError("the shapes of the places, bounds, members and donors do not agree")
    check_runs(first, last, anchors, n)
    largest(&donors[0, 0, 0], 2 * size * n, n - 1, "donors")
    largest(&place[0], n, n - 1, "places")
    largest(&low[0], low.shape[0], n, "low")
    largest(&high[0], low.shape[0], n, "high")

    process = np.empty((size, m))
    cdef double[:, ::1] out = process
    cdef uint64_t[::1] seen = np.empty(n_words, np.uint64)
    cdef unsigned int[::1] ranked = np.zeros(n, np.uintc)
    # The ends of the intervals, listed by place: end 2p is point p's low, and 2p + 1 its high.
    cdef int[::1] head = np.empty(n + 1, np.intc), following = np.empty(2 * m, np.intc)
    cdef Py_ssize_t s, i, p, at, end, word
    cdef double count
    with nogil:
        for s in range(size):
            seen[:] = 0
            head[:] = -1
            for i in range(n):
                ranked[place[donors[s, 0, i]]] = i
            for p in range(m):
                at = donors[s, 0, anchors[p]] if moving else p
                out[s, p] = -<double>sizes[p] * (high[at] - low[at])
                if first[p] < low[at] and first[p] < last[p]:
                    following[2 * p], head[low[at]] = head[low[at]], 2 * p
                if first[p] < high[at] and first[p] < last[p]:
                    following[2 * p + 1], head[high[at]] = head[high[at]], 2 * p + 1
            for i in range(n):
                seen[ranked[i] >> 6] |= (<uint64_t>1) << (ranked[i] & 63)
                end = head[i + 1]
                while end >= 0:
                    p = end >> 1
                    word = first[p] >> 6
                    count = sd_overlap(
                        &seen[word], &members[p, word], ((last[p] + 63) >> 6) - word, widest
                    )
                    out[s, p] += (count if end & 1 else -count) * (last[p] - first[p])
                    end = following[end]
    return process


def choose_donors(
    const uint32_t[:, ::1] fractions,
    const int[::1] block,
    const int[:, ::1] neighbors,
    const uint16_t[:, ::1] cumulative,
):
    """Turn fractions of 2^32, one for each sample and row, into the donors of Y and of X.

    Where block[i] >= 0, row i belongs to the run of rows that starts there: the run's Y are
    shuffled (Fisher and Yates) and its X stay. Any other row spends half of its bits on each donor
    from its line of `neighbors`, evenly or by the `cumulative` weights, in fractions of 2^16.
    """
    cdef Py_ssize_t size = fractions.shape[0], n = block.shape[0], k = neighbors.shape[1]
    cdef bint even = cumulative is None
    if not (
        fractions.shape[1] == neighbors.shape[0] == n > 0 and k > 0
        and (even or (cumulative.shape[0] == n and cumulative.shape[1] == k))
    ):
        raise ValueError("the shapes of the fractions, blocks and neighbours do not agree")
    donors = np.empty((size, 2, n), np.intc)
    cdef int[:, :, ::1] out = donors
    cdef int *y
    cdef int *x
    cdef const int *near
    cdef uint64_t bits
    cdef Py_ssize_t s, i, j, start, y_slot, x_slot
    with nogil:
        for s in range(size):
            y, x = &out[s, 0, 0], &out[s, 1, 0]
            for i in range(n):
                bits, start, near = fractions[s, i], min(block[i], i), &neighbors[i, 0]
                if start >= 0:
                    j = start + ((bits * (i - start + 1)) >> 32)
                    y[i] = x[i] = i
                    y[i], y[j] = y[j], i
                elif even:
                    y[i], x[i] = near[((bits >> 16) * k) >> 16], near[((bits & 0xFFFF) * k) >> 16]
                else:
                    y_slot = x_slot = 0
                    for j in range(k - 1):
                        y_slot += (bits >> 16) > cumulative[i, j]
                        x_slot += (bits & 0xFFFF) > cumulative[i, j]
                    y[i], x[i] = near[y_slot], near[x_slot]
    return donors
