"""The BFGS method, with a line search for Wolfe's conditions (Nocedal and Wright 2006, ch. 6).

SciPy's optimisers take longer to import than most models take to fit, and cannot bound a step in
other units than their own.
"""

from collections.abc import Callable, Iterator

import numpy as np

Loss = Callable[[np.ndarray], tuple[float, np.ndarray]]  # a value, and its gradient
_LONGEST_STEP = 3.0  # in coordinates
_ENOUGH_GAIN, _STILL_STEEP = 1e-4, 0.9
_TRIALS = 20


def descent(loss: Loss, scaling: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
    """The loss and its gradient after each step, for as long as a step gains anything.

    It starts from 0, where the curvature is taken as 1. `scaling` turns a step into coordinates.
    """
    at, inverse = np.zeros(scaling.shape[1]), np.eye(scaling.shape[1])
    value, slope = loss(at)
    while True:
        direction = -inverse @ slope
        longest = _LONGEST_STEP / np.abs(scaling @ direction).max()
        searched = _line_search(loss, at, value, float(slope @ direction), direction, longest)
        if searched is None:
            return
        step, value, later = searched
        at, change, slope = at + step, later - slope, later
        yield value, slope
        if (bend := step @ change) > 0:
            turned = inverse @ change
            cross = (step / bend)[:, None] * ((1 + change @ turned / bend) / 2 * step - turned)
            inverse += cross + cross.T


def _line_search(
    loss: Loss, at: np.ndarray, value: float, fall: float, direction: np.ndarray, longest: float
) -> tuple[np.ndarray, float, np.ndarray] | None:
    """A step, with the loss and its gradient there; or None if no step gains anything."""
    length, best = min(1.0, longest), None
    for _ in range(_TRIALS):
        trial, slope = loss(at + length * direction)
        if trial <= (value + _ENOUGH_GAIN * length * fall if best is None else best[1]):
            best = length * direction, trial, slope
            if slope @ direction > _STILL_STEEP * fall or length >= longest:
                break
            length = min(4 * length, longest)
        elif best is not None or not length * fall < -1e-12:
            break
        else:  # to the least of the parabola through what is known
            share = 0.5 / (1 - (trial - value) / (length * fall))
            longest = length = length * min(max(share, 0.1), 0.5)
    return best
