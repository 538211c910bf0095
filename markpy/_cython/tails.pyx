"""The chance that an animal released now is ever caught again, and its E-step.

Time is cut into pieces, each with a baseline cumulative hazard of death and of capture. An animal
multiplies those by two factors of its own. The recursion runs on a grid of such factors, and each
point asked for is a weighted sum over that grid.
"""

import numpy as np

cimport cython
from libc.math cimport expm1


cdef struct Piece:
    # Of being caught within it, the derivatives of that by the two hazards, and of passing it.
    double caught, by_death, by_capture, passes


cdef inline Piece piece(
    double death, double capture, double dies, double taken, bint jumps
) noexcept nogil:
    """`dies` and `taken` are the chances that each hazard would give alone."""
    cdef double passes = (1 - dies) * (1 - taken), total = death + capture, share, slope
    if jumps:  # death acts first, and capture at the piece's end
        return Piece((1 - dies) * taken, -(1 - dies) * taken, passes, passes)
    if total < 1e-5:
        share, slope = 1 - total / 2 + total * total / 6, total / 3 - 0.5
    else:
        share = (dies + taken - dies * taken) / total
        slope = (passes - share) / total
    return Piece(capture * share, capture * slope, share + capture * slope, passes)


@cython.final
cdef class Tails:
    """
    Parameters
    ----------
    death, capture : (pieces,) the baselines
    jumps : whether captures happen only at the pieces' ends
    first, second : the grid's factors for death and for capture
    at : (points,) the piece at whose start each is released
    by_first, by_second : (points, factors) each point's weights
    """

    cdef const double[::1] death, capture, first, second
    cdef const Py_ssize_t[::1] at
    cdef const double[:, ::1] by_first, by_second, taken
    cdef double[:, :, ::1] table  # (pieces + 1, 3, second): the chance, and by each log factor
    cdef double[::1] dies
    cdef bint jumps

    def __init__(self, death, capture, jumps, first, second, at, by_first, by_second):
        self.death, self.capture, self.jumps = death, capture, jumps
        self.first, self.second, self.at = first, second, at
        self.by_first, self.by_second = by_first, by_second
        self.taken = -np.expm1(-np.outer(capture, second))
        self.table, self.dies = np.zeros((len(death) + 1, 3, len(second))), np.empty(len(death))

    cdef void backward(self, Py_ssize_t i) noexcept nogil:
        cdef Py_ssize_t t, j, size = self.second.shape[0]
        cdef double death, capture, later
        cdef double *now  # this piece's three rows of the table, and then the next one's
        cdef Piece step
        for t in range(self.death.shape[0] - 1, -1, -1):
            death, now = self.first[i] * self.death[t], &self.table[t, 0, 0]
            self.dies[t] = -expm1(-death)
            for j in range(size):
                capture = self.second[j] * self.capture[t]
                step = piece(death, capture, self.dies[t], self.taken[t, j], self.jumps)
                later = step.passes * now[3 * size + j]
                now[j] = step.caught + later
                now[size + j] = death * (step.by_death - later) + step.passes * now[4 * size + j]
                now[2 * size + j] = (
                    capture * (step.by_capture - later) + step.passes * now[5 * size + j]
                )

    def chances(self):
        """(3, points): each chance, and its derivatives by the logarithms of the two factors."""
        result = np.zeros((self.at.shape[0], 3))
        cdef double[:, ::1] out = result
        cdef Py_ssize_t i, j, p, size = self.second.shape[0]
        cdef const double *row
        cdef const double *weights
        cdef double chance, by_death, by_capture
        with nogil:
            for i in range(self.first.shape[0]):
                self.backward(i)
                for p in range(self.at.shape[0]):
                    if self.by_first[p, i] == 0:
                        continue
                    row, weights = &self.table[self.at[p], 0, 0], &self.by_second[p, 0]
                    chance = by_death = by_capture = 0
                    for j in range(size):
                        chance += weights[j] * row[j]
                        by_death += weights[j] * row[size + j]
                        by_capture += weights[j] * row[2 * size + j]
                    out[p, 0] += self.by_first[p, i] * chance
                    out[p, 1] += self.by_first[p, i] * by_death
                    out[p, 2] += self.by_first[p, i] * by_capture
        return result.T

    def slopes(self, const double[::1] weights):
        """(3, pieces): derivatives of the chances' weighted sum by the two baselines, and by a
        capture hazard that no factor multiplies."""
        result = np.zeros((3, self.death.shape[0]))
        cdef double[:, ::1] out = result
        cdef Py_ssize_t i, j, p, t, size = self.second.shape[0]
        cdef double[:, ::1] joining = np.empty((self.death.shape[0] + 1, size))
        cdef double[::1] flow = np.empty(size)
        cdef double weight, death, capture, later, by_death, by_capture, by_plain_capture
        cdef Piece step
        with nogil:
            for i in range(self.first.shape[0]):
                if self.first.shape[0] > 1:  # else the table is still there from `chances`
                    self.backward(i)
                joining[:, :] = 0
                flow[:] = 0
                for p in range(self.at.shape[0]):
                    weight = weights[p] * self.by_first[p, i]
                    for j in range(size if weight != 0 else 0):
                        joining[self.at[p], j] += weight * self.by_second[p, j]
                for t in range(self.death.shape[0]):
                    death = self.first[i] * self.death[t]
                    by_death = by_capture = by_plain_capture = 0
                    for j in range(size):
                        weight = flow[j] + joining[t, j]
                        capture = self.second[j] * self.capture[t]
                        step = piece(death, capture, self.dies[t], self.taken[t, j], self.jumps)
                        later = step.passes * self.table[t + 1, 0, j]
                        by_death += weight * (step.by_death - later)
                        by_capture += weight * (step.by_capture - later) * self.second[j]
                        by_plain_capture += weight * (step.by_capture - later)
                        flow[j] = weight * step.passes
                    out[0, t] += by_death * self.first[i]
                    out[1, t] += by_capture
                    out[2, t] += by_plain_capture
        return result


def barycentric(const double[::1] points, const double[::1] nodes, const double[::1] signs):
    """(points, nodes): the weights of the polynomial through the nodes."""
    result = np.empty((points.shape[0], nodes.shape[0]))
    cdef double[:, ::1] weights = result
    cdef Py_ssize_t p, j
    cdef double total, gap
    with nogil:
        for p in range(points.shape[0]):
            total = 0
            for j in range(nodes.shape[0]):
                gap = points[p] - nodes[j]
                weights[p, j] = signs[j] / (gap if gap != 0 else 1e-100)
                total += weights[p, j]
            total = 1 / total
            for j in range(nodes.shape[0]):
                weights[p, j] *= total
    return result
