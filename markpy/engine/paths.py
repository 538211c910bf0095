"""How a kernel treats the hidden paths: it weighs them all, draws one, or takes the best."""

from enum import IntEnum

import numpy as np

from markpy.errors import MarkpyError

_MOST_PATHS = 10**7


class Mode(IntEnum):
    """As in markpy/_cython/choice.pxd."""

    EXPECT = 0
    DRAW = 1
    BEST = 2


def whole_animals(weights: np.ndarray) -> np.ndarray:
    if (np.abs(weights - weights.round()) > 1e-9).any():
        raise MarkpyError("Paths are drawn for whole animals. Round the frequencies first.")
    if weights.sum() > _MOST_PATHS:
        raise MarkpyError(f"{weights.sum():,.0f} paths are too many to draw. Use another method.")
    return np.asarray(weights.round().astype(int))


def repeated(weights: np.ndarray) -> np.ndarray:
    """Each record's number, once for each of its animals."""
    return np.repeat(np.arange(len(weights)), whole_animals(weights))


def pick(chances: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """A column for each row, in proportion to that row's entries."""
    ends = chances.cumsum(axis=1)
    return np.asarray((random.random((len(ends), 1)) * ends[:, -1:] >= ends[:, :-1]).sum(axis=1))
