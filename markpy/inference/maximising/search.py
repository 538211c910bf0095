"""Looks for the highest maximum, from seeded starts if a fit shows signs of several."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from markpy.inference.maximising.newton import Maximum, finish
from markpy.inference.objective import EXHAUSTED, Objective, Point

SAME_MAXIMUM = 1e-3  # in log-likelihood
Ascent = Callable[[Objective, np.ndarray], Point]


@dataclass(frozen=True)
class Effort:
    """How many restarts a model gets when the user names no number."""

    always: int = 0
    on_signs: int = 2  # after a fit that has an estimate on a boundary, or did not converge
    patience: int = 8  # once starts have disagreed: this many in a row must find nothing higher
    most: int = 40


@dataclass(frozen=True, eq=False)
class Optimum:
    maximum: Maximum
    n_starts: int
    n_agreed: int


def search(
    objective: Objective,
    ascend: Ascent,
    starts: Sequence[np.ndarray],
    restarts: int | None,
    effort: Effort,
    random: np.random.Generator,
) -> Optimum:
    """Ascend from each of `starts`, then restart."""
    searcher = _Searcher(objective, ascend, random)
    for start in starts:
        searcher.try_from(start)
    if restarts is not None:
        for _ in range(restarts):
            searcher.restart()
        maximum = searcher.finish()
    else:
        # Each boundary may hide another maximum, as sparse data with many of them often do.
        n_edges = searcher.n_edges()
        least = max(effort.on_signs, min(n_edges, effort.patience)) if n_edges else 0
        searcher.restart_until_agreed(least, effort)
        maximum = searcher.finish()
        if not maximum.converged:
            searcher.restart_until_agreed(len(searcher.heights) + effort.on_signs, effort)
            maximum = searcher.finish()
    agreed = np.sum(np.array(searcher.heights) > maximum.point.loglike - SAME_MAXIMUM)
    return Optimum(maximum, len(searcher.heights), max(int(agreed), 1))


class _Searcher:
    best: Point

    def __init__(self, objective: Objective, ascend: Ascent, random: np.random.Generator) -> None:
        self.objective, self.ascend, self.random = objective, ascend, random
        self.heights: list[float] = []
        self.since_gain = 0

    def try_from(self, start: np.ndarray) -> None:
        point = self.ascend(self.objective, start)
        self.since_gain += 1
        if not self.heights or point.loglike > self.best.loglike + SAME_MAXIMUM:
            self.best = point = self._off_false_boundaries(point)
            self.since_gain = 0
        self.heights.append(point.loglike)

    def restart(self) -> None:
        """Starts take turns: afresh around the centre, and from a jolt to the best so far."""
        objective, size = self.objective, len(self.objective.centre)
        if len(self.heights) % 2:
            start = objective.centre + self.random.normal(0, 1.0, size)
        else:
            start = self._pulled_back(self.best, 1.0) + self.random.normal(0, 0.7, size)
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
        return int(pinned.shape[1] + _exhausted(self.best).shape[1])

    def finish(self) -> Maximum:
        maximum = finish(self.objective, self.best)
        self.best = maximum.point
        return maximum

    def _off_false_boundaries(self, point: Point) -> Point:
        """Far out, a link is flat even where the likelihood rises inward. Look from nearer in."""
        for _ in range(5):
            if not _exhausted(point).size:
                break
            again = self.ascend(
                self.objective, self.objective.possible(self._pulled_back(point, 3.0))
            )
            if again.loglike < point.loglike + 1e-5:
                break
            point = again
        return point

    def _pulled_back(self, point: Point, reach: float) -> np.ndarray:
        directions = _exhausted(point)
        distances = (point.x - self.objective.centre) @ directions
        return point.x - directions @ (distances - distances.clip(-reach, reach))


def _exhausted(point: Point) -> np.ndarray:
    sizes, directions = np.linalg.eigh(point.information)
    return directions[:, sizes < EXHAUSTED]
