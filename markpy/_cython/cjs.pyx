"""The Cormack-Jolly-Seber log-likelihood and E-step."""

import numpy as np

cimport cython
from libc.math cimport log

from markpy._cython.bell cimport lanes_add_outer
from markpy._cython.codes cimport NOT_SAMPLED, step
from markpy._cython.fused cimport Kernel, Missing, Table

# A running product that falls below TINY is lifted, so that long histories cannot underflow.
cdef double TINY = 1e-150
cdef double LOG_TINY = log(TINY)


cdef struct Chances:
    const double *values
    double *successes
    double *failures
    const int *rows
    Py_ssize_t row_step, time_step, seen_step


cdef Chances as_chances(
    const double[:, :, ::1] values, const int[::1] rows, double[:, :, :, ::1] counts
):
    return Chances(
        &values[0, 0, 0], &counts[0, 0, 0, 0], &counts[1, 0, 0, 0], &rows[0],
        step(values.shape[0], values.strides[0]),
        step(values.shape[1], values.strides[1]),
        step(values.shape[2], values.strides[2]),
    )


@cython.final
cdef class OneState(Kernel):
    """
    Parameters
    ----------
    codes : (records, occasions)
    first, last, lost : (records,)
    phi : survival over the interval, by whether caught at its start
    p : capture at the interval's end, by whether caught at its start

    Each table is its values (rows, intervals, 2), of which any axis may have length 1; each
    record's row; and its counts, the successes and the failures, each shaped as the values.
    """

    cdef const signed char[:, ::1] codes
    cdef const int[::1] first, last
    cdef const unsigned char[::1] lost
    cdef tuple kept  # so that the pointers stay good
    cdef Chances phi, p
    # Given alive at t and never seen again: the chances of living through t's interval, and not.
    cdef double[::1] lives, dies

    def __init__(self, codes, first, last, lost, phi, p):
        self.codes, self.first, self.last, self.lost = codes, first, last, lost.view(np.uint8)
        self.n_records, self.kept = len(codes), (phi, p)
        self.phi, self.p = as_chances(phi[0], phi[1], phi[2]), as_chances(p[0], p[1], p[2])
        self.lives, self.dies = np.empty((2, codes.shape[1]))

    cdef double follow(self, Py_ssize_t i, double weight) noexcept nogil:
        cdef Chances phi = self.phi, p = self.p
        cdef Py_ssize_t phi_row = phi.rows[i] * phi.row_step, p_row = p.rows[i] * p.row_step
        cdef Py_ssize_t last = self.last[i], n_intervals = self.codes.shape[1] - 1
        cdef Py_ssize_t t, at_phi, at_p, lifts = 0, chi_lifts = 0
        cdef const signed char *history = &self.codes[i, 0]
        cdef double *lives = &self.lives[0]
        cdef double *dies = &self.dies[0]
        cdef double path = 1, chi = 1, unseen, death, inverse, seen, sampled

        # Up to the last capture, the animal is known to be alive.
        for t in range(self.first[i], last):
            at_phi = phi_row + t * phi.time_step + (history[t] > 0) * phi.seen_step
            at_p = p_row + t * p.time_step + (history[t] > 0) * p.seen_step
            # Arithmetic in place of branches, which captures would make unpredictable.
            seen = history[t + 1] > 0
            unseen = history[t + 1] == 0
            path *= phi.values[at_phi] * ((1 - seen) + (seen - unseen) * p.values[at_p])
            phi.successes[at_phi] += weight
            p.successes[at_p] += weight * seen
            p.failures[at_p] += weight * unseen
            if 0 < path < TINY:
                path, lifts = path / TINY, lifts + 1

        # After it, chi runs backward, and then the expected counts run forward.
        if not self.lost[i]:
            for t in range(n_intervals - 1, last - 1, -1):
                at_phi = phi_row + t * phi.time_step + (t == last) * phi.seen_step
                at_p = p_row + t * p.time_step + (t == last) * p.seen_step
                sampled = history[t + 1] != NOT_SAMPLED
                death = 1 - phi.values[at_phi]
                unseen = phi.values[at_phi] * (1 - sampled * p.values[at_p]) * chi
                if chi_lifts and death != 0:  # beside it, the lifted term is nothing
                    unseen, chi_lifts = 0, 0
                chi = death + unseen
                inverse = 1 / chi if chi != 0 else 0
                lives[t], dies[t] = unseen * inverse, death * inverse
                if 0 < chi < TINY:
                    chi, chi_lifts = chi / TINY, chi_lifts + 1
            for t in range(last, n_intervals):
                at_phi = phi_row + t * phi.time_step + (t == last) * phi.seen_step
                at_p = p_row + t * p.time_step + (t == last) * p.seen_step
                phi.failures[at_phi] += weight * dies[t]
                weight *= lives[t]
                phi.successes[at_phi] += weight
                p.failures[at_p] += weight * (history[t + 1] != NOT_SAMPLED)

        return log(path * chi) + (lifts + chi_lifts) * LOG_TINY


