"""Loops over the rows of a table, which NumPy can only do slowly."""

from libc.math cimport INFINITY, fabs


def add_rows(const double[:, ::1] table, const int[::1] classes, double[:, ::1] sums):
    """Add each row of `table` to the row of `sums` that `classes` names."""
    cdef Py_ssize_t row, column, target
    with nogil:
        for row in range(table.shape[0]):
            target = classes[row]
            for column in range(table.shape[1]):
                sums[target, column] += table[row, column]


def logistic(
    const double[:, ::1] odds, const int[::1] classes, const double[::1] factors, double[:, ::1] out
):
    """1 / (1 + its class's odds against * its own factor), for each row."""
    cdef Py_ssize_t row, column
    cdef const double *shared
    cdef double *values
    cdef double factor
    with nogil:
        for row in range(out.shape[0]):
            shared, values, factor = &odds[classes[row], 0], &out[row, 0], factors[row]
            for column in range(out.shape[1]):
                values[column] = 1 / (1 + shared[column] * factor)


def add_residuals(
    const double[:, :, ::1] counts,
    const double[:, ::1] chances,
    const int[::1] classes,
    double[:, ::1] by_class,
    double[::1] by_row,
):
    """Sum successes less their expectation, within each class and within each row."""
    cdef Py_ssize_t row, column
    cdef const double *successes
    cdef const double *failures
    cdef const double *chance
    cdef double *sums
    cdef double total, trials, residual
    with nogil:
        for row in range(chances.shape[0]):
            successes, failures = &counts[0, row, 0], &counts[1, row, 0]
            chance, sums, total = &chances[row, 0], &by_class[classes[row], 0], 0
            for column in range(chances.shape[1]):
                trials = successes[column] + failures[column]
                residual = successes[column] - trials * chance[column]
                sums[column] += residual
                total += residual
            by_row[row] = total


def largest_size(const double[::1] values):
    """The largest absolute value; infinite if any is NaN."""
    cdef double largest = 0
    cdef Py_ssize_t at
    for at in range(values.shape[0]):
        largest = max(largest, fabs(values[at])) if values[at] == values[at] else INFINITY
    return largest
