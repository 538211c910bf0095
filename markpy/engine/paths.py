"""How hidden paths are weighed or drawn, and the chances by which new lives are."""

from enum import IntEnum

import numpy as np
from numpy.random import Generator

from markpy.errors import MarkpyError

_MOST_PATHS = 10**7


class Mode(IntEnum):
    """As in markpy/_cython/choice.pxd."""

    EXPECT = 0
    DRAW = 1
    BEST = 2


class Fate:
    """The model's own chances."""

    def survival(self, chance: np.ndarray, t: int) -> np.ndarray:
        return chance

    def capture(self, chance: np.ndarray, t: int, seen_before: np.ndarray) -> np.ndarray:
        return chance

    def recovery(self, chance: np.ndarray) -> np.ndarray:
        return chance

    def choice(self, chances: np.ndarray) -> np.ndarray:
        """(animals, options): in proportion to which each animal enters or moves."""
        return chances


class EvenFate(Fate):
    """Makes every possible history about as likely as another, even in a long study.

    What the model makes certain or impossible stays so.
    """

    def __init__(self, animals: int, moves_on: np.ndarray, random: Generator) -> None:
        """`moves_on` says, per occasion, whether time passes before the next."""
        self.intervals_left = moves_on[::-1].cumsum()[::-1]
        self.catchability = random.uniform(0.2, 0.9, animals)
        self.is_shy = random.random(animals) < 0.3

    def survival(self, chance: np.ndarray, t: int) -> np.ndarray:
        """Deaths are spread evenly over the intervals, and a third of the animals outlive them."""
        dying = 1 / (self.intervals_left[t] + self.intervals_left[0] / 2 + 0.5)
        return _unless_settled(chance, 1 - dying)

    def capture(self, chance: np.ndarray, t: int, seen_before: np.ndarray) -> np.ndarray:
        """A shy animal's next capture is spread evenly over the occasions that are left."""
        waiting = 1 / (len(self.intervals_left) - t + 1)
        even = np.where(self.is_shy & ~seen_before, waiting, self.catchability)
        return _unless_settled(chance, even)

    def recovery(self, chance: np.ndarray) -> np.ndarray:
        return _unless_settled(chance, 0.5)

    def choice(self, chances: np.ndarray) -> np.ndarray:
        return 1.0 * (chances > 0)


def _unless_settled(chance: np.ndarray, even: np.ndarray | float) -> np.ndarray:
    return np.where((chance == 0) | (chance == 1), chance, even)


def whole_animals(weights: np.ndarray) -> np.ndarray:
    if (np.abs(weights - weights.round()) > 1e-9).any():
        raise MarkpyError("Paths are drawn for whole animals. Round the frequencies first.")
    if weights.sum() > _MOST_PATHS:
        raise MarkpyError(f"{weights.sum():,.0f} paths are too many to draw. Use another method.")
    return np.asarray(weights.round().astype(int))


def repeated(weights: np.ndarray) -> np.ndarray:
    """Each record's number, once for each of its animals."""
    return np.repeat(np.arange(len(weights)), whole_animals(weights))


def pick(chances: np.ndarray, random: Generator) -> np.ndarray:
    """A column for each row, in proportion to that row's entries."""
    ends = chances.cumsum(axis=1)
    return np.asarray((random.random((len(ends), 1)) * ends[:, -1:] >= ends[:, :-1]).sum(axis=1))
