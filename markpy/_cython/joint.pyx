"""Forward-backward for an animal with a discrete state and one or two drifting covariates.

Let b(z, h) be the chance of a visit's events and all that follows, at the node z in the state h:

    b(z, h) = e(z, h) [phi sum over j of psi(z, h, j) sum over z' of step(z' | z, h) b'(z', j)
                       + (1 - phi) d(z, h)]

d is 0 if the animal is met again, r if it is found dead now, and else 1 - r. A move and a step are
independent, so one step serves every move. walk.pyx has the same stations and visits, and is the
fast path for one state and one Normal covariate.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, exp, fabs, log
from libc.string cimport memset

from markpy._cython.steps cimport Run, Steps, Window

# As in walk.pyx: if cutting the steps off could matter, a chain of visits is redone out to FAR.
cdef double SLIGHT = 1e-4, FAR = 37, NEGLIGIBLE = 1e-13
cdef enum:  # a visit's ending
    MET_AGAIN = 0
    FOUND_DEAD = 2
cdef enum:  # the rows of the counts, before the steps' moments
    ENTERED = 0
    PRESENT = 1
    SURVIVED = 2
    UNREPORTED = 3
    RECOVERED = 4
    MOMENTS = 5


@cython.final
cdef class Joint:
    """The backward pass, made on construction. Tables are flat, by hidden state and node."""

    cdef Steps steps
    cdef const int[::1] begin, width, station, following, entry_begin, entry_visits, successors
    cdef const unsigned char[::1] ending
    cdef const double[::1] lift, emission, entry, phi, r
    cdef const double[:, ::1] psi
    cdef Py_ssize_t n_states, n_nodes, used
    cdef double reach, trim
    # Per visit: b is beta[at + state * size + place in the window] * exp(scale).
    cdef Py_ssize_t[:, ::1] windows
    cdef Py_ssize_t[::1] at, size, pending
    cdef double[::1] beta, scale, norm, onward, offset, scratch, totals
    cdef unsigned char[::1] wide
    cdef unsigned char[:, ::1] is_open  # by visit and state: b is not all 0
    cdef readonly object loglike

    def __init__(self, visits, nodes, Steps steps, successors, lift, emission, entry, phi, psi, r):
        self.station, self.following, self.ending = visits.station, visits.following, visits.ending
        self.entry_begin, self.entry_visits = visits.entry_begin, visits.entry_visits
        self.begin, self.width = nodes.begin, nodes.width
        self.steps, self.successors = steps, successors
        self.lift, self.emission, self.entry = lift, emission, entry
        self.phi, self.psi, self.r = phi, psi, r
        self.n_states, self.n_nodes = len(successors), len(nodes.z)
        self.reach, self.trim = nodes.reach, exp(-nodes.reach ** 2 / 2 - 2)
        cdef Py_ssize_t v, i, n_visits = len(visits.station)
        cdef Py_ssize_t n_records = len(visits.entry_begin) - 1
        self.windows = np.zeros((n_visits, 5), np.intp)
        self.at, self.size, self.pending = np.zeros((3, n_visits), np.intp)
        self.scale, self.norm, self.onward, self.offset = np.zeros((4, n_visits))
        self.wide = np.full(n_visits, not steps.is_cut, np.uint8)
        self.is_open = np.zeros((n_visits, self.n_states), np.uint8)
        self.beta = np.empty(2 * nodes.visited * self.n_states + 1)  # a visit may be redone once
        self.scratch = np.empty(nodes.most * self.n_states)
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

    cdef inline Window *window(self, Py_ssize_t v) noexcept nogil:
        return <Window *> &self.windows[v, 0]

    cdef inline bint is_exact(self, Py_ssize_t s) noexcept nogil:
        return self.begin[s + 1] == self.begin[s] + 1

    cdef inline Py_ssize_t node(self, Py_ssize_t v, Py_ssize_t place) noexcept nogil:
        cdef const Window *w = self.window(v)
        cdef Py_ssize_t row = w.row_low + place // (w.high - w.low)
        cdef Py_ssize_t column = w.low + place % (w.high - w.low)
        return self.begin[w.station] + row * self.width[w.station] + column

    cdef inline double death(self, Py_ssize_t v, Py_ssize_t c) noexcept nogil:
        if self.ending[v] == MET_AGAIN:
            return 0
        return (1 - self.phi[c]) * (self.r[c] if self.ending[v] == FOUND_DEAD else 1 - self.r[c])

    cdef inline Py_ssize_t row_of_death(self, Py_ssize_t v) noexcept nogil:
        return RECOVERED if self.ending[v] == FOUND_DEAD else UNREPORTED

    cdef inline double reach_of(self, Py_ssize_t v) noexcept nogil:
        return INFINITY if self.offset[v] else FAR if self.wide[v] else self.reach

    cdef inline bint row_may_reach(self, Py_ssize_t v, Py_ssize_t c) noexcept nogil:
        return self.steps.row_may_reach(c, self.window(self.following[v]), self.reach_of(v))

    cdef inline bint aim(self, Py_ssize_t v, Py_ssize_t c) noexcept nogil:
        if self.ending[v] == FOUND_DEAD:
            return False
        return self.steps.aim(c, self.window(self.following[v]), self.reach_of(v), self.offset[v])

    cdef inline Py_ssize_t target(
        self, Py_ssize_t v, Py_ssize_t h, Py_ssize_t c, Py_ssize_t j
    ) noexcept nogil:
        """Where the values after the j-th move begin, or -1 if that move leads nowhere."""
        cdef Py_ssize_t n = self.following[v], state = self.successors[h] + j
        if self.is_open[n, state] and self.psi[c, j] > 0:
            return self.at[n] + state * self.size[n]
        return -1

    cdef inline double after(
        self, Py_ssize_t v, Py_ssize_t h, Py_ssize_t c, double onward, double *overlap
    ) noexcept nogil:
        """The bracket of the equation above."""
        cdef Py_ssize_t j, at
        cdef double total = 0, pulled
        if self.following[v] < 0 or not self.emission[c] > 0:
            return self.following[v] < 0
        for j in range(self.psi.shape[1] if self.aim(v, c) else 0):
            at = self.target(v, h, c, j)
            if at >= 0:
                pulled = self.steps.pull(&self.beta[at])
                overlap[0] = max(overlap[0], pulled * self.emission[c])
                total += self.psi[c, j] * pulled
        return total * self.phi[c] * self.steps.peak[c] * onward + self.death(v, c)

    cdef double step_back(self, Py_ssize_t v) noexcept nogil:
        """Returns how far this visit's steps overlap with what follows; about 1 is full."""
        cdef Py_ssize_t s = self.station[v], n = self.following[v], h, g, c, row
        cdef Py_ssize_t first = self.begin[s], count = self.begin[s + 1] - first
        cdef Py_ssize_t width = self.width[s]
        cdef double *out
        cdef double scale = 0, onward = 1, overlap = 0, largest = 0, least = INFINITY
        cdef bint dies = False
        for h in range(self.n_states if n >= 0 else 0):
            for c in range(h * self.n_nodes + first, h * self.n_nodes + first + count):
                if self.emission[c] > 0:
                    dies |= self.death(v, c) > 0
                    if count == 1 and self.is_exact(self.station[n]):
                        least = min(least, -self.steps.log_shape(c, self.begin[self.station[n]]))
                if dies or self.ending[v] == MET_AGAIN and count > 1:
                    break
        if n >= 0 and self.ending[v] != FOUND_DEAD:
            # Between two exact values, the exponent goes into the scale.
            self.offset[v] = least if least < INFINITY else 0
            scale = self.scale[n] - self.offset[v]
        if dies:
            scale, onward = 0, exp(scale)
        for h in range(self.n_states):
            for row in range(count // width):
                c = h * self.n_nodes + first + row * width
                out = &self.scratch[h * count + row * width]
                if self.ending[v] == MET_AGAIN and n >= 0 and not self.row_may_reach(v, c):
                    memset(out, 0, width * sizeof(double))
                    continue
                for g in range(width):
                    out[g] = self.emission[c + g] * self.after(v, h, c + g, onward, &overlap)
                    largest = max(largest, out[g])
        self.norm[v], self.onward[v] = 1 / largest if largest > 1e-300 else 0, onward
        self.scale[v] = scale + log(largest) + self.lift[s] if largest > 1e-300 else -INFINITY
        self.keep(v, -1 if self.wide[v] or dies or not self.norm[v] else self.trim * largest)
        return 1 if dies or n < 0 else overlap

    cdef void keep(self, Py_ssize_t v, double least) noexcept nogil:
        """Stores the scratch values, in the smallest window that holds all those above `least`."""
        cdef Py_ssize_t s = self.station[v], width = self.width[s], h, i, j
        cdef Py_ssize_t count = self.begin[s + 1] - self.begin[s], n_rows = count // width
        cdef Window *w = self.window(v)
        cdef const double *row
        w[0] = Window(s, 0, n_rows, 0, width)
        if least >= 0:
            w[0] = Window(s, n_rows, 0, width, 0)
            for i in range(self.n_states * n_rows):
                row = &self.scratch[i * width]
                for j in range(width):
                    if row[j] > least:
                        w.row_low = min(w.row_low, i % n_rows)
                        w.row_high = max(w.row_high, i % n_rows + 1)
                        w.low, w.high = min(w.low, j), max(w.high, j + 1)
            if w.low >= w.high:  # nothing is finite
                w[0] = Window(s, 0, n_rows, 0, width)
        self.at[v], self.size[v] = self.used, (w.row_high - w.row_low) * (w.high - w.low)
        for h in range(self.n_states):
            self.is_open[v, h] = False
            for i in range(w.row_low, w.row_high):
                row = &self.scratch[h * count + i * width]
                for j in range(w.low, w.high):
                    self.beta[self.used] = row[j] * self.norm[v]
                    self.is_open[v, h] |= row[j] != 0
                    self.used += 1

    cdef void widen(self, Py_ssize_t v) noexcept nogil:
        """Redo the chain from here to the next exact value, or to the last encounter."""
        cdef Py_ssize_t count = 0
        while v >= 0 and not self.wide[v]:
            self.wide[v], self.pending[count] = True, v
            count += 1
            v = self.following[v]
            if v >= 0 and (self.ending[v] != MET_AGAIN or self.is_exact(self.station[v])):
                break
        while count:
            count -= 1
            self.step_back(self.pending[count])

    cdef inline Py_ssize_t cell(self, Py_ssize_t v, Py_ssize_t place) noexcept nogil:
        """Of a place among all of a visit's values."""
        return place // self.size[v] * self.n_nodes + self.node(v, place % self.size[v])

    cdef double enter(self, Py_ssize_t i) noexcept nogil:
        """Sets a record's log-likelihood. Returns its share of the most that it could be."""
        cdef Py_ssize_t k, v, place, h, g
        cdef double top = -INFINITY, total = 0, bound = 0, share, peak
        for k in range(self.entry_begin[i], self.entry_begin[i + 1]):
            top = max(top, self.scale[self.entry_visits[k]])
        self.totals[i] = top
        if top == -INFINITY:
            return 1
        for k in range(self.entry_begin[i], self.entry_begin[i + 1]):
            v, peak = self.entry_visits[k], 0
            share = exp(self.scale[v] - top)
            for place in range(self.n_states * self.size[v]):
                total += share * self.entry[self.cell(v, place)] * self.beta[self.at[v] + place]
            for h in range(self.n_states if self.ending[v] == MET_AGAIN else 0):
                for g in range(self.begin[self.station[v]], self.begin[self.station[v] + 1]):
                    peak = max(peak, self.entry[h * self.n_nodes + g])
            bound += share * peak
        self.totals[i] = top + log(total)
        return total / bound if bound > 0 else 1

    def no_counts(self):
        n_cells = self.n_states * self.n_nodes
        counts = np.zeros((MOMENTS + self.steps.n_moments, n_cells))
        return counts, np.zeros((n_cells, self.psi.shape[1]))

    def expect(self, const double[::1] weights):
        """Per cell: the expected counts, with the steps' moments; and the numbers of each move."""
        result = self.no_counts()
        cdef double[:, ::1] counts = result[0], moves = result[1]
        cdef double[::1] flow = np.zeros(self.used + 1)  # the expected number there is flow * beta
        cdef Py_ssize_t i, k, v, place, c
        cdef double share
        with nogil:
            for i in range(weights.shape[0]):
                if weights[i] == 0 or not self.totals[i] > -INFINITY:
                    continue
                for k in range(self.entry_begin[i], self.entry_begin[i + 1]):
                    v = self.entry_visits[k]
                    share = weights[i] * exp(self.scale[v] - self.totals[i])
                    for place in range(self.n_states * self.size[v]):
                        c = self.cell(v, place)
                        flow[self.at[v] + place] += share * self.entry[c]
                        counts[ENTERED, c] += share * self.entry[c] * self.beta[self.at[v] + place]
            for v in range(self.station.shape[0] - 1, -1, -1):
                self.step_forward(v, &flow[0], counts, moves)
        return result

    cdef void step_forward(
        self, Py_ssize_t v, double *flows, double[:, ::1] counts, double[:, ::1] moves
    ) noexcept nogil:
        cdef Py_ssize_t place, c, j, at, n_places = self.n_states * self.size[v]
        cdef const double *flow = flows + self.at[v]
        cdef const double *beta = &self.beta[self.at[v]]
        cdef double least = 0, share, moved
        for place in range(n_places):
            least += NEGLIGIBLE * fabs(flow[place] * beta[place])
        for place in range(n_places):
            if not fabs(flow[place] * beta[place]) > least:
                continue
            c = self.cell(v, place)
            counts[PRESENT, c] += flow[place] * beta[place]
            if self.following[v] < 0:
                continue
            share = flow[place] * self.emission[c] * self.norm[v]
            counts[self.row_of_death(v), c] += share * self.death(v, c)
            share *= self.phi[c] * self.steps.peak[c] * self.onward[v]
            for j in range(self.psi.shape[1] if self.aim(v, c) else 0):
                at = self.target(v, place // self.size[v], c, j)
                if at >= 0:
                    moved = self.steps.push(
                        &self.beta[at], share * self.psi[c, j], flows + at,
                        &counts[MOMENTS, c], counts.shape[1],
                    )
                    moves[c, j] += moved
                    counts[SURVIVED, c] += moved

    def draw(self, const Py_ssize_t[::1] records, const double[:, ::1] uniforms):
        """A random path for each of `records`: its counts as in `expect`, and its cells in order
        from its entry, then -1. `uniforms` has a column per time, and one more."""
        result = self.no_counts()
        paths = np.full((records.shape[0], uniforms.shape[1]), -1, np.intp)
        cdef double[:, ::1] counts = result[0], moves = result[1]
        cdef Py_ssize_t[:, ::1] path = paths
        cdef Py_ssize_t d, k, v, place, c
        with nogil:
            for d in range(records.shape[0]):
                place = self.draw_entry(records[d], uniforms[d, 0], &v)
                for k in range(uniforms.shape[1] - 1):
                    if place < 0:
                        break
                    path[d, k] = c = self.cell(v, place)
                    counts[ENTERED, c] += k == 0
                    counts[PRESENT, c] += 1
                    if self.following[v] < 0:
                        break
                    place = self.draw_step(v, place, uniforms[d, k + 1], counts, moves)
                    v = self.following[v]
        return result, paths

    cdef Py_ssize_t draw_entry(self, Py_ssize_t i, double left, Py_ssize_t *visit) noexcept nogil:
        cdef Py_ssize_t k, v, place, chosen = -1
        cdef double share, chance
        for k in range(self.entry_begin[i], self.entry_begin[i + 1]):
            v = self.entry_visits[k]
            share = exp(self.scale[v] - self.totals[i])
            for place in range(self.n_states * self.size[v]):
                chance = share * self.entry[self.cell(v, place)] * self.beta[self.at[v] + place]
                if chance > 0:
                    visit[0], chosen, left = v, place, left - chance
                    if left < 0:
                        return chosen
        return chosen

    cdef Py_ssize_t draw_step(
        self, Py_ssize_t v, Py_ssize_t place, double left,
        double[:, ::1] counts, double[:, ::1] moves,
    ) noexcept nogil:
        """Counts one step. Returns its place among the next visit's values, or -1 for death."""
        cdef Py_ssize_t c = self.cell(v, place), n = self.following[v], j, k, at, i
        cdef Py_ssize_t move = 0, chosen = -1
        cdef double share = self.emission[c] * self.norm[v] / self.beta[self.at[v] + place], chance
        cdef Run run
        left -= share * self.death(v, c)
        share *= self.phi[c] * self.steps.peak[c] * self.onward[v]
        for j in range(self.psi.shape[1] if left >= 0 and self.aim(v, c) else 0):
            at = self.target(v, place // self.size[v], c, j)
            for k in range(self.steps.n_runs if at >= 0 else 0):
                run = self.steps.runs[k]
                for i in range(run.count):
                    chance = self.steps.values[run.start + i] * self.beta[at + run.place + i]
                    chance *= share * self.psi[c, j]
                    if chance > 0 and left >= 0:
                        move, chosen, left = j, at + run.place + i - self.at[n], left - chance
        if chosen < 0:
            counts[self.row_of_death(v), c] += 1
            return -1
        counts[SURVIVED, c] += 1
        moves[c, move] += 1
        at = self.node(n, chosen % self.size[n])
        self.steps.count_step(at, &counts[MOMENTS, c], counts.shape[1])
        return chosen
