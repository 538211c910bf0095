"""The chances by which lives are drawn: the model's own, or even ones."""

import numpy as np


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

    def __init__(self, animals: int, moves_on: np.ndarray, random: np.random.Generator) -> None:
        """`moves_on` says, per occasion, whether time passes before the next."""
        self.intervals_left = moves_on[::-1].cumsum()[::-1]
        self.catchability = random.uniform(0.2, 0.9, animals)
        self.is_shy = random.random(animals) < 0.3

    def survival(self, chance: np.ndarray, t: int) -> np.ndarray:
        """Deaths are spread evenly over the intervals, and a third of the animals outlive them."""
        return _unless_settled(
            chance, 1 - 1 / (self.intervals_left[t] + self.intervals_left[0] / 2 + 0.5)
        )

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
