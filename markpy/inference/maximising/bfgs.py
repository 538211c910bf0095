"""The BFGS method, with a line search for Wolfe's conditions (Nocedal and Wright 2006, ch. 6).

SciPy's optimisers take longer to import than most models take to fit, and cannot bound a step in
other units than their own.
"""

from collections.abc import Callable, Iterator

import numpy as np

from markpy._cython.rows import largest_size, update_inverse

Loss = Callable[[np.ndarray], tuple[float, np.ndarray]]  # a value, and its gradient
_LONGEST_STEP = 3.0  # in coordinates
_ENOUGH_GAIN, _STILL_STEEP = 1e-4, 0.9
_TRIALS = 20


def descent(loss: Loss, slope: np.ndarray, scaling: np.ndarray) -> Iterator[np.ndarray]:
    """The gradient after each step, for as long as a step gains anything.

    At the start, 0, the loss is 0 and has this slope, and its curvature is taken as 1. `scaling`
    turns a step into coordinates.
    """
    at, value, inverse = np.zeros(len(slope)), 0.0, np.eye(len(slope))
    while True:
        direction = -inverse.dot(slope)
        longest = _LONGEST_STEP / max(largest_size(scaling.dot(direction)), 1e-300)
        searched = _line_search(loss, at, value, float(slope.dot(direction)), direction, longest)
        if searched is None:
            return
        step, value, later = searched
        update_inverse(inverse, step, later - slope)
        at, slope = at + step, later
        yield slope


def _line_search(
    loss: Loss, at: np.ndarray, value: float, fall: float, direction: np.ndarray, longest: float
) -> tuple[np.ndarray, float, np.ndarray] | None:
    """A step, with the loss and its gradient there; or None if no step gains anything."""
    length, best = min(1.0, longest), None
    for _ in range(_TRIALS):
        step = length * direction
        trial, slope = loss(at + step)
        if trial <= (value + _ENOUGH_GAIN * length * fall if best is None else best[1]):
            best = step, trial, slope
            if slope.dot(direction) > _STILL_STEEP * fall or length >= longest:
                break
            length = min(4 * length, longest)
        elif best is not None or not length * fall < -1e-12:
            break
        else:  # to the least of the parabola through what is known
            share = 0.5 / (1 - (trial - value) / (length * fall))
            longest = length = length * min(max(share, 0.1), 0.5)
    return best
