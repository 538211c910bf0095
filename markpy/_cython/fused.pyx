"""A chunk's log-likelihood and score in one call: its tables, its kernel, and the way back."""

import numpy as np

cimport cython
from cpython.ref cimport PyObject

cdef enum:
    MOST_TABLES = 8


cdef void check_length(const double[::1] weights, Py_ssize_t n_records) except *:
    """The loops check no bounds."""
    if weights.shape[0] != n_records:
        raise ValueError(f"{weights.shape[0]} weights for {n_records} records")


cdef class Kernel:
    """Follows histories through tables of chances, and adds to those tables' counts."""

    cdef double follow(self, Py_ssize_t record, double weight) noexcept nogil:
        """One history's log-likelihood. Adds its weighted expected counts."""
        return 0

    def run(self, const double[::1] weights):
        """Follows every history."""
        check_length(weights, self.n_records)
        result = np.empty(self.n_records)
        cdef double[::1] loglike = result
        cdef Py_ssize_t record
        with nogil:
            for record in range(self.n_records):
                loglike[record] = self.follow(record, weights[record])
        return result


cdef class Table:
    """Works out the chances that a kernel reads, and turns its counts into a score."""

    cdef void start(
        self, const double *params, double *information, Py_ssize_t size
    ) noexcept nogil:
        """An evaluation begins. `information` is NULL, or a (size, size) matrix to add to."""

    cdef void before(self, Py_ssize_t record, Py_ssize_t begin, Py_ssize_t end) noexcept nogil:
        """The kernel is about to follow this record between those occasions."""

    cdef void after(self) noexcept nogil:
        """It has done so."""

    cdef void finish(self, double *score) noexcept nogil:
        """It is over. Adds this table's part of the score, and leaves its counts empty."""

    cdef Py_ssize_t design_row(
        self, Py_ssize_t record, Py_ssize_t cell, double factor, int *columns, double *numbers
    ) noexcept nogil:
        """Lists the entries of a cell's design row that are not 0, scaled. Returns how many."""
        return 0


cdef class Missing:
    """The information that is lost because the hidden paths were not seen."""

    cdef void subtract(self, Py_ssize_t record, double weight, double *matrix) noexcept nogil:
        """That of the record just followed. Only the matrix's symmetric part means anything."""


@cython.final
cdef class Evaluator:
    """It works in its tables' own arrays, so only one thread may use it at a time."""

    cdef Kernel kernel
    cdef const int[::1] begin, end
    cdef tuple kept  # so that the pointers stay good
    cdef PyObject *tables[MOST_TABLES]
    cdef Py_ssize_t n_tables, n_streamed  # those come first

    def __init__(self, Kernel kernel, tables, begin, end):
        """`begin` and `end` have the first and the last occasion of each of the records."""
        if len(tables) > MOST_TABLES:
            raise ValueError("too many tables")
        self.kernel, self.begin, self.end = kernel, begin, end
        streamed = [table for table in tables if table.is_streamed]
        self.kept = tuple(streamed + [table for table in tables if not table.is_streamed])
        self.n_tables, self.n_streamed = len(tables), len(streamed)
        for at in range(self.n_tables):
            self.tables[at] = <PyObject *> <Table?> self.kept[at]

    def add_to(
        self,
        const double[::1] params,
        const double[::1] weights,
        double[::1] score,
        double[:, ::1] information,
        Missing missing=None,
    ):
        """Returns the log-likelihood. `information` may be empty.

        It gets that of the complete data, less any that is `missing`.
        """
        check_length(weights, self.kernel.n_records)
        cdef Py_ssize_t record, at, size = params.shape[0]
        cdef double loglike = 0
        cdef bint is_observed = missing is not None and information.shape[0] > 0
        cdef const double *coefficients = &params[0] if size else NULL
        cdef double *matrix = &information[0, 0] if information.shape[0] else NULL
        with nogil:
            for at in range(self.n_tables):
                (<Table> self.tables[at]).start(coefficients, matrix, size)
            for record in range(self.kernel.n_records):
                if weights[record] == 0:
                    continue
                for at in range(self.n_streamed):
                    (<Table> self.tables[at]).before(record, self.begin[record], self.end[record])
                loglike += weights[record] * self.kernel.follow(record, weights[record])
                if is_observed:
                    missing.subtract(record, weights[record], matrix)
                for at in range(self.n_streamed):
                    (<Table> self.tables[at]).after()
            for at in range(self.n_tables):
                (<Table> self.tables[at]).finish(&score[0] if size else NULL)
        return loglike
