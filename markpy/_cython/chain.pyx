"""Forward-backward for an animal whose hidden state is discrete.

The backward pass gives the likelihood. The forward pass then sends the animal along its hidden
paths in proportion to their probabilities, which gives the expected counts.
"""

import numpy as np

cimport cython
from libc.math cimport log

from markpy._cython.bell cimport plain_dot, share_out
from markpy._cython.choice cimport BEST, EXPECT, choose
from markpy._cython.fused cimport Kernel

cdef enum:
    MISSED = -1
    UNSAMPLED = -2
    MOST_STARTS = 3

# Values that fall below TINY are lifted, so that long histories cannot underflow.
cdef double TINY = 1e-150
cdef double LOG_TINY = log(TINY)


cdef struct Table:
    const double *values  # NULL for a table that the model lacks
    double *counts
    const int *rows
    const int *offsets
    Py_ssize_t row_step, time_step, first_time
    Py_ssize_t failures  # how far a cell's count of failures lies beyond that of its successes


cdef Table as_table(source) except *:
    cdef Table table
    table.values, table.offsets = NULL, NULL
    if source is None:
        return table
    cdef const double[:, :, ::1] values = source.values
    cdef double[::1] counts = source.counts
    cdef const int[::1] rows = source.rows
    cdef const int[:, ::1] offsets = source.offsets
    table.values, table.counts = &values[0, 0, 0], &counts[0]
    table.rows, table.offsets = &rows[0], &offsets[0, 0]
    table.row_step = values.shape[1] * values.shape[2] if values.shape[0] > 1 else 0
    table.time_step = values.shape[2] if values.shape[1] > 1 else 0
    table.first_time = source.first_time
    table.failures = values.shape[0] * values.shape[1] * values.shape[2]
    return table


cdef inline Py_ssize_t place(const Table *table, Py_ssize_t record, Py_ssize_t t) noexcept nogil:
    if table.values == NULL:
        return 0
    return table.rows[record] * table.row_step + (t - table.first_time) * table.time_step


cdef inline const double *cells(const Table *table, Py_ssize_t record, Py_ssize_t t) noexcept nogil:
    if table.values == NULL:
        return NULL
    return table.values + place(table, record, t)


