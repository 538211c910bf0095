"""Row sums by class, which NumPy can only do slowly."""


def add_rows(const double[:, ::1] table, const int[::1] classes, double[:, ::1] sums):
    """Add each row of `table` to the row of `sums` that `classes` names."""
    cdef Py_ssize_t row, column, target
    with nogil:
        for row in range(table.shape[0]):
            target = classes[row]
            for column in range(table.shape[1]):
                sums[target, column] += table[row, column]
