"""The continuous-time likelihood and its derivatives, given the hazards."""

from typing import NamedTuple

import numpy as np

from markpy._cython.tails import Tails, barycentric
from markpy.models.hazards.spells import Segments

EXACT = 1e-9  # the error allowed in a chance of recapture
_MOST_NODES = 150


class Expected(NamedTuple):
    by_animal: np.ndarray  # the log-likelihood, less the terms for the moments of capture
    by_segment: np.ndarray  # (2, segments): derivatives by the log factors of death and capture
    by_piece: np.ndarray  # (2, pieces): derivatives by the two baselines
    at_risk: np.ndarray  # (pieces,) the expected number alive at each one's end
    exposure: np.ndarray  # (2, segments): the cumulative hazards


class Course:
    """Segments laid on a grid of times. Nothing after the grid's end can be seen."""

    def __init__(self, segments: Segments, times: np.ndarray, n_animals: int, jumps: bool) -> None:
        self.segments, self.times, self.n_animals, self.jumps = segments, times, n_animals, jumps
        self.size = size = len(times) - 1
        self.start, self.end = segments.places_on(times)
        unseen = ~segments.is_caught & segments.is_watched
        starts, ends = (np.flatnonzero(unseen & (at < size)) for at in (self.start, self.end))
        at = np.r_[self.start[starts], self.end[ends]]
        order = np.argsort(at, kind="stable")
        self.at, self.owner = at[order], np.r_[starts, ends][order]
        self.is_end = order >= len(starts)
        self.firsts = np.flatnonzero(np.r_[True, np.diff(segments.spell) != 0])

    def expect(
        self,
        baselines: np.ndarray,
        logs: np.ndarray,
        weights: np.ndarray,
        error: float = EXACT,
        spans: np.ndarray | None = None,
    ) -> Expected:
        """`baselines` is (2, pieces), `logs` (2, segments) and `weights` per animal.

        The grid of factors suits `spans`, which are by default `logs`. Holding it still keeps
        differences of the result smooth.
        """
        segments, owner, count = self.segments, self.owner, len(self.start)
        factors = np.exp(logs)
        factors[1] *= segments.is_watched
        totals = np.pad(baselines.cumsum(axis=1), ((0, 0), (1, 0)))
        exposure = factors * (totals[:, self.end] - totals[:, self.start])
        hazard = exposure.sum(axis=0)
        spans = logs if spans is None else spans
        first, by_first = _nodes(logs[0, owner], spans[0, owner], error)
        second, by_second = _nodes(logs[1, owner], spans[1, owner], error)
        death, capture = baselines
        tails = Tails(death, capture, self.jumps, first, second, self.at, by_first, by_second)
        chances = tails.chances()

        # A spell's chance of recapture sums over its segments: that from its start, less that from
        # its end.
        reached = np.exp(-self._before(hazard))
        signs = reached[owner] * np.where(self.is_end, -np.exp(-hazard[owner]), 1)
        within = np.bincount(owner, signs * chances[0], count)
        again = np.add.reduceat(within, self.firsts)
        is_caught, animal = segments.is_caught[self.firsts], segments.animal[self.firsts]
        by_spell = np.where(is_caught, -np.add.reduceat(hazard, self.firsts), np.log1p(-again))
        # `pull` is the slope of ln(1 - again) by the chance of recapture. `passing` is the weight
        # of the lives that go through a whole segment unseen, and are caught afterwards.
        pull = (-weights[animal] / (1 - again))[segments.spell]
        later = again[segments.spell] - self._before(within) - within
        later += np.bincount(owner, signs * chances[0] * self.is_end, count)
        passing = np.where(segments.is_caught, weights[segments.animal], pull * later)

        pulls = pull[owner] * signs
        by_segment = np.array([np.bincount(owner, pulls * slope, count) for slope in chances[1:]])
        by_segment = by_segment - passing * exposure
        present = [self._while_there(passing * f) for f in (*factors, segments.is_watched)]
        by_piece = tails.slopes(pulls) - present
        by_animal = np.bincount(animal, by_spell, self.n_animals)
        return Expected(by_animal, by_segment, by_piece[:2], -by_piece[2], exposure)

    def _before(self, values: np.ndarray) -> np.ndarray:
        """Sums over the earlier segments of each one's spell."""
        if len(self.firsts) == len(values):
            return np.zeros(len(values))
        sums = values.clip(max=1e3).cumsum() - values.clip(max=1e3)
        return np.asarray(sums - sums[self.firsts][self.segments.spell])

    def _while_there(self, values: np.ndarray) -> np.ndarray:
        """For each piece, the sum over the segments that cover it."""
        arriving = np.bincount(self.start, values, self.size + 1)
        changes = arriving - np.bincount(self.end, values, self.size + 1)
        return changes.cumsum()[:-1]


def _nodes(logs: np.ndarray, spans: np.ndarray, error: float) -> tuple[np.ndarray, np.ndarray]:
    """Factors, and weights that interpolate between them. A few values stand for themselves."""
    if not len(logs) or np.ptp(logs) == 0:
        return np.exp(np.append(logs, 0)[:1]), np.ones((len(logs), 1))
    middle, half = (spans.max() + spans.min()) / 2, max(np.ptp(spans) / 2, np.ptp(logs) / 2.01)
    # Chebyshev's error falls by this ratio per node, for a function that is smooth within pi/2.
    ratio = np.arcsinh(np.pi / 2 / half)
    size = int(np.clip(np.nan_to_num(np.ceil(-np.log(error) / ratio)), 2, _MOST_NODES))
    if len(np.unique(logs[:: len(logs) // 500 + 1])) <= size:
        distinct, which = np.unique(logs, return_inverse=True)
        if len(distinct) <= size:
            return np.exp(distinct), np.eye(len(distinct))[which]
    angles = (np.arange(size) + 0.5) * np.pi / size
    nodes = middle + half * np.cos(angles)
    return np.exp(nodes), barycentric(logs, nodes, np.sin(angles) * (-1) ** np.arange(size))
