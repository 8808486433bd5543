# The largest gaps of many draws at once, for order 1 on a grid.

cdef extern from "gap_lanes.h" nogil:
    enum: SD_LANES
    ctypedef struct sd_lanes:
        const double* positions
        const double* nodes
        const double* centres
        const int* knots
        const int* ends
        Py_ssize_t n_knots, n_nodes, stride, n_events, n_thresholds
        const double* sizes
        double* kinks
        double* total
        double* levels
        double* errors
        double* upper
    void sd_gap_step(const sd_lanes* p, Py_ssize_t t, int widest)

LANES = SD_LANES


def event_sizes(GapProcess process not None, const double[:, ::1] weights not None):
    """Events by LANES: each one's coefficient times its row's weight, for up to LANES draws.

    They do not depend on the knots, so all the indexes of one moment can share them.
    """
    if weights.shape[1] < process.n_rows or weights.shape[0] > SD_LANES:
        raise ValueError("There are fewer weights than rows, or more draws than lanes.")
    cdef Py_ssize_t events = process.rows.shape[0], e, j
    room = np.zeros((events + 1) * SD_LANES)
    result = room[-room.ctypes.data % 64 // 8 :][: events * SD_LANES].reshape(events, SD_LANES)
    cdef double[:, ::1] sizes = result
    with nogil:
        for e in range(events):
            for j in range(weights.shape[0]):
                sizes[e, j] = weights[j, process.rows[e]] * process.coefficients[e]
    return result


def gaps_in_lanes(
    GapProcess process not None,
    const double[:, ::1] sizes not None,
    Py_ssize_t cells=20,
    int widest=2,
):
    """The largest gap for each of the LANES columns of `event_sizes`.

    One pass over the events gives every threshold a coarse curve of about `cells` cells, and a
    bound on its gap. Coarse hulls tighten the bounds that matter. A second pass finds the exact
    gap at the few thresholds that are left.
    """
    if sizes.shape[0] != process.rows.shape[0] or sizes.shape[1] != SD_LANES:
        raise ValueError("sizes must have LANES columns, and a line for each event.")
    if process.order != 1 or cells < 1:
        raise ValueError("Lanes are for order 1, and need a cell.")
    cdef Py_ssize_t n = process.positions.shape[0], count = process.ends.shape[0], t, j, k, at
    cdef Py_ssize_t stride = max(n // cells, 1), last = 0
    cdef const double[::1] nodes = np.append(process.positions[: n - 1 : stride], 1.0)
    room = np.empty((2 * n + count * (nodes.shape[0] + 2) + 1) * SD_LANES + n)
    cdef double[::1] work = room[-room.ctypes.data % 64 // 8 :]  # lanes on cache lines
    cdef sd_lanes p = sd_lanes(
        &process.positions[0], &nodes[0], &process.centres[1, 0],
        &process.knots[0], &process.ends[0],
        n, nodes.shape[0], stride, process.rows.shape[0], count,
        &sizes[0, 0], &work[0], &work[n * SD_LANES], &work[2 * (n + count) * SD_LANES],
        &work[2 * n * SD_LANES], &work[(2 * n + count) * SD_LANES],
    )
    cdef double* curve = p.levels + count * p.n_nodes * SD_LANES
    cdef int[::1] vertices = np.empty(n, np.intc)
    gaps = np.zeros(SD_LANES)
    cdef double[::1] best = gaps
    with nogil:
        sd_gap_step(&p, -1, widest)
        for j in range(SD_LANES):
            last = max(last, screen(&p, j, &best[j], curve, &vertices[0]))
        for t in range(last):
            sd_gap_step(&p, t, widest)
            for j in range(SD_LANES):
                at = t * SD_LANES + j
                if p.upper[at] + p.errors[at] > best[j] * (1 + TIE):
                    for k in range(n):
                        at = k * SD_LANES + j
                        curve[k] = p.kinks[at] - p.centres[t] * p.total[at]
                    best[j] = larger(gap_of(p.positions, curve, n, &vertices[0]), best[j])
    return gaps


cdef Py_ssize_t screen(
    const sd_lanes* p, Py_ssize_t lane, double* best, double* curve, int* vertices
) noexcept nogil:
    """Set `best` to the lane's largest coarse gap; return how many thresholds may still pass it."""
    cdef Py_ssize_t t, k, step, first = 0, last = 0
    cdef double* upper = p.upper + lane
    cdef const double* errors = p.errors + lane
    for t in range(p.n_thresholds):
        if upper[t * SD_LANES] > upper[first * SD_LANES]:
            first = t
    for step in range(p.n_thresholds):
        t = (first + step) % p.n_thresholds
        if upper[t * SD_LANES] + errors[t * SD_LANES] > best[0]:
            for k in range(p.n_nodes):
                curve[k] = p.levels[(t * p.n_nodes + k) * SD_LANES + lane]
            upper[t * SD_LANES] = gap_under(p.nodes, curve, p.n_nodes, vertices)
            best[0] = larger(upper[t * SD_LANES], best[0])
    for t in range(p.n_thresholds):
        if upper[t * SD_LANES] + errors[t * SD_LANES] > best[0] * (1 + TIE):
            last = t + 1
    return last
