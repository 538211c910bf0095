cdef struct Window:
    # The nodes of a station that matter to one visit: a run of its rows, and of its columns.
    Py_ssize_t station, row_low, row_high, low, high


cdef struct Run:
    # Nodes in a row that a step reaches: their place in `values` and in the window, their number,
    # and the first of them.
    Py_ssize_t start, place, count, node


cdef class Steps:
    cdef readonly Py_ssize_t n_moments
    cdef bint is_cut  # it ends at a few standard deviations
    cdef const int[::1] begin, width
    cdef const double[::1] z, mean, sd, peak
    cdef Py_ssize_t[:, ::1] room_for_runs
    # Set by `aim`.
    cdef Py_ssize_t cell, n_runs
    cdef Run *runs
    cdef const double *values
    cdef double[::1] fresh

    cdef bint aim(
        self, Py_ssize_t cell, const Window *window, double reach, double lift
    ) noexcept nogil
    cdef bint row_may_reach(
        self, Py_ssize_t cell, const Window *window, double reach
    ) noexcept nogil
    cdef double pull(self, const double *later) noexcept nogil
    cdef double push(
        self, const double *later, double share, double *flow, double *moments, Py_ssize_t stride
    ) noexcept nogil
    cdef double log_shape(self, Py_ssize_t cell, Py_ssize_t node) noexcept nogil
    cdef void count_step(self, Py_ssize_t node, double *moments, Py_ssize_t stride) noexcept nogil
