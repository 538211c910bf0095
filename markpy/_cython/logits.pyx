"""The tables of markpy.engine.tables for the logit and mlogit links, a row at a time.

A table either holds all its rows, or is streamed: it then holds only the row of the record that
the kernel is following, and only over that record's occasions.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, exp, fabs, isnan, pow

from markpy._cython.fused cimport Table

cdef double REFERENCE = -1  # as in markpy.engine.tables.shares
cdef double LARGEST_EXPONENT = 300  # a product of two such exponentials is still finite


@cython.final
cdef class Predictor:
    """A linear predictor, from the arrays of markpy.engine.tables.flat.FlatPredictor."""

    cdef const int[:, ::1] index, places
    cdef const int[::1] classes, first_entries, parts, columns, own_columns
    cdef const double[::1] numbers
    cdef const double[:, ::1] multipliers, own
    cdef Py_ssize_t first_coefficient, n_coefficients, n_crossed
    cdef double[::1] beta, gradient  # with a place for each offset too
    # By part and distinct cell: its share of the predictor, and the derivative by that.
    cdef double[:, ::1] shared, by_shared
    cdef double[::1] row_numbers
    cdef int[::1] row_columns

    def __init__(self, flat):
        self.index, self.places, self.classes = flat.distinct, flat.places, flat.classes
        self.first_entries, self.parts = flat.first_entries, flat.parts
        self.columns, self.numbers = flat.columns, flat.numbers
        self.multipliers, self.own, self.own_columns = flat.multipliers, flat.own, flat.own_columns
        self.first_coefficient, self.n_coefficients = flat.first_coefficient, flat.n_coefficients
        self.n_crossed = len(flat.places)
        self.beta, self.gradient, self.row_numbers = np.ones((3, flat.n_columns + 1))
        self.shared, self.by_shared = np.zeros((2, 1 + self.n_crossed, len(flat.first_entries) - 1))
        self.row_columns = np.zeros(flat.n_columns + 1, np.int32)

    cdef void start(self, const double *params) noexcept nogil:
        cdef Py_ssize_t at, part, distinct, entry
        for at in range(self.n_coefficients):
            self.beta[at], self.gradient[at] = params[self.first_coefficient + at], 0
        for distinct in range(self.shared.shape[1]):
            for part in range(1 + self.n_crossed):
                self.shared[part, distinct] = self.by_shared[part, distinct] = 0
            for entry in range(self.first_entries[distinct], self.first_entries[distinct + 1]):
                self.shared[self.parts[entry], distinct] += (
                    self.numbers[entry] * self.beta[self.columns[entry]]
                )

    cdef inline const int *distinct_cells(self, Py_ssize_t row) noexcept nogil:
        return &self.index[self.classes[row], 0]

    cdef inline double own_part(self, Py_ssize_t row) noexcept nogil:
        cdef double total = 0
        cdef Py_ssize_t at
        for at in range(self.own.shape[1]):
            total += self.own[row, at] * self.beta[self.own_columns[at]]
        return total

    cdef inline double multiplier(
        self, Py_ssize_t row, Py_ssize_t part, Py_ssize_t cell
    ) noexcept nogil:
        return self.multipliers[row, self.places[part - 1, cell]] if part else 1

    cdef void fill(
        self, Py_ssize_t row, Py_ssize_t first, Py_ssize_t stop, double *eta
    ) noexcept nogil:
        cdef const int *distinct = self.distinct_cells(row)
        cdef double own = self.own_part(row)
        cdef Py_ssize_t cell, part
        for cell in range(first, stop):
            eta[cell] = self.shared[0, distinct[cell]] + own
            for part in range(1, 1 + self.n_crossed):
                eta[cell] += self.multiplier(row, part, cell) * self.shared[part, distinct[cell]]

    cdef inline void pull_back(
        self, Py_ssize_t row, Py_ssize_t first, Py_ssize_t stop, const double *by_eta
    ) noexcept nogil:
        """Sums derivatives by the predictor, which `finish` turns into a score."""
        cdef const int *distinct = self.distinct_cells(row)
        cdef double *sums = &self.by_shared[0, 0]
        cdef double total = 0
        cdef Py_ssize_t cell, part, at
        for cell in range(first, stop):
            sums[distinct[cell]] += by_eta[cell]
            total += by_eta[cell]
        for part in range(1, 1 + self.n_crossed):
            sums = &self.by_shared[part, 0]
            for cell in range(first, stop):
                sums[distinct[cell]] += self.multiplier(row, part, cell) * by_eta[cell]
        for at in range(self.own.shape[1]):
            self.gradient[self.own_columns[at]] += self.own[row, at] * total

    cdef void finish(self, double *score) noexcept nogil:
        cdef Py_ssize_t at, distinct, entry
        for distinct in range(self.shared.shape[1]):
            for entry in range(self.first_entries[distinct], self.first_entries[distinct + 1]):
                self.gradient[self.columns[entry]] += (
                    self.numbers[entry] * self.by_shared[self.parts[entry], distinct]
                )
        for at in range(self.n_coefficients):
            score[self.first_coefficient + at] += self.gradient[at]

    cdef Py_ssize_t design_row(
        self, Py_ssize_t row, Py_ssize_t cell, double factor, int *columns, double *numbers
    ) noexcept nogil:
        cdef Py_ssize_t distinct = self.distinct_cells(row)[cell], at, count = 0
        cdef double number
        for at in range(self.first_entries[distinct], self.first_entries[distinct + 1]):
            number = factor * self.numbers[at] * self.multiplier(row, self.parts[at], cell)
            if number != 0 and self.columns[at] < self.n_coefficients:
                columns[count], numbers[count] = self.first_coefficient + self.columns[at], number
                count += 1
        for at in range(self.own.shape[1]):
            number = factor * self.own[row, at]
            if number != 0 and self.own_columns[at] < self.n_coefficients:
                columns[count] = self.first_coefficient + self.own_columns[at]
                numbers[count] = number
                count += 1
        return count

    cdef void add_square(
        self, Py_ssize_t row, Py_ssize_t cell, double weight, double *matrix, Py_ssize_t size
    ) noexcept nogil:
        """Adds weight x x' to the matrix, where x is this cell's row of the design."""
        cdef int *columns = &self.row_columns[0]
        cdef double *numbers = &self.row_numbers[0]
        cdef Py_ssize_t at, other, count = self.design_row(row, cell, 1, columns, numbers)
        for at in range(count):
            for other in range(count):
                matrix[columns[at] * size + columns[other]] += weight * numbers[at] * numbers[other]


cdef class LinearTable(Table):
    cdef Predictor predictor
    cdef const int[::1] rows
    cdef const double[:, ::1] fixed
    cdef double[:, ::1] values
    cdef double[:, :, ::1] counts
    cdef double[::1] by_eta
    cdef Py_ssize_t n_times, n_cells, first_time
    cdef Py_ssize_t row, first, stop  # what a streamed table holds
    cdef double *information
    cdef Py_ssize_t size

    def __init__(self, flat, fixed, rows, first_time, is_streamed, values, counts):
        """
        flat : the predictor's arrays
        fixed : (rows or 1, cells) NaN where free; or with no rows
        rows : each record's
        first_time : the occasion of a row's first cell
        values, counts : as the kernel reads them, with one row if streamed
        """
        self.predictor, self.fixed, self.rows = Predictor(flat), fixed, rows
        self.first_time, self.is_streamed = first_time, is_streamed
        self.n_times, self.n_cells = values.shape[1], values[0].size
        self.values = values.reshape(len(values), self.n_cells)
        self.counts = counts.reshape(-1, len(values), self.n_cells)
        self.by_eta = np.zeros(self.n_cells)

    cdef void prepare(self) noexcept nogil:
        """For anything that all the rows share."""

    cdef void fill(
        self, Py_ssize_t row, Py_ssize_t held, Py_ssize_t first, Py_ssize_t stop
    ) noexcept nogil:
        """Works out some cells of a row, in the row `held` of the values."""

    cdef void score(
        self, Py_ssize_t row, Py_ssize_t held, Py_ssize_t first, Py_ssize_t stop
    ) noexcept nogil:
        """Passes those cells' counts to the predictor, and empties them."""

    cdef void start(
        self, const double *params, double *information, Py_ssize_t size
    ) noexcept nogil:
        cdef Py_ssize_t row
        self.information, self.size = information, size
        self.predictor.start(params)
        self.prepare()
        if not self.is_streamed:
            for row in range(self.values.shape[0]):
                self.fill(row, row, 0, self.n_cells)

    cdef void before(self, Py_ssize_t record, Py_ssize_t begin, Py_ssize_t end) noexcept nogil:
        cdef int per_time
        self.row, self.first, self.stop = self.rows[record], 0, self.n_cells
        if self.n_times > 1:
            per_time = <int> self.n_cells // <int> self.n_times
            self.first = max(begin - self.first_time, 0) * per_time
            self.stop = min(end - self.first_time + 1, self.n_times) * per_time
        self.fill(self.row, 0, self.first, self.stop)

    cdef void after(self) noexcept nogil:
        self.score(self.row, 0, self.first, self.stop)

    cdef void finish(self, double *score) noexcept nogil:
        cdef Py_ssize_t row
        if not self.is_streamed:
            for row in range(self.values.shape[0]):
                self.score(row, row, 0, self.n_cells)
        self.predictor.finish(score)

    cdef Py_ssize_t design_row(
        self, Py_ssize_t record, Py_ssize_t cell, double factor, int *columns, double *numbers
    ) noexcept nogil:
        cdef const double *fixed = self.fixed_in(self.rows[record])
        if fixed != NULL and not isnan(fixed[cell]):
            return 0
        return self.predictor.design_row(self.rows[record], cell, factor, columns, numbers)

    @cython.final
    cdef inline const double *fixed_in(self, Py_ssize_t row) noexcept nogil:
        if self.fixed.shape[0] == 0:
            return NULL
        return &self.fixed[row if self.fixed.shape[0] > 1 else 0, 0]


