"""Looks for the highest maximum, from seeded starts if a fit shows signs of several."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from markpy.inference.maximising.newton import Maximum, finish
from markpy.inference.objective import Objective, Point

SAME_MAXIMUM = 1e-3  # in log-likelihood
# Most of a climb is spent on its last digits. A restart gets them only if it may be the best.
_ROUGH_GAIN, _NEARLY = 3e-3, 0.03
Ascent = Callable[[Objective, np.ndarray, float], Point]  # as `climb`


class Effort(NamedTuple):
    """How many restarts a model gets when the user names no number."""

    always: int = 0
    on_signs: int = 2  # after a fit that has an estimate on a boundary, or did not converge
    for_edges: int = 8  # or one for each such estimate, up to this many
    patience: int = 8  # once starts have disagreed: this many in a row must find nothing higher
    most: int = 40

    @classmethod
    def with_states(cls, is_latent: bool) -> "Effort":
        """A multistate likelihood often has several maxima, above all if a state is never seen."""
        return cls(always=12 if is_latent else 0, on_signs=12, for_edges=12, patience=12, most=60)


class Optimum(NamedTuple):
    maximum: Maximum
    n_starts: int
    n_agreed: int


class Search:
    best: Point

    def __init__(self, objective: Objective, ascend: Ascent, random: Generator) -> None:
        self.objective, self.ascend, self.random = objective, ascend, random
        self.heights: list[float] = []
        self.since_gain = 0

    def run(self, start: np.ndarray, restarts: int | None, effort: Effort) -> Optimum:
        self.try_from(start)
        if restarts is not None:
            for _ in range(restarts):
                self.restart()
            maximum = self.finish()
        else:
            # Each boundary may hide another maximum, as sparse data with many of them often do.
            n_edges = self.n_edges()
            least = max(effort.on_signs, min(n_edges, effort.for_edges)) if n_edges else 0
            self.restart_until_agreed(least, effort)
            maximum = self.finish()
            if not maximum.converged:
                self.restart_until_agreed(len(self.heights) + effort.on_signs, effort)
                maximum = self.finish()
        agreed = np.sum(np.array(self.heights) > maximum.point.loglike - SAME_MAXIMUM)
        return Optimum(maximum, len(self.heights), max(int(agreed), 1))

    def try_from(self, start: np.ndarray) -> None:
        point = self.ascend(self.objective, start, _ROUGH_GAIN if self.heights else 0.0)
        for finer in (_ROUGH_GAIN / 30, _ROUGH_GAIN / 1000):
            if self.heights and _is_unclear(point.loglike - self.best.loglike):
                point = self.ascend(self.objective, point.x, finer)
        self.since_gain += 1
        if not self.heights or point.loglike > self.best.loglike + SAME_MAXIMUM:
            point = self.ascend(self.objective, point.x, 0.0) if self.heights else point
            self.best = point = self._off_false_boundaries(point)
            self.since_gain = 0
        self.heights.append(point.loglike)

    def restart(self) -> None:
        """Starts take turns: afresh around the centre, and from a jolt to the best so far."""
        objective, size = self.objective, len(self.objective.centre)
        if len(self.heights) % 2:
            start = objective.centre + self.random.normal(0, 1.0, size)
        else:
            start = objective.pulled_back(self.best, 1.0) + self.random.normal(0, 0.7, size)
        self.try_from(objective.possible(start))

    def restart_until_agreed(self, least: int, effort: Effort) -> None:
        while len(self.heights) <= effort.most:
            disagreed = min(self.heights) < self.best.loglike - SAME_MAXIMUM
            enough = len(self.heights) > max(least, effort.always)
            if enough and not (disagreed and self.since_gain < effort.patience):
                break
            self.restart()

    def n_edges(self) -> int:
        pinned = self.objective.unpinned(self.best.x)[1]
        return int(pinned.shape[1] + self.best.exhausted.shape[1])

    def finish(self) -> Maximum:
        maximum = finish(self.objective, self.best)
        self.best = maximum.point
        return maximum

    def _off_false_boundaries(self, point: Point) -> Point:
        """Far out, a link is flat even where the likelihood rises inward. Look from nearer in."""
        for _ in range(5):
            if not point.exhausted.size:
                break
            start = self.objective.possible(self.objective.pulled_back(point, 3.0))
            again = self.ascend(self.objective, start, _ROUGH_GAIN / 30)
            if again.loglike < point.loglike + 1e-5:
                break
            point = self.ascend(self.objective, again.x, 0.0)
        return point


def _is_unclear(gain: float) -> bool:
    """A rough climb that ends just below the best may only have stopped short of it."""
    return -_NEARLY < gain < -SAME_MAXIMUM
