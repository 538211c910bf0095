"""Tables whose cells each name a real parameter, as MARK's index matrices do.

The reals are the first row of their array. Counts go back as the derivative by each real, in the
form successes / real - exposure.
"""

import numpy as np

from libc.math cimport NAN, pow

cdef double ROUNDING = 1e-9  # by which shares may sum past 1


cdef class Cells:
    """`fill` gives the table new values and no counts. `count` adds its counts to `sums`, whose
    rows are the successes and the exposure."""

    cdef readonly object table, counts
    cdef const Py_ssize_t[::1] places
    cdef double[::1] values, numbers  # the same, flat

    def __init__(self, places, counts):
        self.table, self.counts, self.places = np.zeros(places.shape), counts, places.ravel()
        self.values, self.numbers = self.table.ravel(), counts.ravel()


cdef class Chances(Cells):
    """Each cell is its real, raised to a power if there are any. Or else it is a rate."""

    cdef const double[::1] powers  # for each cell of one row
    cdef bint has_powers, are_rates

    def __init__(self, places, powers, are_rates):
        super().__init__(places, np.zeros((2, *places.shape)))
        self.powers, self.has_powers, self.are_rates = powers, (powers != 1).any(), are_rates

    def fill(self, const double[:, ::1] reals):
        cdef Py_ssize_t at, size = self.values.shape[0]
        with nogil:
            for at in range(size):
                self.values[at] = reals[0, self.places[at]]
                self.numbers[at] = self.numbers[size + at] = 0
            for at in range(size * self.has_powers):
                self.values[at] = pow(self.values[at], self.powers[at % self.powers.shape[0]])

    def count(self, const double[:, ::1] reals, double[:, ::1] sums):
        cdef Py_ssize_t at, place, size = self.values.shape[0]
        cdef double successes, exposure, power
        with nogil:
            for at in range(size):
                place = self.places[at]
                successes, exposure = self.numbers[at], self.numbers[size + at]
                if exposure and not self.are_rates:
                    exposure = ratio(exposure, 1 - self.values[at])
                if self.has_powers:
                    power = self.powers[at % self.powers.shape[0]]
                    successes *= power
                    exposure *= power * ratio(self.values[at], reals[0, place])
                sums[0, place] += successes
                sums[1, place] += exposure


cdef class Shares(Cells):
    """In each set along the last axis, one cell takes what the others leave."""

    cdef const Py_ssize_t[::1] rests  # their places in the flat table
    cdef Py_ssize_t width

    def __init__(self, places, is_rest):
        super().__init__(places, np.zeros(places.shape))
        self.rests, self.width = np.flatnonzero(is_rest), places.shape[places.ndim - 1]

    def fill(self, const double[:, ::1] reals):
        cdef Py_ssize_t row, at
        cdef double left
        with nogil:
            for row in range(self.rests.shape[0]):
                left = 1
                for at in range(row * self.width, (row + 1) * self.width):
                    self.numbers[at] = 0
                    if at != self.rests[row]:
                        self.values[at] = reals[0, self.places[at]]
                        left -= self.values[at]
                self.values[self.rests[row]] = max(left, 0) if left >= -ROUNDING else NAN

    def count(self, const double[:, ::1] reals, double[:, ::1] sums):
        cdef Py_ssize_t row, at, rest
        cdef double exposure
        with nogil:
            for row in range(self.rests.shape[0]):
                rest = self.rests[row]
                exposure = self.numbers[rest] / self.values[rest] if self.numbers[rest] else 0
                for at in range(row * self.width, (row + 1) * self.width):
                    sums[0, self.places[at]] += self.numbers[at]
                    sums[1, self.places[at]] += exposure


cdef inline double ratio(double top, double bottom) noexcept nogil:
    return top / bottom if bottom != 0 else 0
