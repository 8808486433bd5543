# The upper hull, shared by the public majorant and the test statistic.

cdef inline Py_ssize_t upper_hull(
    const double* x, const double* y, Py_ssize_t n, int* vertices
) noexcept nogil:
    """Write the vertices of the least concave majorant and return their number.

    x is strictly increasing and n is at least 2.
    """
    cdef Py_ssize_t k, top = 0, a, b
    cdef double x_top = x[0], y_top = y[0]
    cdef double run = x[n - 1] - x_top, rise = y[n - 1] - y_top
    vertices[0] = 0
    for k in range(1, n):
        # Most points lie under the chord from the latest vertex to the end. This branch is easy
        # to predict, and spares them the one below, which is not.
        if (y[k] - y_top) * run <= rise * (x[k] - x_top) and k < n - 1:
            continue
        while top > 0:
            a, b = vertices[top - 1], vertices[top]
            if (y[b] - y[a]) * (x[k] - x[a]) > (y[k] - y[a]) * (x[b] - x[a]):
                break
            top -= 1
        top += 1
        vertices[top] = <int>k
        x_top, y_top = x[k], y[k]
        run, rise = x[n - 1] - x_top, y[n - 1] - y_top
    return top + 1
