"""Forward-backward for an animal whose hidden state is a Gaussian random walk.

A station is a set of quadrature nodes at one time: a single node where the covariate was measured
exactly, and a grid where it was not measured. An animal's history is a chain of visits to stations.
Animals with the same future share its visits, so the chance of never being seen again is worked out
once. The backward pass gives the likelihood, and the forward pass the expected counts.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, ceil, exp, fabs, floor, log
from libc.string cimport memset

from markpy._cython.bell cimport bell, lanes_dot, lanes_spread

cdef double ROOT_TWO_PI = 2.5066282746310002
# Steps are cut off at a few standard deviations. If what is left of a chain's probability is less
# than SLIGHT, as after an outlier, the cut could matter, and the chain is redone out to FAR.
cdef double SLIGHT = 1e-4, FAR = 37, NEGLIGIBLE = 1e-13
cdef enum:  # the rows of the counts
    ENTERED = 0
    PRESENT = 1
    SURVIVED = 2
    DIED = 3
    RESIDUALS = 4
    SQUARES = 5
    N_COUNTS = 6


cdef struct Row:
    # One node's steps to the next station's nodes, as a Gaussian whose peak is 1.
    const double *values
    Py_ssize_t first, count


@cython.final
cdef class Walk:
    """The backward pass, made on construction. The arrays are described in engine.walk."""

    cdef const int[::1] begin, station, following, entry_begin, entry_visits
    cdef const unsigned char[::1] may_die, is_grid
    cdef const double[::1] spacing, z, lift, emission, entry, phi, mean, sd, peak
    cdef const double[::1] nearest, furthest  # per station: the least and the most of a step
    cdef double reach, trim
    # Per visit: the chance of its event and all that follows is beta[at + node] * exp(scale).
    cdef Py_ssize_t[::1] low, high, at, pending
    cdef double[::1] beta, scale, norm, onward, scratch, line
    cdef unsigned char[::1] wide
    cdef Py_ssize_t used
    # Rows from grid to grid, kept for stations that are visited often. They are padded with zeros
    # to one length, since loops of changing length take several times as long.
    cdef const Py_ssize_t[::1] kept_at
    cdef Py_ssize_t[::1] kept_first
    cdef signed char[::1] is_kept  # per station; -1 until it is first needed
    cdef double[:, ::1] kept
    cdef double[::1] padded, arriving, ramp
    cdef double[::1] totals
    cdef readonly object loglike

    def __init__(self, visits, nodes, lift, emission, entry, phi, mean, sd):
        self.station, self.following, self.may_die = visits.station, visits.following, visits.ending
        self.entry_begin, self.entry_visits = visits.entry_begin, visits.entry_visits
        self.is_grid, self.begin, self.spacing = visits.is_grid, nodes.begin, nodes.spacing
        self.z, self.reach, self.trim = nodes.z, nodes.reach, exp(-nodes.reach ** 2 / 2 - 2)
        self.lift, self.emission, self.entry = lift, emission, entry
        self.phi, self.mean, self.sd, self.peak = phi, mean, sd, phi / (ROOT_TWO_PI * sd)
        starts = nodes.begin[: len(nodes.begin) - 1]
        self.nearest = np.minimum.reduceat(mean - nodes.z - nodes.reach * sd, starts)
        self.furthest = np.maximum.reduceat(mean - nodes.z + nodes.reach * sd, starts)
        cdef Py_ssize_t v, i, n_visits = len(visits.station)
        cdef Py_ssize_t n_records = len(visits.entry_begin) - 1
        self.low, self.high, self.at, self.pending = np.zeros((4, n_visits), np.intp)
        self.scale, self.norm, self.onward = np.zeros((3, n_visits))
        self.wide = np.zeros(n_visits, np.uint8)
        self.beta = np.empty(2 * nodes.visited + 1)  # a visit is redone once at most
        self.scratch, self.line = np.empty((2, nodes.most))
        self.kept_at, n_kept, band = nodes.keeping
        self.kept_first, self.kept = np.zeros(n_kept + 1, np.intp), np.zeros((n_kept + 1, band))
        self.is_kept = np.full(len(nodes.width), -1, np.int8)
        self.padded, self.arriving = np.zeros((2, nodes.most + band))
        self.ramp = np.arange(float(band))
        self.loglike = np.empty(n_records)
        self.totals = self.loglike
        with nogil:
            for v in range(n_visits):
                if self.step_back(v) < SLIGHT:
                    self.widen(v)
            for i in range(n_records):
                if self.enter(i) < SLIGHT:
                    self.widen(self.entry_visits[self.entry_begin[i]])
                    self.enter(i)

    cdef inline bint is_exact(self, Py_ssize_t s) noexcept nogil:
        return self.begin[s + 1] == self.begin[s] + 1

    cdef inline Row fresh_row(
        self, Py_ssize_t g, Py_ssize_t target, double reach,
        Py_ssize_t low, Py_ssize_t high, double *out,
    ) noexcept nogil:
        cdef double sd = self.sd[g], mean = self.mean[g], step = self.spacing[target], start, end
        cdef Py_ssize_t j
        cdef Row row = Row(out, low, high - low)
        if step == 0:
            for j in range(low, high):
                start = (self.z[j] - mean) / sd
                out[j - low] = exp(-start * start / 2) if fabs(start) < reach else 0
            return row
        start = max(ceil((mean - reach * sd - self.z[low]) / step), 0.0)
        end = min(floor((mean + reach * sd - self.z[low]) / step) + 1, <double> (high - low))
        if not (start < end and step < FAR * sd and mean == mean):
            row.count = 0
            return row
        row.first, row.count = low + <Py_ssize_t> start, <Py_ssize_t> (end - start)
        bell((self.z[row.first] - mean) / sd, step / sd, 1, row.count, out)
        return row

    cdef inline Row row(self, Py_ssize_t v, Py_ssize_t g) noexcept nogil:
        cdef Py_ssize_t n = self.following[v], source = self.station[v], target = self.station[n]
        cdef Py_ssize_t low = self.low[n], high = self.high[n]
        if self.is_exact(source) and self.is_exact(target):  # its exponent goes into the scale
            self.line[0] = 1
            return Row(&self.line[0], low, high - low)
        cdef double reach = FAR if self.wide[v] else self.reach
        return self.fresh_row(g, target, reach, low, high, &self.line[0])

    cdef bint uses_kept(self, Py_ssize_t v) noexcept nogil:
        """If so, `padded` now holds the following visit's values, over its whole grid."""
        cdef Py_ssize_t n = self.following[v], source = self.station[v], g, k
        if n < 0 or self.wide[v] or self.kept_at[source] < 0 or not self.is_grid[self.station[n]]:
            return False
        cdef Py_ssize_t target = self.station[n]
        cdef Py_ssize_t low = self.begin[target], high = self.begin[target + 1]
        cdef double room = (self.kept.shape[1] - 2) * self.spacing[target]
        cdef Row row
        if self.is_kept[source] < 0:  # all grids of one time have the same nodes
            self.is_kept[source] = True
            for g in range(self.begin[source], self.begin[source + 1]):
                if not 2 * self.reach * self.sd[g] < room:
                    self.is_kept[source] = False
                    break
                k = self.kept_at[source] + g - self.begin[source]
                row = self.fresh_row(g, target, self.reach, low, high, &self.kept[k, 0])
                self.kept_first[k] = row.first - low
        if self.is_kept[source]:
            memset(&self.padded[0], 0, self.padded.shape[0] * sizeof(double))
            for g in range(self.low[n], self.high[n]):
                self.padded[g - low] = self.beta[self.at[n] + g]
        return self.is_kept[source]

    cdef double step_back(self, Py_ssize_t v) noexcept nogil:
        """Returns how far this visit's steps overlap with what follows; about 1 is full."""
        cdef Py_ssize_t s = self.station[v], n = self.following[v], g
        cdef Py_ssize_t low = self.begin[s], high = self.begin[s + 1]
        cdef double *out = &self.scratch[0] - low
        cdef double scale = 0, onward = 1, overlap = 0, largest = 0, total, bottom = 0, top = 0
        cdef double reach = FAR if self.wide[v] else self.reach
        cdef bint dies = False, kept = self.uses_kept(v)
        cdef Py_ssize_t k = self.kept_at[s] - low, band = self.kept.shape[1]
        cdef const double *emission = &self.emission[0]
        cdef const double *peak = &self.peak[0]
        cdef const double *rows = &self.kept[0, 0]
        cdef const double *padded = &self.padded[0]
        cdef const Py_ssize_t *kept_first = &self.kept_first[0]
        cdef double ends[2]
        cdef Row row
        if n >= 0:
            scale = self.scale[n]
            bottom, top = self.z[self.low[n]], self.z[self.high[n] - 1]
            if self.is_exact(s) and self.is_exact(self.station[n]):
                scale -= ((top - self.mean[low]) / self.sd[low]) ** 2 / 2
                reach = INFINITY
            for g in range(low, high if self.may_die[v] else low):
                dies |= self.phi[g] < 1
            if dies:
                scale, onward = 0, exp(scale)
        if n >= 0 and not dies and not self.wide[v] and self.spacing[s] > 0:
            # Only the nodes whose steps can reach what follows. NaN leaves the ends as they are.
            ends[0] = (bottom - self.furthest[s] - self.z[low]) / self.spacing[s]
            ends[1] = (top - self.nearest[s] - self.z[low]) / self.spacing[s] + 1
            if 1 < ends[1] < high - low:
                high = low + <Py_ssize_t> ends[1]
            if 0 < ends[0] < high - low - 1:
                low += <Py_ssize_t> ends[0]
        for g in range(low, high):
            total = n < 0
            if kept:
                total = lanes_dot(rows + (k + g) * band, padded + kept_first[k + g], band)
            elif n >= 0 and bottom - reach * self.sd[g] < self.mean[g] < top + reach * self.sd[g]:
                row = self.row(v, g)
                total = lanes_dot(row.values, &self.beta[0] + self.at[n] + row.first, row.count)
            total *= emission[g]
            overlap = max(overlap, total)
            if n >= 0:
                total *= peak[g] * onward
            if dies:
                total += emission[g] * (1 - self.phi[g])
            out[g], largest = total, max(largest, total)
        if not self.wide[v] and not dies:
            while high > low + 1 and out[high - 1] <= self.trim * largest:
                high -= 1
            while high > low + 1 and out[low] <= self.trim * largest:
                low += 1
        self.low[v], self.high[v], self.at[v] = low, high, self.used - low
        self.used += high - low
        self.norm[v], self.onward[v] = 1 / largest if largest > 1e-300 else 0, onward
        self.scale[v] = scale + log(largest) + self.lift[s] if largest > 1e-300 else -INFINITY
        for g in range(low, high):
            self.beta[self.at[v] + g] = out[g] * self.norm[v]
        return 1 if dies or n < 0 else overlap

    cdef void widen(self, Py_ssize_t v) noexcept nogil:
        """Redo the chain from here to the next exact value, or to the last capture."""
        cdef Py_ssize_t count = 0
        while v >= 0 and not self.wide[v]:
            self.wide[v], self.pending[count] = True, v
            count += 1
            v = self.following[v]
            if v >= 0 and (self.may_die[v] or self.is_exact(self.station[v])):
                break
        while count:
            count -= 1
            self.step_back(self.pending[count])

    cdef inline double entering(self, Py_ssize_t v) noexcept nogil:
        cdef Py_ssize_t low = self.low[v]
        return lanes_dot(&self.entry[low], &self.beta[self.at[v] + low], self.high[v] - low)

    cdef double enter(self, Py_ssize_t i) noexcept nogil:
        """Sets a record's log-likelihood. Returns its share of the most that it could be."""
        cdef Py_ssize_t k, v, g
        cdef double top = -INFINITY, total = 0, bound = 0, peak
        for k in range(self.entry_begin[i], self.entry_begin[i + 1]):
            top = max(top, self.scale[self.entry_visits[k]])
        if top == -INFINITY:
            self.totals[i] = top
            return 1
        for k in range(self.entry_begin[i], self.entry_begin[i + 1]):
            v, peak = self.entry_visits[k], 0
            total += exp(self.scale[v] - top) * self.entering(v)
            for g in range(self.begin[self.station[v]], self.begin[self.station[v] + 1]):
                peak = max(peak, self.entry[g])
            bound += exp(self.scale[v] - top) * peak * (not self.may_die[v])
        self.totals[i] = top + log(total)
        return total / bound if bound > 0 else 1

    def expect(self, const double[::1] weights):
        """Per node, the expected numbers that entered, were there, survived and died, and the
        survivors' sums of their step's residual and of its square."""
        result = np.zeros((N_COUNTS, self.z.shape[0]))
        cdef double[:, ::1] counts = result
        cdef double[::1] flow = np.zeros(self.used + 1)  # the expected number there is flow * beta
        cdef Py_ssize_t i, k, v, g
        cdef double share
        with nogil:
            for i in range(weights.shape[0]):
                if not self.totals[i] > -INFINITY:
                    continue
                for k in range(self.entry_begin[i], self.entry_begin[i + 1]):
                    v = self.entry_visits[k]
                    share = weights[i] * exp(self.scale[v] - self.totals[i])
                    for g in range(self.low[v], self.high[v]):
                        flow[self.at[v] + g] += share * self.entry[g]
                        counts[ENTERED, g] += share * self.entry[g] * self.beta[self.at[v] + g]
            for v in range(self.station.shape[0] - 1, -1, -1):
                self.step_forward(v, &flow[0], counts)
        return result

    cdef void step_forward(self, Py_ssize_t v, double *flows, double[:, ::1] counts) noexcept nogil:
        cdef Py_ssize_t n = self.following[v], s = self.station[v], g, first, start = 0
        cdef Py_ssize_t k = self.kept_at[s] - self.begin[s], band = self.kept.shape[1]
        cdef const double *flow = flows + self.at[v]
        cdef const double *beta = &self.beta[0] + self.at[v]
        cdef double moments[3]
        cdef double least = 0, share, unit = 1, per_unit = 1
        cdef Row row
        for g in range(self.low[v], self.high[v]):
            least += fabs(flow[g] * beta[g])
        if least == 0:
            return
        least *= NEGLIGIBLE
        cdef bint kept = self.uses_kept(v)
        if kept:
            start, unit = self.begin[self.station[n]], self.spacing[self.station[n]]
            per_unit = 1 / unit
            memset(&self.arriving[0], 0, self.arriving.shape[0] * sizeof(double))
        cdef double *present = &counts[PRESENT, 0]
        cdef double *survived = &counts[SURVIVED, 0]
        cdef double *residuals = &counts[RESIDUALS, 0]
        cdef double *squares = &counts[SQUARES, 0]
        cdef double norm = self.norm[v], onward = self.onward[v]
        cdef bint may_die = self.may_die[v]
        for g in range(self.low[v], self.high[v]):
            share = flow[g] * beta[g]
            if not fabs(share) > least:
                continue
            present[g] += share
            if n < 0:
                continue
            share = flow[g] * (self.emission[g] * norm)
            if may_die:
                counts[DIED, g] += share * (1 - self.phi[g])
            share *= self.peak[g] * onward
            if kept:
                first = self.kept_first[k + g]
                lanes_spread(
                    &self.kept[k + g, 0], &self.padded[first], &self.ramp[0],
                    (self.mean[g] - self.z[start + first]) * per_unit, share,
                    &self.arriving[first], band, moments,
                )
            else:
                row = self.row(v, g)
                first = self.at[n] + row.first
                lanes_spread(
                    row.values, &self.beta[0] + first, &self.z[0] + row.first, self.mean[g], share,
                    flows + first, row.count, moments,
                )
            survived[g] += share * moments[0]
            share *= unit
            residuals[g] += share * moments[1]
            squares[g] += share * moments[2] * unit
        if kept:
            for g in range(self.low[n], self.high[n]):
                flows[self.at[n] + g] += self.arriving[g - start]

    def draw(self, const Py_ssize_t[::1] records, const double[:, ::1] uniforms):
        """A random path for each of `records`: its counts as in `expect`, and its nodes in order
        from its entry, then -1. `uniforms` has a column per time, and one more."""
        result = np.zeros((N_COUNTS, self.z.shape[0]))
        paths = np.full((records.shape[0], uniforms.shape[1]), -1, np.intp)
        cdef double[:, ::1] counts = result
        cdef Py_ssize_t[:, ::1] path = paths
        cdef Py_ssize_t d, k, v, g, after
        cdef double residual
        with nogil:
            for d in range(records.shape[0]):
                g = self.draw_entry(records[d], uniforms[d, 0], &v)
                if g < 0:
                    continue
                counts[ENTERED, g] += 1
                for k in range(uniforms.shape[1] - 1):
                    path[d, k] = g
                    counts[PRESENT, g] += 1
                    if self.following[v] < 0:
                        break
                    after = self.draw_step(v, g, uniforms[d, k + 1])
                    if after < 0:
                        counts[DIED, g] += 1
                        break
                    residual = self.z[after] - self.mean[g]
                    counts[SURVIVED, g] += 1
                    counts[RESIDUALS, g] += residual
                    counts[SQUARES, g] += residual * residual
                    v, g = self.following[v], after
        return result, paths

    cdef Py_ssize_t draw_entry(self, Py_ssize_t i, double left, Py_ssize_t *visit) noexcept nogil:
        cdef Py_ssize_t k, v, g, chosen = -1
        cdef double share, chance
        for k in range(self.entry_begin[i], self.entry_begin[i + 1]):
            v = self.entry_visits[k]
            share = exp(self.scale[v] - self.totals[i])
            for g in range(self.low[v], self.high[v]):
                chance = share * self.entry[g] * self.beta[self.at[v] + g]
                if chance > 0:
                    visit[0], chosen, left = v, g, left - chance
                    if left < 0:
                        return chosen
        return chosen

    cdef Py_ssize_t draw_step(self, Py_ssize_t v, Py_ssize_t g, double left) noexcept nogil:
        """The next node, or -1 for death."""
        cdef Py_ssize_t j, chosen = -1, n = self.following[v]
        cdef double share = self.emission[g] * self.norm[v] / self.beta[self.at[v] + g], chance
        cdef Row row
        left -= share * (1 - self.phi[g]) * self.may_die[v]
        if left < 0:
            return -1
        share *= self.peak[g] * self.onward[v]
        row = self.row(v, g)
        for j in range(row.count):
            chance = share * row.values[j] * self.beta[self.at[n] + row.first + j]
            if chance > 0:
                chosen, left = row.first + j, left - chance
                if left < 0:
                    break
        return chosen