@cython.final
cdef class Pass(Kernel):
    """Some histories in a chain, as in markpy.engine.chain. It reads the tables at each run."""

    cdef tuple tables  # so that the pointers to them stay good
    cdef const int[:, ::1] events
    cdef const unsigned char[:, ::1] flags
    cdef const int[::1] enters_from, enters_by, last, end, recovered, successors
    cdef const unsigned char[::1] still
    cdef const double[:, ::1] emission, uniforms
    cdef double[:, ::1] emission_counts
    cdef Table phi, psi, p, r
    cdef Table starts[MOST_STARTS]
    cdef Py_ssize_t size, width, n_starts
    cdef bint detects_entry, is_recorded
    cdef readonly bint hides_nothing
    cdef int mode
    # Per occasion and state, the chance of what follows: without that occasion's event, and with.
    cdef double[:, ::1] after, onward, entering
    cdef double[:, ::1] moved  # the same, given that the animal survives the interval
    cdef Py_ssize_t[::1] low, high  # per occasion: the states that its event leaves possible
    cdef double[::1] now, coming, options
    cdef double[:, :, ::1] occupancy

    def __init__(self, histories, chain):
        self.events, self.flags, self.last = histories.events, histories.flags, histories.last
        self.enters_from, self.enters_by = histories.enters_from, histories.enters_by
        self.end, self.recovered, self.still = histories.end, histories.recovered, histories.still
        self.detects_entry, self.successors = histories.detects_entry, chain.successors
        self.emission, self.emission_counts = chain.emission, chain.emission_counts
        self.tables = chain.phi, chain.psi, chain.p, chain.r, *chain.starts
        self.phi, self.psi = as_table(chain.phi), as_table(chain.psi)
        self.p, self.r = as_table(chain.p), as_table(chain.r)
        if len(chain.starts) > MOST_STARTS:
            raise ValueError("too many tables of starting probabilities")
        self.n_starts = len(chain.starts)
        for k in range(self.n_starts):
            self.starts[k] = as_table(chain.starts[k])
        self.n_records, self.size, self.width = len(self.last), len(chain.successors), chain.width
        by_occasion = np.zeros((4, self.events.shape[1] + 1, self.size))
        self.after, self.onward, self.entering, self.moved = by_occasion
        self.low, self.high = np.zeros((2, self.events.shape[1] + 1), np.intp)
        self.now, self.coming, self.options = np.zeros((3, self.size + 1))
        self.mode, self.is_recorded = EXPECT, False
        is_closed = self.size == 1 and self.n_starts == 0 and histories.still.all()
        self.hides_nothing = is_closed and self.detects_entry

    def record(self, int mode, uniforms, occupancy):
        """Say how later runs follow the paths.

        mode : EXPECT, DRAW or BEST
        uniforms : (records, occasions + 1) random numbers
        occupancy : (records, occasions, states) to be filled with the weight in each; or empty
        """
        self.mode, self.uniforms, self.occupancy = mode, uniforms, occupancy
        self.is_recorded, self.hides_nothing = self.occupancy.shape[0] > 0, False

    cdef double follow(self, Py_ssize_t i, double weight) noexcept nogil:
        if self.hides_nothing and self.enters_from[i] == self.enters_by[i]:
            return self.follow_trials(i, weight)
        cdef Py_ssize_t lifts = self.backward(i)
        cdef double likelihood = self.enter(i)
        if likelihood > 0 and weight != 0:
            self.forward(i, weight, likelihood)
        return log(likelihood) + lifts * LOG_TINY

    cdef double follow_trials(self, Py_ssize_t i, double weight) noexcept nogil:
        """With one state and no time passing, a history is only a run of captures and misses."""
        cdef Py_ssize_t t, at, lifts = 0, row = place(&self.p, i, 0)
        cdef const int *events = &self.events[i, 0]
        cdef const unsigned char *flags = &self.flags[i, 0]
        cdef Table p = self.p
        cdef double chance = 1
        cdef Py_ssize_t begin = self.enters_from[i], stop = self.end[i] + 1
        for t in range(begin, stop):
            at = row + t * p.time_step + p.offsets[flags[t]]
            if events[t] == MISSED:
                chance *= 1 - p.values[at]
            elif events[t] != UNSAMPLED:
                chance *= p.values[at] * self.emission[events[t], 0]
            if 0 < chance < TINY:
                chance, lifts = chance / TINY, lifts + 1
        for t in range(begin, stop if chance > 0 and weight != 0 else begin):
            at = row + t * p.time_step + p.offsets[flags[t]]
            if events[t] == MISSED:
                p.counts[at + p.failures] += weight
            elif events[t] != UNSAMPLED:
                p.counts[at] += weight
                self.emission_counts[events[t], 0] += weight
        return log(chance) + lifts * LOG_TINY

    cdef inline double death(self, Py_ssize_t i, Py_ssize_t t, Py_ssize_t h) noexcept nogil:
        """The chance of the rest of the history, given death in this interval."""
        if t < self.last[i] or 0 <= self.recovered[i] != t:
            return 0
        if self.r.values == NULL:
            return 1
        cdef double found = self.r.values[place(&self.r, i, t) + self.r.offsets[h]]
        return found if self.recovered[i] == t else 1 - found

    cdef Py_ssize_t backward(self, Py_ssize_t i) noexcept nogil:
        """Fills `after`, `onward` and `moved`. Returns how often they were divided by TINY."""
        cdef Py_ssize_t size = self.size, width = self.width, end = self.end[i], t, h, j, lifts = 0
        cdef Py_ssize_t begin = self.enters_from[i], last = self.last[i], seen
        cdef Py_ssize_t low, high, first, stop, next_low = 0, next_high = 0
        cdef const int *events = &self.events[i, 0]
        cdef const int *successors = &self.successors[0]
        cdef const int *p_offsets
        cdef const int *phi_offsets = self.phi.offsets
        cdef const int *psi_offsets = self.psi.offsets
        cdef double *moved
        cdef const double *phi
        cdef const double *psi
        cdef const double *p
        cdef const double *moves
        cdef const double *emission = NULL
        cdef double *onward
        cdef double *following
        cdef double *after
        cdef bint detects, is_caught, is_still, is_best = self.mode == BEST
        cdef double chance, total, survival, death, largest
        for t in range(end, begin - 1, -1):
            is_caught, is_still = events[t] >= 0, self.still[t]
            seen, p_offsets = is_caught * size, self.p.offsets + self.flags[i, t] * size
            detects = events[t] != UNSAMPLED and (self.detects_entry or t > begin)
            phi, psi, p = cells(&self.phi, i, t), cells(&self.psi, i, t), cells(&self.p, i, t)
            moved = &self.moved[t, 0]
            if is_caught:
                emission = &self.emission[events[t], 0]
            after, onward, following = &self.after[t, 0], &self.onward[t, 0], &self.onward[t + 1, 0]
            if lifts and t >= last and not is_still:
                for h in range(size):  # beside a chance of dying, what was lifted is nothing
                    if phi[phi_offsets[seen + h]] < 1 and self.death(i, t, h):
                        for j in range(size):
                            following[j] *= TINY if lifts == 1 else 0
                        lifts = 0
                        break
            largest, low, high = 0, size, 0
            for h in range(size):
                chance = emission[h] if is_caught else 1
                if chance == 0:
                    onward[h] = 0
                    continue
                low, high = min(low, h), h + 1
                if t == end:
                    total = self.recovered[i] < 0
                elif is_still:
                    total = following[h]
                else:
                    total = following[h]
                    if psi != NULL:
                        moves, total = psi + psi_offsets[seen + h], 0
                        first = max(next_low - successors[h], 0)
                        stop = min(next_high - successors[h], width)
                        if is_best:
                            for j in range(first, stop):
                                total = max(total, moves[j] * following[successors[h] + j])
                        elif first < stop:
                            total = plain_dot(
                                moves + first, following + successors[h] + first, stop - first
                            )
                    moved[h] = total
                    survival = phi[phi_offsets[seen + h]]
                    total *= survival
                    if t >= last:
                        death = (1 - survival) * self.death(i, t, h)
                        total = max(total, death) if is_best else total + death
                if detects:
                    chance *= p[p_offsets[h]] if is_caught else 1 - p[p_offsets[h]]
                after[h], onward[h] = total, total * chance
                largest = max(largest, total * chance)
            self.low[t], self.high[t], next_low, next_high = low, high, low, high
            if 0 < largest < TINY and t >= self.enters_by[i]:
                lifts += 1
                for h in range(size):
                    onward[h] /= TINY
        return lifts

    cdef double enter(self, Py_ssize_t i) noexcept nogil:
        """The history's chance: the sum over each occasion and state in which it may begin."""
        cdef Py_ssize_t t, h, k
        cdef double chance, total = 0
        cdef const Table *start
        for t in range(self.enters_from[i], self.enters_by[i] + 1):
            for h in range(self.size):
                chance = self.onward[t, h]
                for k in range(self.n_starts):
                    start = &self.starts[k]
                    chance *= start.values[place(start, i, t) + start.offsets[h]]
                self.entering[t, h] = chance
                total += chance
        return total

    cdef void forward(self, Py_ssize_t i, double weight, double likelihood) noexcept nogil:
        """Adds the counts. `now` has the number alive in each state, given the history."""
        cdef Py_ssize_t size = self.size, t, h, k, at, at_p, flag, begin = self.enters_from[i]
        cdef int event
        cdef bint detects
        cdef double share
        cdef double *now = &self.now[0]
        cdef double *coming = &self.coming[0]
        if self.mode != EXPECT:
            at = (self.enters_by[i] - begin + 1) * size
            choose(&self.entering[begin, 0], at, self.mode, self.uniforms[i, self.events.shape[1]])
            likelihood = 1
        for h in range(size):
            now[h] = 0
        for t in range(begin, self.end[i] + 1):
            event, flag, at_p = self.events[i, t], self.flags[i, t] * size, place(&self.p, i, t)
            detects = event != UNSAMPLED and (self.detects_entry or t > begin)
            if t <= self.enters_by[i]:
                for h in range(size):
                    share = weight * self.entering[t, h] / likelihood
                    now[h] += share
                    for k in range(self.n_starts):
                        at = place(&self.starts[k], i, t) + self.starts[k].offsets[h]
                        self.starts[k].counts[at] += share
            for h in range(size):
                coming[h] = 0
                if now[h] == 0:
                    continue
                if detects:
                    at = at_p + self.p.offsets[flag + h]
                    self.p.counts[at + (event < 0) * self.p.failures] += now[h]
                if event >= 0:
                    self.emission_counts[event, h] += now[h]
                if self.is_recorded:
                    self.occupancy[i, t, h] = now[h]
            if t < self.end[i] and not self.still[t]:
                self.cross(i, t, now, coming)
                now, coming = coming, now

    cdef inline void cross(
        self, Py_ssize_t i, Py_ssize_t t, const double *now, double *coming
    ) noexcept nogil:
        """Survival, death and movement over one interval."""
        cdef Table phi = self.phi, psi = self.psi
        cdef Py_ssize_t h, j = 0, at, target, seen = (self.events[i, t] >= 0) * self.size
        cdef Py_ssize_t phi_place = place(&phi, i, t), psi_place = place(&psi, i, t)
        cdef Py_ssize_t low = self.low[t + 1], high = self.high[t + 1], width = self.width
        cdef const double *following = &self.onward[t + 1, 0]
        cdef const double *after = &self.after[t, 0]
        cdef const double *moved = &self.moved[t, 0]
        cdef const int *successors = &self.successors[0]
        cdef double survival, scale, survived, died
        cdef bint may_die = t >= self.last[i], is_chosen = self.mode != EXPECT
        for h in range(self.low[t], self.high[t]):
            if now[h] == 0:
                continue
            at = phi_place + phi.offsets[seen + h]
            survival, scale = phi.values[at], now[h] / after[h]
            survived = scale * survival * moved[h]
            died = scale * (1 - survival) * self.death(i, t, h) if may_die else 0
            if is_chosen:
                j = self.chosen_move(i, t, h, survival)
                survived, died = now[h] * (j >= 0), now[h] * (j < 0)
            phi.counts[at] += survived
            phi.counts[at + phi.failures] += died
            if may_die and self.r.values != NULL:
                at = place(&self.r, i, t) + self.r.offsets[h]
                self.r.counts[at + (self.recovered[i] != t) * self.r.failures] += died
            if psi.values == NULL:
                coming[h] += survived
                continue
            target, at = successors[h], psi_place + psi.offsets[seen + h]
            if not is_chosen:
                j = max(low - target, 0)
                share_out(
                    psi.values + at + j, following + target + j, scale * survival,
                    min(high - target, width) - j, coming + target + j, psi.counts + at + j,
                )
            elif j >= 0:
                coming[target + j] += survived
                psi.counts[at + j] += survived

    cdef Py_ssize_t chosen_move(
        self, Py_ssize_t i, Py_ssize_t t, Py_ssize_t h, double survival
    ) noexcept nogil:
        """A random one or the best, as the mode says; or -1 for death."""
        cdef Py_ssize_t j, width = self.width, seen = (self.events[i, t] >= 0) * self.size
        cdef double *options = &self.options[0]
        cdef const double *moves = cells(&self.psi, i, t)
        if moves == NULL:
            options[0] = survival * self.onward[t + 1, h]
        else:
            moves += self.psi.offsets[seen + h]
            for j in range(width):
                options[j] = survival * moves[j] * self.onward[t + 1, self.successors[h] + j]
        options[width] = (1 - survival) * self.death(i, t, h)
        choose(options, width + 1, self.mode, self.uniforms[i, t])
        for j in range(width):
            if options[j] != 0:
                return j
        return -1
