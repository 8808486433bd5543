"""The largest gap, over thresholds, between a kinked curve and its least concave majorant.

An *event* is a value v that belongs to a row and puts a kink at a knot in [0, 1]. With row
weights a, its kink at threshold y is

    a[row] * coefficient * (g(y) - centre(y)),   g(y) = 1(v <= y) (y - v)^(j-1) / (j-1)!,

and the curve is the sum of kink * (u - knot)_+. One hull for each threshold would cost O(n^2).
The search below is exact, and costs about O(n), because the gap is the largest of the sums of
kinks under tents of height at most u (1 - u). So it is convex and increasing in the kinks, and:

1. Between two thresholds whose gaps are known, the events in between bound the gap (`split`).
2. Sharing each kink between the ends of its cell gives the curve's exact values at the ends of
   about 2 sqrt(n) cells. That coarse gap is a lower bound, and within `error` of the true one.
3. Giving each event its largest kink over a run of thresholds bounds the whole run. This prunes
   when the curve is strongly concave, where the gaps are too small for the first bound.

Bisection on the coarse curves leaves a few thresholds, and only those get an exact hull.

On a grid, many events share each knot and threshold, and the first bound prunes little. There
`gaps_in_lanes` takes many draws through all the thresholds together.
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport fabs, sqrt
from libc.string cimport memcpy, memset

from hull cimport upper_hull

# Gaps that differ by less than this share, or lie below this share of the summed kinks, are ties.
cdef double TIE = 1e-12, ROUNDING = 1e-14
# Events to visit between looks for Ctrl-C.
cdef Py_ssize_t PATIENCE = 20000000


cdef struct Knot:
    double share   # how far it lies along its cell
    double reach   # u (1 - u), the most that a unit kink here adds to the gap
    double bulge   # the most that a unit kink here moves the curve from its cell's chord
    Py_ssize_t cell


cdef inline double larger(double a, double b) noexcept nogil:
    return a if a > b else b


cdef inline double power(double distance, int degree) noexcept nogil:
    """distance^degree / degree!"""
    cdef double result = distance if degree > 0 else 1.0
    cdef int k
    for k in range(2, degree + 1):
        result *= distance / k
    return result


cdef double gap_of(const double* u, double* curve, Py_ssize_t n, int* vertices) noexcept nogil:
    """Integrate the kinks in `curve` twice, in place, and return its largest gap."""
    cdef double slope = 0, level = 0
    cdef Py_ssize_t k
    for k in range(n - 1):
        slope += curve[k]
        curve[k] = level
        level += slope * (u[k + 1] - u[k])
    curve[n - 1] = level
    return gap_under(u, curve, n, vertices)


cdef double gap_under(
    const double* u, const double* curve, Py_ssize_t n, int* vertices
) noexcept nogil:
    cdef double slope, gap = 0
    cdef Py_ssize_t k, j, a, b
    for j in range(upper_hull(u, curve, n, vertices) - 1):
        a, b = vertices[j], vertices[j + 1]
        if b > a + 1:
            slope = (curve[b] - curve[a]) / (u[b] - u[a])
            for k in range(a + 1, b):
                gap = larger(curve[a] - curve[k] + slope * (u[k] - u[a]), gap)
    return gap


cdef Py_ssize_t default_cells(Py_ssize_t rows, int order) noexcept:
    # Higher orders are smooth in y: they need few coarse hulls, and their flat peaks fine ones.
    return <Py_ssize_t>((2 if order == 1 else 10) * sqrt(rows)) + 8


cdef class GapProcess:
    """What all draws share. It is never changed, so threads may use it at once.

    `positions` rise strictly from 0 to 1. Events are sorted by value; the first `ends[t]` lie at
    or below `thresholds[t]`. `centres` has one entry a threshold for order 1, which must not
    fall, and one for `order`; both are zero without centring. For each row, the `spreads` of its
    events sum to at least the largest |sum of coefficient * (g - centre)| over the thresholds.
    """

    cdef const double[::1] positions, values, coefficients, spreads, thresholds
    cdef const double[:, ::1] centres
    cdef const int[::1] rows, knots, ends
    cdef int order
    cdef Py_ssize_t n_rows, n_nodes
    cdef bint centred, screened
    cdef Knot[::1] table
    cdef double[::1] nodes
    # The thresholds at which the coarse kinks are stored, and the latest of them for each one.
    cdef int[::1] marks, latest
    cdef tuple arguments

    def __init__(
        self, positions, knots, rows, values, coefficients, spreads, thresholds, ends, centres,
        int order, Py_ssize_t cells=0,
    ):
        self.arguments = (
            positions, knots, rows, values, coefficients, spreads, thresholds, ends, centres,
            order, cells,
        )
        if not (
            len(knots) == len(rows) == len(values) == len(coefficients) == len(spreads) > 0
            and len(ends) == len(thresholds) > 0 and np.shape(centres) == (2, len(ends))
            and len(positions) > 1 and order > 0 and rows.min() >= 0
            and 0 <= knots.min() and knots.max() < len(positions)
            and np.diff(ends, prepend=0, append=len(rows)).min() >= 0
        ):
            raise ValueError("The events, thresholds and knots do not fit together.")
        self.positions, self.knots, self.rows, self.values = positions, knots, rows, values
        self.coefficients, self.spreads, self.centres = coefficients, spreads, centres
        self.thresholds, self.ends, self.order = thresholds, ends, order
        self.n_rows, self.centred = rows.max() + 1, np.any(centres)
        self.choose_cells(np.asarray(positions), cells or default_cells(self.n_rows, order))
        blocks = np.asarray(ends) // max(self.n_nodes // 2, len(rows) // 1024, 1)
        first = np.diff(blocks, prepend=-1) > 0
        self.marks = np.flatnonzero(first).astype(np.intc)
        self.latest = (np.cumsum(first) - 1).astype(np.intc)

    cdef choose_cells(self, u, Py_ssize_t cells):
        cdef Py_ssize_t k, last = len(u) - 1
        nodes = u
        if last > 1.5 * cells:
            # Cells end at knots: the first after each multiple of 1 / cells, and the last before a
            # long stretch without any, such as a mass point leaves.
            after = np.searchsorted(u, np.arange(cells) / cells)
            wide = np.flatnonzero(np.diff(u) > 1.0 / cells)
            nodes = u[np.unique(np.concatenate([after, wide, [last]]))]
        self.nodes, self.n_nodes, self.screened = np.array(nodes), len(nodes), len(nodes) <= last
        self.table = np.zeros(
            last + 1, [("share", "f8"), ("reach", "f8"), ("bulge", "f8"), ("cell", np.intp)]
        )
        cdef Py_ssize_t cell = 0
        cdef double position, share, width
        for k in range(last + 1):
            position = self.positions[k]
            if cell < self.n_nodes - 2 and position >= self.nodes[cell + 1]:
                cell += 1
            width = self.nodes[cell + 1] - self.nodes[cell]
            share = (position - self.nodes[cell]) / width
            self.table[k] = Knot(
                share, position * (1 - position), width * share * (1 - share), cell
            )

    def __reduce__(self):
        return GapProcess, self.arguments

    @property
    def suits_lanes(self):
        """Whether `gaps_in_lanes` is the faster way."""
        count, knots = self.ends.shape[0], self.positions.shape[0]
        return self.order == 1 and max(count, knots) <= 600 and count * knots <= 50 * len(self.rows)

    def largest_gaps(self, const double[:, ::1] weights not None):
        """For each row of weights, the largest gap and a threshold that attains it."""
        cdef Search search = Search(self, weights.shape[1])
        gaps, where = np.empty(weights.shape[0]), np.empty(weights.shape[0], dtype=np.intp)
        cdef double[::1] gap_view = gaps
        cdef Py_ssize_t[::1] where_view = where
        cdef Py_ssize_t draw
        with nogil:
            for draw in range(weights.shape[0]):
                search.a = &weights[draw, 0]
                gap_view[draw] = search.run()
                where_view[draw] = search.where
        return gaps, where

    def curve(self, const double[::1] weights not None, Py_ssize_t threshold):
        """The curve's values at the knots, for one threshold."""
        if not 0 <= threshold < self.ends.shape[0]:
            raise ValueError("There is no such threshold.")
        cdef Search search = Search(self, weights.shape[0])
        search.a = &weights[0]
        with nogil:
            search.exact_gap(threshold, threshold)
        return np.asarray(search.curve)


include "gap_search.pxi"
include "gap_lanes.pxi"