@cython.final
cdef class Binomial(LinearTable):
    cdef const double[::1] power
    cdef double[:, ::1] reals  # before any power
    # Without crossed parts the odds are a product, which saves an exponential per cell.
    cdef double[::1] odds_against
    cdef bint multiplies

    def __init__(self, power, *arguments):
        """`power` has an interval's length for each cell, or is empty."""
        super().__init__(*arguments)
        self.power, self.odds_against = power, np.zeros(self.predictor.shared.shape[1])
        self.reals = np.zeros_like(self.values) if len(power) else self.values

    cdef void prepare(self) noexcept nogil:
        cdef Py_ssize_t distinct
        self.multiplies = self.predictor.n_crossed == 0
        for distinct in range(self.odds_against.shape[0] if self.multiplies else 0):
            self.odds_against[distinct] = exp(-self.predictor.shared[0, distinct])
            self.multiplies &= fabs(self.predictor.shared[0, distinct]) < LARGEST_EXPONENT

    cdef void fill(
        self, Py_ssize_t row, Py_ssize_t held, Py_ssize_t first, Py_ssize_t stop
    ) noexcept nogil:
        cdef double *reals = &self.reals[held, 0]
        cdef const double *fixed = self.fixed_in(row)
        cdef const int *distinct = self.predictor.distinct_cells(row)
        cdef double own = self.predictor.own_part(row), factor
        cdef Py_ssize_t cell
        if self.multiplies and fabs(own) < LARGEST_EXPONENT:
            factor = exp(-own) if own != 0 else 1
            for cell in range(first, stop):
                reals[cell] = 1 / (1 + self.odds_against[distinct[cell]] * factor)
        else:
            self.predictor.fill(row, first, stop, reals)
            for cell in range(first, stop):
                reals[cell] = 1 / (1 + exp(-reals[cell]))
        if fixed != NULL:
            for cell in range(first, stop):
                if not isnan(fixed[cell]):
                    reals[cell] = fixed[cell]
        if self.power.shape[0]:
            for cell in range(first, stop):
                self.values[held, cell] = pow(reals[cell], self.power[cell])

    cdef void score(
        self, Py_ssize_t row, Py_ssize_t held, Py_ssize_t first, Py_ssize_t stop
    ) noexcept nogil:
        cdef const double *values = &self.values[held, 0]
        cdef const double *fixed = self.fixed_in(row)
        cdef double *successes = &self.counts[0, held, 0]
        cdef double *failures = &self.counts[1, held, 0]
        cdef double *by_eta = &self.by_eta[0]
        cdef double weight
        cdef Py_ssize_t cell
        if fixed != NULL:
            for cell in range(first, stop):
                if not isnan(fixed[cell]):
                    successes[cell] = failures[cell] = 0
        if self.information != NULL:
            for cell in range(first, stop):
                weight = (successes[cell] + failures[cell]) * odds(values[cell])
                if weight != 0:
                    weight *= self.log_slope(held, cell) * self.log_slope(held, cell)
                    self.predictor.add_square(row, cell, weight, self.information, self.size)
        if self.power.shape[0]:
            for cell in range(first, stop):
                by_eta[cell] = successes[cell] - failures[cell] * odds(values[cell])
                by_eta[cell] *= self.log_slope(held, cell)
                successes[cell] = failures[cell] = 0
        else:
            for cell in range(first, stop):
                by_eta[cell] = successes[cell] - (successes[cell] + failures[cell]) * values[cell]
                successes[cell] = failures[cell] = 0
        self.predictor.pull_back(row, first, stop, by_eta)

    cdef inline double log_slope(self, Py_ssize_t held, Py_ssize_t cell) noexcept nogil:
        """The derivative of the value's logarithm by the linear predictor."""
        return (1 - self.reals[held, cell]) * (self.power[cell] if self.power.shape[0] else 1)


