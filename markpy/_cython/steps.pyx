"""The distribution of one step of the drifting covariates, on the nodes that it may reach.

A cell is a node in one hidden state. `aim` works out a cell's density at a window of nodes, less
its factor `peak`. `pull` then sums what follows over that density, and `push` sends animals along
it and adds the moments of their steps.
"""

import numpy as np

cimport cython
from libc.math cimport ceil, exp, fabs, floor, log1p, sqrt

from markpy._cython.bell cimport bell, lanes_dot_runs, lanes_spread

cdef double SAME = 1e-11, HUGE = 1e9
cdef enum:
    KEY_LENGTH = 9
    MOST_IN_A_STENCIL = 40_000

cdef struct Laid:
    # A run of steps as it was worked out: where it starts, and its part of `values`.
    Py_ssize_t row, column, count, start


cdef class Steps:
    def __init__(self, nodes, mean, sd, peak):
        self.begin, self.width, self.z = nodes.begin, nodes.width, nodes.z
        self.mean, self.sd, self.peak = mean, sd, peak
        size = max(nodes.most, MOST_IN_A_STENCIL)
        self.room_for_runs = np.empty((size, 4), np.intp)
        self.runs = <Run *> &self.room_for_runs[0, 0]
        self.fresh = np.empty(2 * size)

    cdef bint aim(
        self, Py_ssize_t cell, const Window *window, double reach, double lift
    ) noexcept nogil:
        """False if no step reaches the window. `lift` is added to a single node's exponent."""
        return False

    cdef bint row_may_reach(
        self, Py_ssize_t cell, const Window *window, double reach
    ) noexcept nogil:
        """False only if `aim` is for the whole row that starts with this cell."""
        return True

    cdef double pull(self, const double *later) noexcept nogil:
        return lanes_dot_runs(self.values, later, <Py_ssize_t *> self.runs, self.n_runs)

    cdef double push(
        self, const double *later, double share, double *flow, double *moments, Py_ssize_t stride
    ) noexcept nogil:
        """Returns the expected number that took the step."""
        return 0

    cdef double log_shape(self, Py_ssize_t cell, Py_ssize_t node) noexcept nogil:
        return 0

    cdef void count_step(self, Py_ssize_t node, double *moments, Py_ssize_t stride) noexcept nogil:
        """Adds the moments of one step to this node."""


