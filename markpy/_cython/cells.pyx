"""Tables whose cells each name a real parameter, as MARK's index matrices do.

Counts go back as the derivative by each real, in the form successes / real - exposure.
"""

import numpy as np

from libc.math cimport NAN, pow

cdef double ROUNDING = 1e-9  # by which shares may sum past 1


cdef class Chances:
    """Each cell is its real, raised to the power that its time has. Or else it is a rate."""

    cdef const Py_ssize_t[:, :, ::1] places  # (rows, times, cells)
    cdef const double[::1] powers
    cdef bint are_rates
    cdef tuple shape

    def __init__(self, places, powers, are_rates):
        self.places = places.reshape(*places.shape[:2], -1)
        self.powers, self.are_rates, self.shape = powers, are_rates, places.shape

    def read(self, const double[::1] reals):
        """The table, and room for its counts."""
        table = np.empty(self.places.shape[0] * self.places.shape[1] * self.places.shape[2])
        cdef double[::1] values = table
        cdef Py_ssize_t row, t, cell, at = 0
        cdef double real, power
        with nogil:
            for row in range(self.places.shape[0]):
                for t in range(self.places.shape[1]):
                    power = self.powers[t]
                    for cell in range(self.places.shape[2]):
                        real = reals[self.places[row, t, cell]]
                        values[at] = real if power == 1 else pow(real, power)
                        at += 1
        return table.reshape(self.shape), np.zeros((2, *self.shape))

    def count(self, const double[::1] reals, table, counts, double[:, ::1] sums):
        """Add to the successes and the exposure, which are the rows of `sums`."""
        cdef const double[::1] values = table.ravel(), numbers = counts.ravel()
        cdef Py_ssize_t row, t, cell, place, at = 0, size = values.shape[0]
        cdef double exposure, power
        with nogil:
            for row in range(self.places.shape[0]):
                for t in range(self.places.shape[1]):
                    power = self.powers[t]
                    for cell in range(self.places.shape[2]):
                        place, exposure = self.places[row, t, cell], numbers[size + at]
                        if not self.are_rates:
                            exposure = ratio(exposure, 1 - values[at])
                        if power != 1:
                            exposure *= power * ratio(values[at], reals[place])
                        sums[0, place] += power * numbers[at]
                        sums[1, place] += exposure
                        at += 1


cdef class Shares:
    """In each set along the last axis, one cell takes what the others leave."""

    cdef const Py_ssize_t[:, ::1] places  # (sets, cells)
    cdef const Py_ssize_t[::1] rest
    cdef tuple shape

    def __init__(self, places, rest):
        self.places = places.reshape(rest.size, -1)
        self.rest, self.shape = rest.ravel(), places.shape

    def read(self, const double[::1] reals):
        table = np.empty((self.places.shape[0], self.places.shape[1]))
        cdef double[:, ::1] values = table
        cdef Py_ssize_t row, cell
        cdef double left
        with nogil:
            for row in range(values.shape[0]):
                left = 1
                for cell in range(values.shape[1]):
                    if cell != self.rest[row]:
                        values[row, cell] = reals[self.places[row, cell]]
                        left -= values[row, cell]
                values[row, self.rest[row]] = max(left, 0) if left >= -ROUNDING else NAN
        return table.reshape(self.shape), np.zeros(self.shape)

    def count(self, const double[::1] reals, table, counts, double[:, ::1] sums):
        cdef const double[::1] values = table.ravel(), numbers = counts.ravel()
        cdef Py_ssize_t row, cell, at, width = self.places.shape[1]
        cdef double exposure
        with nogil:
            for row in range(self.places.shape[0]):
                at = row * width
                exposure = 0
                if numbers[at + self.rest[row]] != 0:
                    exposure = numbers[at + self.rest[row]] / values[at + self.rest[row]]
                for cell in range(width):
                    sums[0, self.places[row, cell]] += numbers[at + cell]
                    sums[1, self.places[row, cell]] += exposure


cdef inline double ratio(double top, double bottom) noexcept nogil:
    return top / bottom if bottom != 0 else 0