cdef inline double odds(double chance) noexcept nogil:
    """0 for a certain event, whose failure has no count."""
    return chance / (1 - chance) if chance != 1 else 0


@cython.final
cdef class Multinomial(LinearTable):
    """In each set of `width` cells, the free ones and the reference share 1 minus the fixed."""

    cdef Py_ssize_t width

    def __init__(self, width, *arguments):
        super().__init__(*arguments)
        self.width = width

    cdef void fill(
        self, Py_ssize_t row, Py_ssize_t held, Py_ssize_t first, Py_ssize_t stop
    ) noexcept nogil:
        cdef double *values = &self.values[held, 0]
        cdef const double *fixed = self.fixed_in(row)
        cdef double largest, left, total
        cdef Py_ssize_t cell
        self.predictor.fill(row, first, stop, values)
        while first < stop:
            largest, left, total = -INFINITY, 1, 0
            for cell in range(first, first + self.width):
                if fixed[cell] >= 0:
                    values[cell], left = -INFINITY, left - fixed[cell]
                elif fixed[cell] == REFERENCE:
                    values[cell] = 0
                largest = max(largest, values[cell])
            for cell in range(first, first + self.width):
                values[cell] = exp(values[cell] - largest)
                total += values[cell]
            for cell in range(first, first + self.width):
                if fixed[cell] >= 0:
                    values[cell] = fixed[cell]
                else:
                    values[cell] = max(left, 0) * values[cell] / total
            first += self.width

    cdef void score(
        self, Py_ssize_t row, Py_ssize_t held, Py_ssize_t first, Py_ssize_t stop
    ) noexcept nogil:
        cdef const double *values = &self.values[held, 0]
        cdef const double *fixed = self.fixed_in(row)
        cdef double *counts = &self.counts[0, held, 0]
        cdef double left, trials, part
        cdef Py_ssize_t cell, start = first
        while start < stop:
            left = trials = 0
            for cell in range(start, start + self.width):
                if not fixed[cell] >= 0:  # free (NaN), or the reference
                    left, trials = left + values[cell], trials + counts[cell]
            for cell in range(start, start + self.width):
                self.by_eta[cell] = 0
                if isnan(fixed[cell]):
                    part = values[cell] / left if left != 0 else 0
                    self.by_eta[cell] = counts[cell] - trials * part
                    if self.information != NULL and trials != 0:
                        self.predictor.add_square(
                            row, cell, trials * part * (1 - part), self.information, self.size
                        )
                counts[cell] = 0
            start += self.width
        self.predictor.pull_back(row, first, stop, &self.by_eta[0])