@cython.final
cdef class NormalSteps(Steps):
    """Of one covariate, or of two. The second is then Normal given the first, whose nodes are a
    station's rows: its mean moves by `slope` times the first's residual, and `sd` is what is left.

    On an even grid, cells with the same steps have one stencil, which is only moved along.
    The moments are the sums of r and r^2; with two, also of the first's, and of their product.
    """

    cdef bint is_pair
    cdef const double[::1] outer_z, outer_mean, outer_sd, slope, spacing, outer_spacing, shear
    cdef double key[KEY_LENGTH]
    cdef Py_ssize_t n_laid, laid_row, laid_column
    cdef Py_ssize_t[:, ::1] laid
    cdef double[:, ::1] of_row  # at a row's first cell: its least and most outer mean, and most sd

    def __init__(self, nodes, mean, sd, peak, outer_mean=None, outer_sd=None, slope=None):
        super().__init__(nodes, mean, sd, peak)
        self.spacing = nodes.spacing
        self.outer_spacing, self.shear = nodes.outer_spacing, nodes.shear
        self.is_cut, self.is_pair = True, slope is not None
        self.n_moments = 5 if self.is_pair else 2
        if self.is_pair:
            self.outer_z, self.outer_mean = nodes.coordinates[0], outer_mean
            self.outer_sd, self.slope = outer_sd, slope
            of_row, firsts = np.empty((len(mean), 3)), nodes.row_starts(len(mean) // len(nodes.z))
            of_row[firsts, 0] = np.minimum.reduceat(outer_mean, firsts)
            of_row[firsts, 1] = np.maximum.reduceat(outer_mean, firsts)
            of_row[firsts, 2] = np.maximum.reduceat(outer_sd, firsts)
            self.of_row = of_row
        self.laid = np.empty_like(self.room_for_runs)
        self.values, self.key[0] = &self.fresh[0], -1

    cdef bint aim(
        self, Py_ssize_t cell, const Window *window, double reach, double lift
    ) noexcept nogil:
        cdef Py_ssize_t rows = 0, columns = 0
        if not self.may_reach(cell, window, reach):
            return False
        self.cell = cell
        if not self.has_stencil(window.station, reach, &rows, &columns):
            self.key[0] = -1
            self.lay_out(window, reach, lift)
        self.cut_to(window[0], rows, columns)
        return self.n_runs > 0

    cdef bint row_may_reach(self, Py_ssize_t cell, const Window *w, double reach) noexcept nogil:
        if not self.is_pair:
            return True
        cdef Py_ssize_t first = self.begin[w.station], width = self.width[w.station]
        cdef double far = reach * self.of_row[cell, 2]
        return not (
            self.of_row[cell, 1] + far < self.outer_z[first + w.row_low * width]
            or self.of_row[cell, 0] - far > self.outer_z[first + (w.row_high - 1) * width]
        )

    cdef inline bint may_reach(self, Py_ssize_t c, const Window *w, double reach) noexcept nogil:
        """Judged by the window's corners."""
        cdef Py_ssize_t top = self.begin[w.station] + w.row_low * self.width[w.station]
        cdef Py_ssize_t bottom = top + (w.row_high - 1 - w.row_low) * self.width[w.station]
        cdef double at_top = self.mean[c], at_bottom = self.mean[c], far
        if self.is_pair:
            far = reach * self.outer_sd[c]
            if not self.outer_z[top] - far < self.outer_mean[c] < self.outer_z[bottom] + far:
                return False
            at_top += self.slope[c] * (self.outer_z[top] - self.outer_mean[c])
            at_bottom += self.slope[c] * (self.outer_z[bottom] - self.outer_mean[c])
        far = reach * self.sd[c]
        cdef double lowest = min(self.z[top + w.low] - at_top, self.z[bottom + w.low] - at_bottom)
        top, bottom = top + w.high - 1, bottom + w.high - 1
        return lowest < far and max(self.z[top] - at_top, self.z[bottom] - at_bottom) > -far

    cdef inline void cut_to(self, Window w, Py_ssize_t rows, Py_ssize_t columns) noexcept nogil:
        """Sets the runs: those laid out, moved by so many nodes, as far as the window has them."""
        cdef Py_ssize_t first = self.begin[w.station], width = self.width[w.station]
        cdef Py_ssize_t k, row, start, low, high, n_runs = 0
        cdef const Laid *laid = <Laid *> &self.laid[0, 0]
        cdef Run *runs = self.runs
        for k in range(self.n_laid):
            row, start = laid[k].row + rows, laid[k].column + columns
            low, high = max(start, w.low), min(start + laid[k].count, w.high)
            if w.row_low <= row < w.row_high and low < high:
                runs[n_runs].node, runs[n_runs].count = first + row * width + low, high - low
                runs[n_runs].place = (row - w.row_low) * (w.high - w.low) + low - w.low
                runs[n_runs].start = laid[k].start + low - start
                n_runs += 1
        self.n_runs = n_runs

    cdef bint has_stencil(
        self, Py_ssize_t s, double reach, Py_ssize_t *rows, Py_ssize_t *columns
    ) noexcept nogil:
        """Lays one out unless the last will do, and says by how many nodes to move it."""
        cdef Py_ssize_t c = self.cell, k
        cdef double step = self.spacing[s], row = 0, column, n_rows = 1, n_nodes
        cdef double key[KEY_LENGTH]
        cdef Window everywhere = Window(s, 0, 1, <Py_ssize_t> -HUGE, <Py_ssize_t> HUGE)
        if step == 0 or (self.is_pair and self.outer_spacing[s] == 0):
            return False
        key[2], key[3], key[4], key[5], key[6], key[7], key[8] = step, reach, self.sd[c], 0, 0, 0, 0
        if self.is_pair:
            row = (self.outer_mean[c] - self.outer_z[self.begin[s]]) / self.outer_spacing[s]
            n_rows = 2 * reach * self.outer_sd[c] / self.outer_spacing[s] + 2
            key[5], key[6] = self.outer_spacing[s], self.shear[s]
            key[7], key[8] = self.outer_sd[c], self.slope[c]
            everywhere.row_low, everywhere.row_high = everywhere.low, everywhere.high
        column = (self.mean[c] - self.z[self.begin[s]] - row * self.shear[s]) / step
        n_nodes = n_rows * (2 * reach * self.sd[c] / step + 2)
        if not (n_nodes < MOST_IN_A_STENCIL and fabs(column) < HUGE / 2):
            return False
        key[0], key[1] = row - floor(row), column - floor(column)
        for k in range(KEY_LENGTH):
            if fabs(key[k] - self.key[k]) > SAME * (1 if k < 2 else fabs(key[k])):
                self.key = key
                self.laid_row = <Py_ssize_t> floor(row)
                self.laid_column = <Py_ssize_t> floor(column)
                self.lay_out(&everywhere, reach, 0)
                break
        rows[0] = <Py_ssize_t> floor(row) - self.laid_row
        columns[0] = <Py_ssize_t> floor(column) - self.laid_column
        return True

    cdef void lay_out(self, const Window *window, double reach, double lift) noexcept nogil:
        cdef Py_ssize_t c = self.cell, s = window.station, first = self.begin[s]
        cdef Py_ssize_t used = 0, i, j, count
        cdef double row_low = window.row_low, row_high = window.row_high, low, high
        cdef double step = self.spacing[s], sd = self.sd[c], outer = 0
        cdef double centre = self.mean[c], room, start
        cdef double *out = &self.fresh[0]
        if self.is_pair and self.outer_spacing[s] > 0:
            start, room = self.outer_mean[c] - self.outer_z[first], reach * self.outer_sd[c]
            row_low = max(row_low, ceil((start - room) / self.outer_spacing[s]))
            row_high = min(row_high, floor((start + room) / self.outer_spacing[s]) + 1)
        self.n_laid = 0
        for i in range(<Py_ssize_t> row_low, <Py_ssize_t> row_high):
            if self.is_pair:
                outer = self.outer_z[first] + i * self.outer_spacing[s] - self.outer_mean[c]
                centre, outer = self.mean[c] + self.slope[c] * outer, outer / self.outer_sd[c]
            room, low, high = reach * reach - outer * outer, window.low, window.high
            if step > 0:
                start, room = centre - self.z[first] - i * self.shear[s], sqrt(max(room, 0.0)) * sd
                low = max(low, ceil((start - room) / step))
                high = min(high, floor((start + room) / step) + 1)
                if not (low < high and step < 37 * sd and start == start):
                    continue
                count = <Py_ssize_t> (high - low)
                start = (low * step - start) / sd
                bell(start, step / sd, exp(-outer * outer / 2), count, out + used)
            else:
                count = window.high - window.low
                for j in range(count):
                    start = (self.z[first + i * self.width[s] + window.low + j] - centre) / sd
                    start *= start
                    out[used + j] = exp(lift - (start + outer * outer) / 2) if start < room else 0
            (<Laid *> &self.laid[self.n_laid, 0])[0] = Laid(i, <Py_ssize_t> low, count, used)
            self.n_laid, used = self.n_laid + 1, used + count

    cdef double push(
        self, const double *later, double share, double *flow, double *moments, Py_ssize_t stride
    ) noexcept nogil:
        cdef Py_ssize_t k, place, node
        cdef double sums[3]
        cdef double total = 0, first = 0, second = 0, outer, outer_first = 0
        cdef double outer_second = 0, product = 0
        for k in range(self.n_runs):
            place, node = self.runs[k].place, self.runs[k].node
            lanes_spread(
                self.values + self.runs[k].start, later + place, &self.z[node],
                self.mean[self.cell], share, flow + place, self.runs[k].count, sums,
            )
            total, first, second = total + sums[0], first + sums[1], second + sums[2]
            if self.is_pair:
                outer = self.outer_z[node] - self.outer_mean[self.cell]
                outer_first += outer * sums[0]
                outer_second += outer * outer * sums[0]
                product += outer * sums[1]
        moments[0] += share * first
        moments[stride] += share * second
        if self.is_pair:
            moments[2 * stride] += share * outer_first
            moments[3 * stride] += share * outer_second
            moments[4 * stride] += share * product
        return share * total

    cdef double log_shape(self, Py_ssize_t cell, Py_ssize_t node) noexcept nogil:
        cdef double outer, residual = self.z[node] - self.mean[cell]
        if not self.is_pair:
            return -(residual / self.sd[cell]) ** 2 / 2
        outer = self.outer_z[node] - self.outer_mean[cell]
        residual -= self.slope[cell] * outer
        return -((residual / self.sd[cell]) ** 2 + (outer / self.outer_sd[cell]) ** 2) / 2

    cdef void count_step(self, Py_ssize_t node, double *moments, Py_ssize_t stride) noexcept nogil:
        cdef double outer, residual = self.z[node] - self.mean[self.cell]
        moments[0] += residual
        moments[stride] += residual * residual
        if self.is_pair:
            outer = self.outer_z[node] - self.outer_mean[self.cell]
            moments[2 * stride] += outer
            moments[3 * stride] += outer * outer
            moments[4 * stride] += outer * residual


@cython.final
cdef class HeavySteps(Steps):
    """Student's t. On a grid, the node nearest the mean gets whatever chance the others leave, so
    none is lost where the nodes thin out or end.

    With q = (r / sd)^2 and w = (df + 1) / (df + q), the moments are the sums of w r, w r^2, w and
    (q - 1) / (df + q) - ln(1 + q / df). `usual` is the expectation of the last.
    """

    cdef const double[::1] df, usual, weight
    cdef const unsigned char[::1] is_grid
    # A cell's steps to a grid are kept, since a station's visits follow one another.
    cdef Py_ssize_t n_nodes, most, nearest
    cdef Py_ssize_t[::1] kept_cell, kept_nearest
    cdef double[:, ::1] kept, leftovers
    cdef const double *logs
    cdef const double *leftover

    def __init__(self, nodes, mean, sd, peak, df, usual, is_grid):
        super().__init__(nodes, mean, sd, peak)
        self.df, self.usual, self.weight, self.is_grid = df, usual, nodes.weight, is_grid
        self.n_moments, self.n_nodes, self.most = 4, len(nodes.z), nodes.most
        n_slots = len(mean) // self.n_nodes * self.most
        self.kept_cell, self.kept_nearest = np.full((2, n_slots), -1, np.intp)
        self.kept, self.leftovers = np.empty((n_slots, 2 * self.most)), np.empty((n_slots, 4))

    cdef bint aim(
        self, Py_ssize_t cell, const Window *window, double reach, double lift
    ) noexcept nogil:
        """Its windows are always whole stations."""
        cdef Py_ssize_t first = self.begin[window.station], count = self.width[window.station]
        cdef Py_ssize_t slot = cell // self.n_nodes * self.most + cell % self.n_nodes % self.most
        cdef double *out = &self.fresh[0]
        self.cell, self.n_runs, self.nearest = cell, 1, -1
        self.runs[0] = Run(start=0, place=0, count=count, node=first)
        if self.is_grid[window.station]:
            out, self.leftover = &self.kept[slot, 0], &self.leftovers[slot, 0]
            if self.kept_cell[slot] != cell:
                self.lay_out(first, count, 0, out)
                self.kept_nearest[slot] = self.conserve(first, count, out, &self.leftovers[slot, 0])
            self.kept_cell[slot], self.nearest = cell, self.kept_nearest[slot]
        else:
            self.lay_out(first, count, lift, out)
        self.values, self.logs = out, out + count
        return True

    cdef void lay_out(
        self, Py_ssize_t first, Py_ssize_t count, double lift, double *out
    ) noexcept nogil:
        cdef Py_ssize_t j
        cdef double df = self.df[self.cell], mean = self.mean[self.cell]
        cdef double scale = 1 / (df * self.sd[self.cell] ** 2)
        for j in range(count):
            out[count + j] = log1p((self.z[first + j] - mean) ** 2 * scale)
            out[j] = exp(lift - (df + 1) / 2 * out[count + j])

    cdef Py_ssize_t conserve(
        self, Py_ssize_t first, Py_ssize_t count, double *out, double *left
    ) noexcept nogil:
        """Returns the nearest node. `left` gets its moments: what the others leave of the whole."""
        cdef Py_ssize_t c = self.cell, j, nearest = 0
        cdef double whole = 1 / self.peak[c], chance = whole
        for j in range(count):
            if out[count + j] < out[count + nearest]:
                nearest = j
        left[0], left[1] = 0, whole * self.sd[c] ** 2
        left[2], left[3] = whole, whole * self.usual[c]
        for j in range(count):
            if j != nearest:
                chance -= out[j] * self.weight[first + j]
                self.add_moments(first + j, out[count + j], -out[j] * self.weight[first + j], left)
        out[nearest] = chance / self.weight[first + nearest]
        for j in range(4):
            left[j] /= self.weight[first + nearest]
        return nearest

    cdef inline void add_moments(
        self, Py_ssize_t node, double log, double number, double *sums
    ) noexcept nogil:
        cdef double df = self.df[self.cell], residual = self.z[node] - self.mean[self.cell]
        cdef double square = (residual / self.sd[self.cell]) ** 2, part = number / (df + square)
        sums[0] += part * (df + 1) * residual
        sums[1] += part * (df + 1) * residual * residual
        sums[2] += part * (df + 1)
        sums[3] += part * (square - 1) - number * log

    cdef double push(
        self, const double *later, double share, double *flow, double *moments, Py_ssize_t stride
    ) noexcept nogil:
        cdef Py_ssize_t j, k
        cdef double total = 0, number
        cdef double sums[4]
        sums[:] = [0, 0, 0, 0]
        for j in range(self.runs[0].count):
            flow[j] += share * self.values[j]
            total += self.values[j] * later[j]
            if j == self.nearest:
                for k in range(4):
                    sums[k] += self.leftover[k] * later[j]
            else:
                number = self.values[j] * later[j]
                self.add_moments(self.runs[0].node + j, self.logs[j], number, sums)
        for k in range(4):
            moments[k * stride] += share * sums[k]
        return share * total

    cdef double log_shape(self, Py_ssize_t cell, Py_ssize_t node) noexcept nogil:
        cdef double square = ((self.z[node] - self.mean[cell]) / self.sd[cell]) ** 2
        return -(self.df[cell] + 1) / 2 * log1p(square / self.df[cell])

    cdef void count_step(self, Py_ssize_t node, double *moments, Py_ssize_t stride) noexcept nogil:
        cdef Py_ssize_t j = node - self.runs[0].node, k
        cdef double sums[4]
        sums[:] = [0, 0, 0, 0]
        self.add_moments(node, self.logs[j], 1, sums)
        for k in range(4):
            if j == self.nearest:
                sums[k] = self.leftover[k] / self.values[j]
            moments[k * stride] += sums[k]
