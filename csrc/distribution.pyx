"""Sweeps over sorted thresholds: distribution processes, their integrals and their norms."""

import numpy as np

cdef enum:
    MAX_ORDER = 20
    LANES = 4  # draws swept together, so that their chains of additions overlap


cdef check_order(int order):
    if not 1 <= order <= MAX_ORDER:
        raise ValueError(f"order must be from 1 to {MAX_ORDER}")


cdef check_indices(const Py_ssize_t[::1] indices, Py_ssize_t size):
    cdef Py_ssize_t e
    for e in range(indices.shape[0]):
        if not 0 <= indices[e] < size:
            raise ValueError("an index is out of range")


cdef inline void taylor_terms(double step, int order, double* terms) noexcept nogil:
    """terms[m] = step^m / m! for m < order."""
    cdef int m
    terms[0] = 1.0
    for m in range(1, order):
        terms[m] = terms[m - 1] * step / m


def centered_steps(
    const double[:, ::1] multipliers,
    const Py_ssize_t[::1] unit,
    const double[::1] jump,
    const double[::1] mass,
    const Py_ssize_t[::1] arm,
    const double[:, ::1] centers,
    const Py_ssize_t[::1] knot,
    double[:, ::1] out,
):
    """Running sums of jump[e] multipliers[b, unit[e]] - mass[e] centers[b, arm[e]] over e.

    `knot` does not decrease and takes every column of `out`; out[b, k] is the sum through
    the last entry at knot k.
    """
    cdef Py_ssize_t draws = multipliers.shape[0], entries = unit.shape[0], b, e, lane, row
    cdef double total[LANES]
    cdef const double* source[LANES]
    cdef const double* center[LANES]
    cdef double* target[LANES]
    cdef double size, weight
    cdef Py_ssize_t u, a, k
    if not jump.shape[0] == mass.shape[0] == arm.shape[0] == knot.shape[0] == entries:
        raise ValueError("unit, jump, mass, arm and knot must have one value for each entry")
    if not centers.shape[0] == out.shape[0] == draws:
        raise ValueError("centers and out must have one row for each draw")
    check_indices(unit, multipliers.shape[1])
    check_indices(arm, centers.shape[1])
    check_indices(knot, out.shape[1])
    if entries == 0:
        return
    with nogil:
        for b in range((draws + LANES - 1) // LANES):
            for lane in range(LANES):
                row = min(b * LANES + lane, draws - 1)  # spare lanes repeat the last draw
                source[lane] = &multipliers[row, 0]
                center[lane] = &centers[row, 0]
                target[lane] = &out[row, 0]
                total[lane] = 0.0
            for e in range(entries):
                u, a, k, size, weight = unit[e], arm[e], knot[e], jump[e], mass[e]
                for lane in range(LANES):
                    total[lane] += size * source[lane][u] - weight * center[lane][a]
                    target[lane][k] = total[lane]


def integrate(double[:, ::1] values, const double[::1] knots, int order):
    """Integrate each row order - 1 times from the first knot, exactly and in place.

    A row is a step function that holds values[b, k] on [knots[k], knots[k + 1]).
    """
    cdef Py_ssize_t size = knots.shape[0], b, k
    cdef int j, m
    cdef double state[MAX_ORDER]
    cdef double terms[MAX_ORDER]
    cdef double height, area
    check_order(order)
    if values.shape[1] != size:
        raise ValueError("values must have one column for each knot")
    if order == 1 or size == 0:
        return
    with nogil:
        for b in range(values.shape[0]):
            height, area = values[b, 0], 0.0
            values[b, 0] = 0.0
            if order == 2:
                for k in range(1, size):
                    area += height * (knots[k] - knots[k - 1])
                    height = values[b, k]
                    values[b, k] = area
                continue
            for j in range(order):
                state[j] = 0.0
            state[0] = height
            for k in range(1, size):
                taylor_terms(knots[k] - knots[k - 1], order, terms)
                for j in range(order - 1, 0, -1):
                    for m in range(1, j + 1):
                        state[j] += state[j - m] * terms[m]
                state[0] = values[b, k]
                values[b, k] = state[order - 1]


def positive_norms(
    const double[:, ::1] values,
    double sign,
    const double[::1] shift,
    const double[::1] measure,
    int power,
):
    """The size of the positive part of sign * values[b] + shift, for each row b.

    Power 0 gives its maximum; 1 and 2 give the sum of that power times `measure`.
    A shift of minus infinity leaves its point out.
    """
    cdef Py_ssize_t draws = values.shape[0], size = values.shape[1], b, k, lane
    cdef double total[LANES]
    cdef const double* source[LANES]
    cdef double value
    if shift.shape[0] != size or measure.shape[0] != size:
        raise ValueError("shift and measure must have one value for each column")
    if not 0 <= power <= 2:
        raise ValueError("power must be 0, 1 or 2")
    result = np.zeros(draws)
    cdef double[::1] out = result
    if size == 0:
        return result
    with nogil:
        for b in range((draws + LANES - 1) // LANES):
            for lane in range(LANES):
                source[lane] = &values[min(b * LANES + lane, draws - 1), 0]
                total[lane] = 0.0
            if power == 0:
                for k in range(size):
                    for lane in range(LANES):
                        value = sign * source[lane][k] + shift[k]
                        total[lane] = value if value > total[lane] else total[lane]
            else:
                for k in range(size):
                    for lane in range(LANES):
                        value = sign * source[lane][k] + shift[k]
                        value = value if value > 0.0 else 0.0
                        total[lane] += measure[k] * (value if power == 1 else value * value)
            for lane in range(min(<Py_ssize_t> LANES, draws - b * LANES)):
                out[b * LANES + lane] = total[lane]
    return result


def integrate_conditional(
    const double[:, ::1] fitted,
    const double[::1] knots,
    int order,
    bint monotone,
    const Py_ssize_t[::1] where,
    double[:, ::1] out,
):
    """out[p, i] is the (order - 1)-fold integral of column i of `fitted` to knots[where[p]].

    A column is a step function, as in `integrate`. With `monotone` it is first replaced by its
    running maximum, kept within [0, 1]. `where` does not decrease.
    """
    cdef Py_ssize_t size = knots.shape[0], rows = fitted.shape[1], points = where.shape[0]
    cdef Py_ssize_t i, k, p
    cdef int j, m
    cdef double terms[MAX_ORDER]
    cdef double value, term
    cdef double* level
    cdef double* higher
    cdef const double* lower
    check_order(order)
    if fitted.shape[0] != size or out.shape[0] != points or out.shape[1] != rows:
        raise ValueError("fitted must be knots by rows, and out must be points by rows")
    check_indices(where, size)
    for p in range(1, points):
        if where[p] < where[p - 1]:
            raise ValueError("where must not decrease")
    if rows == 0 or points == 0:
        return
    cdef double[:, ::1] state = np.zeros((order, rows))
    with nogil:
        level, p = &state[0, 0], 0
        for k in range(where[points - 1] + 1):
            if k > 0:
                taylor_terms(knots[k] - knots[k - 1], order, terms)
                for j in range(order - 1, 0, -1):
                    for m in range(1, j + 1):
                        higher, lower, term = &state[j, 0], &state[j - m, 0], terms[m]
                        for i in range(rows):
                            higher[i] += lower[i] * term
            lower = &fitted[k, 0]
            if monotone:
                for i in range(rows):
                    value = lower[i] if lower[i] < 1.0 else 1.0
                    level[i] = value if value > level[i] else level[i]
            else:
                for i in range(rows):
                    level[i] = lower[i]
            while p < points and where[p] == k:
                higher, lower = &out[p, 0], &state[order - 1, 0]
                for i in range(rows):
                    higher[i] = lower[i]
                p += 1


def influence(
    double[:, ::1] conditional,
    const double[::1] points,
    const double[::1] curve,
    int order,
    const double[::1] outcome,
    const double[::1] weight,
    const double[::1] loading,
    const double[::1] share,
):
    """Replace conditional[p, i] by row i's influence on an integrated distribution function:

        weight[i] g(points[p] - outcome[i]) + loading[i] conditional[p, i] - share[i] curve[p],

    where g(d) = 1(d >= 0) d^(order - 1) / (order - 1)!.
    """
    cdef Py_ssize_t size = points.shape[0], rows = outcome.shape[0], i, p
    cdef int m
    cdef double point, height, own, gap
    cdef double* line
    check_order(order)
    if conditional.shape[0] != size or curve.shape[0] != size:
        raise ValueError("conditional and curve must have one row for each point")
    if not conditional.shape[1] == weight.shape[0] == loading.shape[0] == share.shape[0] == rows:
        raise ValueError("conditional, weight, loading and share must match outcome")
    if rows == 0:
        return
    cdef double[::1] scratch = np.empty(rows)
    with nogil:
        for p in range(size):
            point, height, line = points[p], curve[p], &conditional[p, 0]
            for i in range(rows):
                own = weight[i]
                scratch[i] = own if outcome[i] <= point else 0.0
            for m in range(1, order):
                own = 1.0 / m
                for i in range(rows):
                    gap = point - outcome[i]
                    scratch[i] *= gap * own
            for i in range(rows):
                line[i] = scratch[i] + loading[i] * line[i] - share[i] * height
