# The branch and bound over thresholds that majorant_gap.pyx describes, for one set of weights.

cimport cython


@cython.final
@cython.internal
cdef class Search:
    cdef GapProcess p
    cdef const double* a
    # Coarse kinks at each mark, for each order up to the one tested, and of all events together.
    cdef double[:, :, ::1] stored
    cdef double[::1] total, cell_errors, curve
    # By threshold: the most that the convex and the concave kinks so far can add to a gap, and an
    # upper bound on the gap itself (negative where the threshold is ruled out).
    cdef double[::1] convex, concave, upper
    cdef int[::1] vertices
    cdef int[:, ::1] queue
    cdef Py_ssize_t queued, where, visited
    cdef double best, error, floor

    def __init__(self, GapProcess process, Py_ssize_t n_rows):
        if n_rows < process.n_rows:
            raise ValueError("There are fewer weights than rows.")
        count = process.ends.shape[0]
        self.p = process
        self.stored = np.empty((process.marks.shape[0], process.order, process.n_nodes))
        self.total, self.cell_errors = np.empty(process.n_nodes), np.empty(2 * process.n_nodes)
        self.curve = np.empty(process.positions.shape[0])
        self.vertices = np.empty(process.positions.shape[0], dtype=np.intc)
        self.convex, self.concave, self.upper = np.empty((3, count))
        self.queue = np.empty((2 * count + 2, 2), dtype=np.intc)

    cdef double run(self) except -1 nogil:
        cdef Py_ssize_t t, first, last = self.p.ends.shape[0] - 1
        self.where = 0
        if last == 0:
            self.best = self.exact_gap(0, 0)
            return self.best if self.best > ROUNDING * self.floor else 0
        self.sweep()
        self.best = self.floor = ROUNDING * self.sizes(last)
        self.queued = 0
        self.enqueue(0, last, False)
        self.bisect(False)
        if self.p.screened:
            first = self.where
            self.evaluate(first, True)
            self.queued = t = 0
            while t <= last:
                first = t
                while t <= last and self.upper[t] > self.best * (1 + TIE):
                    t += 1
                if t > first:
                    self.enqueue(first, t - 1, True)
                t += 1
            self.bisect(True)
        return self.best if self.best > self.floor else 0

    cdef void sweep(self) noexcept nogil:
        """One pass over the events: the stored coarse kinks, and what the bounds need."""
        cdef Py_ssize_t mark, t = 0, e = 0, k, stop, n = self.p.n_nodes
        cdef Py_ssize_t marks = self.p.marks.shape[0], count = self.p.ends.shape[0]
        cdef Py_ssize_t events = self.p.rows.shape[0]
        cdef int degree, order = self.p.order
        cdef const int* rows = &self.p.rows[0]
        cdef const int* knots = &self.p.knots[0]
        cdef const int* ends = &self.p.ends[0]
        cdef const double* coefficients = &self.p.coefficients[0]
        cdef const double* values = &self.p.values[0]
        cdef const double* spreads = &self.p.spreads[0]
        cdef const double* a = self.a
        cdef const Knot* table = &self.p.table[0]
        cdef const Knot* knot
        cdef double* kinks
        cdef double* errors = &self.cell_errors[0]
        cdef double* convex = &self.convex[0]
        cdef double* concave = &self.concave[0]
        cdef double kink, size, share, anchor = 0, net = 0, gross = 0
        cdef bint screened = self.p.screened
        memset(errors, 0, 2 * n * sizeof(double))
        # The last round takes the events after the last mark into `total`, for the centring.
        for mark in range(marks + 1):
            if mark < marks:
                kinks, stop = &self.stored[mark, 0, 0], self.p.marks[mark]
                anchor = self.p.thresholds[stop]
                for degree in range(order):
                    self.carry(mark - 1, degree, anchor, kinks + degree * n)
            else:
                kinks, stop, order = &self.total[0], count, 1
                self.carry(mark - 1, 0, anchor, kinks)
            while t <= stop:
                for e in range(ends[t - 1] if t else 0, ends[t] if t < count else events):
                    kink, knot = a[rows[e]] * coefficients[e], table + knots[e]
                    size = fabs(kink)
                    net += kink * knot.reach
                    gross += size * knot.reach
                    k = knot.cell
                    if screened:
                        errors[2 * k] += size * knot.bulge
                        errors[2 * k + 1] += fabs(a[rows[e]]) * spreads[e] * knot.bulge
                    share = knot.share
                    kinks[k] += kink - kink * share
                    kinks[k + 1] += kink * share
                    for degree in range(1, order):
                        kink *= (anchor - values[e]) / degree
                        k += n
                        kinks[k] += kink - kink * share
                        kinks[k + 1] += kink * share
                if t < count:
                    convex[t], concave[t] = (gross + net) / 2, (gross - net) / 2
                t += 1
        self.finish_bounds()

    cdef void finish_bounds(self) noexcept nogil:
        cdef Py_ssize_t t, k, n = self.p.n_nodes, count = self.p.ends.shape[0]
        cdef double total_error = 0, up = 0, down = 0, step, running
        cdef int _
        self.error = 0
        for k in range(n):
            # Twice: the curve may rise above a chord in one cell and dip below it in another.
            total_error = larger(2 * self.cell_errors[2 * k], total_error)
            self.error = larger(2 * self.cell_errors[2 * k + 1], self.error)
        if self.p.centred:
            # A step in the centre adds that much of the curve whose kinks are -total.
            for k in range(n):
                self.curve[k] = -self.total[k]
            up = self.coarse_hull() + total_error
            memcpy(&self.curve[0], &self.total[0], n * sizeof(double))
            down = self.coarse_hull() + total_error
        for t in range(count):
            self.convex[t] += up * self.p.centres[0, t]
            self.concave[t] += down * self.p.centres[0, t]
            self.upper[t] = -1
        # From order 3, `split` needs the bound for order j - 2: an upper sum of the integral.
        for _ in range(3, self.p.order):
            step = self.p.thresholds[0] - self.p.values[0]
            running = 0
            for t in range(count):
                if t:
                    step = self.p.thresholds[t] - self.p.thresholds[t - 1]
                running += larger(step, 0) * self.concave[t]
                self.concave[t] = running

    cdef inline double sizes(self, Py_ssize_t t) noexcept nogil:
        """The scale of the summed kinks, against which rounding is judged."""
        cdef double span = self.p.thresholds[t] - self.p.values[0]
        if self.p.order > 3:
            return self.concave[t] * span * span / (self.p.order * self.p.order)
        return (self.convex[t] + self.concave[t]) * power(span, self.p.order - 1)

    cdef void carry(self, Py_ssize_t mark, int degree, double y, double* kinks) noexcept nogil:
        """The coarse kinks of one degree that the events up to a mark have at y (Taylor)."""
        cdef Py_ssize_t k, n = self.p.n_nodes
        cdef int lower
        cdef double factor
        cdef const double* source
        if mark < 0:
            memset(kinks, 0, n * sizeof(double))
            return
        memcpy(kinks, &self.stored[mark, degree, 0], n * sizeof(double))
        for lower in range(degree):
            factor = power(y - self.p.thresholds[self.p.marks[mark]], degree - lower)
            source = &self.stored[mark, lower, 0]
            for k in range(n):
                kinks[k] += factor * source[k]

    cdef inline double coarse_hull(self) noexcept nogil:
        return gap_of(&self.p.nodes[0], &self.curve[0], self.p.n_nodes, &self.vertices[0])

    cdef double coarse_gap(self, Py_ssize_t t) noexcept nogil:
        cdef Py_ssize_t e, k, mark = self.p.latest[t]
        cdef int degree = self.p.order - 1
        cdef double kink, y = self.p.thresholds[t], centre = self.p.centres[1, t]
        cdef double* kinks = &self.curve[0]
        cdef const double* total = &self.total[0]
        cdef const Knot* knot
        self.carry(mark, degree, y, kinks)
        for e in range(self.p.ends[self.p.marks[mark]], self.p.ends[t]):
            knot = &self.p.table[self.p.knots[e]]
            kink = self.a[self.p.rows[e]] * self.p.coefficients[e]
            if degree:
                kink *= power(y - self.p.values[e], degree)
            kinks[knot.cell] += kink - kink * knot.share
            kinks[knot.cell + 1] += kink * knot.share
        if self.p.centred:
            for k in range(self.p.n_nodes):
                kinks[k] -= centre * total[k]
        self.visited += self.p.n_nodes
        return self.coarse_hull()

    cdef double exact_gap(self, Py_ssize_t s, Py_ssize_t t) noexcept nogil:
        """The gap when each event takes its largest kink from threshold s to t; exact if s = t."""
        cdef Py_ssize_t e, n = self.p.positions.shape[0], low = self.p.ends[s]
        cdef Py_ssize_t high = self.p.ends[t]
        cdef Py_ssize_t stop = self.p.rows.shape[0] if self.p.centred else high
        cdef int degree = self.p.order - 1
        cdef const int* rows = &self.p.rows[0]
        cdef const int* knots = &self.p.knots[0]
        cdef const double* coefficients = &self.p.coefficients[0]
        cdef const double* values = &self.p.values[0]
        cdef const double* a = self.a
        cdef double* kinks = &self.curve[0]
        cdef double y_low = self.p.thresholds[s], centre_low = self.p.centres[1, s]
        cdef double y_high = self.p.thresholds[t], centre_high = self.p.centres[1, t]
        cdef double weight, least, most, size = 0
        memset(kinks, 0, n * sizeof(double))
        for e in range(stop):
            # Both g and its centre rise with the threshold.
            weight = a[rows[e]] * coefficients[e]
            most = (power(y_high - values[e], degree) if e < high else 0) - centre_low
            if s == t:
                kinks[knots[e]] += weight * most
                size += fabs(weight * most)
            else:
                least = (power(y_low - values[e], degree) if e < low else 0) - centre_high
                kinks[knots[e]] += larger(weight * least, weight * most)
        if self.p.ends.shape[0] == 1:
            self.floor = size
        self.visited += stop + n
        return gap_of(&self.p.positions[0], kinks, n, &self.vertices[0])

    cdef void evaluate(self, Py_ssize_t t, bint exact) noexcept nogil:
        cdef double gap = self.exact_gap(t, t) if exact else self.coarse_gap(t)
        self.upper[t] = gap if exact else gap + self.error
        if gap > self.best:
            self.best, self.where = gap, t

    cdef void enqueue(self, Py_ssize_t s, Py_ssize_t t, bint exact) noexcept nogil:
        """Start on the thresholds from s to t."""
        if not exact or self.upper[s] > self.best * (1 + TIE):
            self.evaluate(s, exact)
        if t > s and (not exact or self.upper[t] > self.best * (1 + TIE)):
            self.evaluate(t, exact)
        self.push(s, t)

    cdef inline void push(self, Py_ssize_t s, Py_ssize_t t) noexcept nogil:
        if t > s + 1:
            self.queue[self.queued, 0], self.queue[self.queued, 1] = <int>s, <int>t
            self.queued += 1

    cdef int bisect(self, bint exact) except -1 nogil:
        # Breadth first, so that `best` is nearly final before any stretch is searched finely.
        cdef Py_ssize_t s, t, middle, head = 0
        while head < self.queued:
            s, t = self.queue[head, 0], self.queue[head, 1]
            head += 1
            middle = self.split(s, t, exact)
            if middle < 0:
                continue
            if exact and t - s > 8 and self.best < 8 * self.error:
                if self.exact_gap(s + 1, t - 1) <= self.best * (1 + TIE):
                    continue
            self.evaluate(middle, exact)
            self.push(s, middle)
            self.push(middle, t)
            if self.visited > PATIENCE:
                self.visited = 0
                with gil:
                    PyErr_CheckSignals()
        return 0

    cdef Py_ssize_t split(self, Py_ssize_t s, Py_ssize_t t, bint exact) noexcept nogil:
        """A threshold between s and t to evaluate next, or -1 where none is needed."""
        cdef Py_ssize_t k, low = s + 1, high = t - 1
        cdef double bar = self.best * (1 + TIE), span, excess, bound
        if self.p.order == 1:
            # Going up from s only convex kinks add to the gap; going down from t, concave ones.
            low = first_above(&self.convex[0], low, t, self.convex[s] + bar - self.upper[s])
            high = first_above(&self.concave[0], low, t, self.concave[t] - bar + self.upper[t]) - 1
            return (low + high) // 2 if low <= high else -1
        # The gap is convex, so only the kinks' departure from linear in y can lift it above both
        # ends. That is minus the integral of order j - 2 against a tent of height span / 4.
        span = self.p.thresholds[t] - self.p.thresholds[s]
        if self.p.order == 2:
            excess = span / 4 * (self.concave[t] - self.concave[s])
        else:
            excess = span * span / 8 * self.concave[t]
        bound = larger(self.upper[s], self.upper[t]) + excess
        if bound <= bar:
            return -1
        if not exact and excess < self.error / 4:
            # Finer coarse curves could tell no more: leave these to the exact search.
            for k in range(low, t):
                self.upper[k] = bound
            return -1
        return (s + t) // 2


cdef inline Py_ssize_t first_above(
    const double* rising, Py_ssize_t low, Py_ssize_t high, double level
) noexcept nogil:
    """The first position in [low, high) whose value is above the level, or high."""
    cdef Py_ssize_t middle
    while low < high:
        middle = (low + high) // 2
        if rising[middle] > level:
            high = middle
        else:
            low = middle + 1
    return low
