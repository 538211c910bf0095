cdef class Table:
    cdef readonly bint is_streamed  # only then are `before` and `after` called
    cdef void start(self, const double *params, double *information, Py_ssize_t size) noexcept nogil
    cdef void before(self, Py_ssize_t record, Py_ssize_t begin, Py_ssize_t end) noexcept nogil
    cdef void after(self) noexcept nogil
    cdef void finish(self, double *score) noexcept nogil
    cdef Py_ssize_t design_row(
        self, Py_ssize_t record, Py_ssize_t cell, double factor, int *columns, double *numbers
    ) noexcept nogil


cdef class Kernel:
    cdef Py_ssize_t n_records
    cdef double follow(self, Py_ssize_t record, double weight) noexcept nogil


cdef class Missing:
    cdef void subtract(self, Py_ssize_t record, double weight, double *matrix) noexcept nogil
