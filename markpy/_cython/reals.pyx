"""MARK's reals from its betas, and the way back: the engine's tables, in one pass.

With small models, NumPy would spend far longer being called than computing.
"""

import numpy as np

from libc.math cimport INFINITY, cos, exp, expm1, sin

cdef enum Link:
    LOGIT, MLOGIT, SIN, LOG, IDENTITY, LOGLOG, CLOGLOG

_NAMES = ("logit", "mlogit", "sin", "log", "identity", "loglog", "cloglog")


cdef class Linked:
    """Reals with one link, for each row of variables, from `start` on in a flat array.

    A cell's predictor is the sum over its terms of number x variable x beta. An mlogit set is
    `width` cells in a row. The last is the reference, and others that are not `is_real` are 0.
    """

    cdef Link link
    cdef Py_ssize_t start, width
    cdef double margin  # how far inside 0 and 1 the reals are kept, if at all
    cdef const Py_ssize_t[::1] first_terms, columns, products
    cdef const double[::1] numbers
    cdef const double[:, ::1] variables
    cdef const unsigned char[::1] is_real

    def __init__(self, link, margin, start, is_real, numbers, products, variables):
        """`numbers` and `products` are (cells, betas), as in a `Design`."""
        cells, columns = np.nonzero(numbers * is_real.reshape(-1, 1))
        self.link, self.margin, self.start = _NAMES.index(link), margin, start
        self.width, self.is_real = is_real.shape[is_real.ndim - 1], is_real.ravel().view(np.uint8)
        self.first_terms = np.searchsorted(cells, np.arange(is_real.size + 1))
        self.columns, self.numbers = columns.copy(), numbers[cells, columns]
        self.products = products[cells, columns].astype(np.intp)
        self.variables = np.ascontiguousarray(variables)

    def fill(self, const double[::1] betas, double[:, ::1] flat):
        """The rows of `flat` are the reals, and their slopes by the predictor."""
        cdef Py_ssize_t row, cell, term, at = self.start
        cdef double eta
        with nogil:
            for row in range(self.variables.shape[0]):
                for cell in range(self.is_real.shape[0]):
                    eta = 0
                    for term in range(self.first_terms[cell], self.first_terms[cell + 1]):
                        eta += self.entry(row, term) * betas[self.columns[term]]
                    if self.link != MLOGIT:
                        self.invert(eta, &flat[0, at], &flat[1, at])
                    elif cell % self.width < self.width - 1:
                        flat[0, at] = eta if self.is_real[cell] else -INFINITY
                    else:
                        flat[0, at] = 0
                        normalise(&flat[0, at + 1 - self.width], self.width)
                    at += 1

    def add_score(self, const double[:, ::1] flat, const double[:, ::1] sums, double[::1] score):
        """The rows of `sums` are each real's successes and exposure."""
        cdef Py_ssize_t row, cell, term, j, at = self.start
        cdef double real, by_eta, most = 0, trials = 0
        with nogil:
            for row in range(self.variables.shape[0]):
                for cell in range(self.is_real.shape[0]):
                    real = flat[0, at]
                    if self.link == MLOGIT:
                        # The same exposure for all of a set changes nothing, so take off the most.
                        if cell % self.width == 0:
                            most = trials = 0
                            for j in range(at, at + self.width):
                                most = max(most, sums[1, j])
                            for j in range(at, at + self.width):
                                trials += sums[0, j] + flat[0, j] * (most - sums[1, j])
                        by_eta = sums[0, at] + real * (most - sums[1, at] - trials)
                    elif self.link == LOGIT:
                        by_eta = (sums[0, at] - sums[1, at] * real) * (1 - real)
                    else:
                        by_eta = (sums[0, at] / real - sums[1, at]) * flat[1, at] if real else 0
                    for term in range(self.first_terms[cell], self.first_terms[cell + 1]):
                        score[self.columns[term]] += self.entry(row, term) * by_eta
                    at += 1

    cdef inline double entry(self, Py_ssize_t row, Py_ssize_t term) noexcept nogil:
        return self.numbers[term] * self.variables[row, self.products[term]]

    cdef inline void invert(self, double eta, double *real, double *slope) noexcept nogil:
        if self.link == LOGIT:  # whose score needs no slope
            real[0] = 1 / (1 + exp(-eta))
        elif self.link == SIN:
            real[0], slope[0] = (sin(eta) + 1) / 2, cos(eta) / 2
        elif self.link == LOG:
            real[0] = slope[0] = exp(eta)
        elif self.link == IDENTITY:
            real[0], slope[0] = eta, 1
        elif self.link == LOGLOG:
            real[0], slope[0] = exp(-exp(-eta)), exp(-eta - exp(-eta))
        else:
            real[0], slope[0] = -expm1(-exp(eta)), exp(eta - exp(eta))
        if self.margin:
            real[0] = min(max(real[0], self.margin), 1 - self.margin)


cdef inline void normalise(double *cells, Py_ssize_t width) noexcept nogil:
    """From predictors to shares."""
    cdef Py_ssize_t j
    cdef double largest = 0, total = 0
    for j in range(width):
        largest = max(largest, cells[j])
    for j in range(width):
        cells[j] = exp(cells[j] - largest)
        total += cells[j]
    for j in range(width):
        cells[j] /= total
