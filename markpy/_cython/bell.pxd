# Inner loops that several kernels share.

from libc.math cimport exp


cdef extern from "lanes.h" nogil:
    double plain_dot "dot"(const double *x, const double *y, Py_ssize_t count)
    void share_out(
        const double *moves, const double *later, double scale, Py_ssize_t count,
        double *arrived, double *counts,
    )
    double lanes_dot(const double *x, const double *y, Py_ssize_t count)
    double lanes_dot_runs(const double *x, const double *y, const Py_ssize_t *runs, Py_ssize_t n)
    void lanes_add_outer(
        double *matrix, Py_ssize_t size, double factor,
        const int *rows, const double *numbers, Py_ssize_t count, const double *u,
    )
    void lanes_spread(
        const double *steps, const double *later, const double *z, double mean, double share,
        double *onward, Py_ssize_t count, double *moments,
    )


cdef inline void bell(
    double start, double step, double height, Py_ssize_t count, double *out
) noexcept nogil:
    """height x exp(-x^2 / 2) at evenly spaced x, by a recurrence that needs no exponentials."""
    cdef double value = height * exp(-start * start / 2)
    cdef double ratio = exp(-step * (start + step / 2)), shrink = exp(-step * step)
    cdef Py_ssize_t j
    for j in range(count):
        out[j] = value
        value *= ratio
        ratio *= shrink
