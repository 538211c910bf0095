"""The BFGS method, with a line search for Wolfe's conditions (Nocedal and Wright 2006, ch. 6).

SciPy's optimisers take longer to import than most models take to fit, and NumPy spends longer on a
step of a small model than its likelihood does.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, isfinite

from markpy._cython.bell cimport lanes_dot

cdef double LONGEST_STEP = 3  # in coordinates
cdef double ENOUGH_GAIN = 1e-4, STILL_STEEP = 0.9  # Wolfe's two constants
cdef int TRIALS = 20


@cython.final
cdef class Bfgs:
    """An ascent from a point, where `scaling @ scaling.T` stands for the inverse curvature.

    `at` gives the point at any coordinates, with its `x`, `loglike` and `score`.
    """

    cdef object at, here
    cdef readonly object best  # the highest point so far
    cdef double highest
    cdef const double[:, ::1] axes
    cdef double[:, ::1] inverse
    cdef double[::1] score, direction, step_taken, change, turned

    def __init__(self, at, origin, scaling):
        self.at, self.here, self.best, self.highest = at, origin, origin, origin.loglike
        self.axes, self.inverse = np.ascontiguousarray(scaling.T), scaling @ scaling.T
        vectors = np.tile(origin.score, (5, 1))
        self.score, self.direction, self.step_taken, self.change, self.turned = vectors

    @property
    def slope(self):
        """The largest score along the columns of `scaling`."""
        cdef Py_ssize_t axis
        cdef double largest = 0
        for axis in range(self.axes.shape[0]):
            largest = max(largest, fabs(dot(self.axes[axis], self.score)))
        return largest

    def step(self):
        """Returns whether any step gained anything."""
        cdef Py_ssize_t at
        multiply(self.inverse, self.score, self.direction)
        reached, length = self.line_search()
        if reached is None:
            return False
        cdef const double[::1] score = reached.score
        for at in range(score.shape[0]):
            self.step_taken[at] = <double> length * self.direction[at]
            self.change[at], self.score[at] = self.score[at] - score[at], score[at]
        update(self.inverse, self.step_taken, self.change, self.turned)
        self.here = reached
        return True

    cdef tuple line_search(self):
        """The point reached along `direction`, or None; and the length of the step to it."""
        cdef double rise = dot(self.score, self.direction), start = self.here.loglike
        cdef double longest = LONGEST_STEP / max(largest_of(self.direction), 1e-300)
        cdef double length = min(1.0, longest), best_length = 0, best_gain = 0, gain, share
        best = None
        for _ in range(TRIALS):
            trial = self.tried(length)
            gain = <double> trial.loglike - start
            if gain >= (ENOUGH_GAIN * length * rise if best is None else best_gain):
                best, best_length, best_gain = trial, length, gain
                if dot(trial.score, self.direction) < STILL_STEEP * rise or length >= longest:
                    break
                length = min(4 * length, longest)
            elif best is not None or not length * rise > 1e-12:
                break
            else:  # to the top of the parabola through what is known
                share = 0.5 / (1 - gain / (length * rise)) if isfinite(gain) else 0.25
                longest = length = length * min(max(share, 0.1), 0.5)
        return best, best_length

    cdef object tried(self, double length):
        x = self.here.x.copy()
        cdef double[::1] moved = x
        cdef Py_ssize_t at
        for at in range(moved.shape[0]):
            moved[at] += length * self.direction[at]
        point = self.at(x)
        if self.highest < <double> point.loglike < INFINITY:
            self.best, self.highest = point, point.loglike
        return point


def update_inverse(inverse, step, change):
    """As after a step of the ascent. `change` is the score before it, less the score after it."""
    update(inverse, step, change, np.empty(len(step)))


cdef void update(
    double[:, ::1] inverse, const double[::1] step, const double[::1] change, double[::1] turned
) noexcept:
    """It is left out if the step shows no downward bend."""
    cdef Py_ssize_t row, column, size = step.shape[0]
    cdef double bend = dot(step, change)
    if not bend > 0:
        return
    multiply(inverse, change, turned)
    cdef double stretch = dot(turned, change)
    for row in range(size):
        turned[row] = ((1 + stretch / bend) / 2 * step[row] - turned[row]) / bend
    for row in range(size):
        for column in range(size):
            inverse[row, column] += step[row] * turned[column] + turned[row] * step[column]


cdef inline double dot(const double[::1] one, const double[::1] other) noexcept:
    return lanes_dot(&one[0], &other[0], one.shape[0]) if one.shape[0] else 0


cdef void multiply(const double[:, ::1] matrix, const double[::1] vector, double[::1] out) noexcept:
    cdef Py_ssize_t row
    for row in range(matrix.shape[0]):
        out[row] = lanes_dot(&matrix[row, 0], &vector[0], vector.shape[0])


cdef double largest_of(const double[::1] values) noexcept:
    cdef Py_ssize_t at
    cdef double largest = 0
    for at in range(values.shape[0]):
        largest = max(largest, fabs(values[at]))
    return largest