@cython.final
cdef class UnseenDeaths(Missing):
    """The variance of the complete data's score, given the history (Louis 1982). For logit links.

    With A(t) = 1 if the animal outlives interval t, that score is a constant plus the sum of
    A(t) v(t) over the intervals after its last capture. With x for a row of the design,

        v(t) = x_phi(t) - phi(t + 1) x_phi(t + 1) - p(t) x_p(t)

    and with q(t) the chance that A(t) = 1, cov(A(s), A(t)) = q(t) (1 - q(s)) for s <= t.
    """

    cdef OneState kernel
    cdef Table phi, p
    cdef double[::1] earlier  # the sum of (1 - q(s)) v(s) so far
    cdef int[::1] columns  # of v(t), where one may stand several times
    cdef double[::1] numbers

    def __init__(self, OneState kernel, Table phi, Table p, size):
        self.kernel, self.phi, self.p, self.earlier = kernel, phi, p, np.zeros(size + 1)
        self.columns, self.numbers = np.zeros(2 * size + 1, np.int32), np.zeros(2 * size + 1)

    cdef void subtract(self, Py_ssize_t i, double weight, double *matrix) noexcept nogil:
        if self.kernel.lost[i]:
            return
        cdef Py_ssize_t t, at, column, count, size = self.earlier.shape[0] - 1
        cdef const int *columns = &self.columns[0]
        cdef const double *numbers = &self.numbers[0]
        cdef double *earlier = &self.earlier[0]
        cdef double alive = 1
        for column in range(size):
            earlier[column] = 0
        for t in range(self.kernel.last[i], self.kernel.codes.shape[1] - 1):
            alive, count = alive * self.kernel.lives[t], self.list_v(i, t)
            # Half of v(t) now and half afterwards, since each pair below is counted twice.
            for at in range(count):
                earlier[columns[at]] += (1 - alive) / 2 * numbers[at]
            lanes_add_outer(matrix, size, -2 * weight * alive, columns, numbers, count, earlier)
            for at in range(count):
                earlier[columns[at]] += (1 - alive) / 2 * numbers[at]

    cdef inline Py_ssize_t list_v(self, Py_ssize_t i, Py_ssize_t t) noexcept nogil:
        """Puts v(t) in `columns` and `numbers`. Returns how many entries it has."""
        cdef const Chances *phi = &self.kernel.phi
        cdef const Chances *p = &self.kernel.p
        cdef int *columns = &self.columns[0]
        cdef double *numbers = &self.numbers[0]
        cdef bint seen = t == self.kernel.last[i]
        cdef Py_ssize_t cell = t * phi.time_step + seen * phi.seen_step
        cdef Py_ssize_t count = self.phi.design_row(i, cell, 1, columns, numbers)
        cdef double chance
        if t + 2 < self.kernel.codes.shape[1]:
            cell = (t + 1) * phi.time_step
            chance = phi.values[phi.rows[i] * phi.row_step + cell]
            count += self.phi.design_row(i, cell, -chance, columns + count, numbers + count)
        if self.kernel.codes[i, t + 1] != NOT_SAMPLED:
            cell = t * p.time_step + seen * p.seen_step
            chance = p.values[p.rows[i] * p.row_step + cell]
            count += self.p.design_row(i, cell, -chance, columns + count, numbers + count)
        return count
