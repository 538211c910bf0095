"""The scores of possible histories, from which a model's parameters are counted."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.random import Generator

from markpy.engine.likelihood import Likelihood
from markpy.inference.uncertainty.counting import EXACT

_FURTHER_ANIMALS = 8  # per cohort, since a curved link tells apart more than a design's rows do
_WEIGHTS_AT_ONCE = 1_000_000
_SUMS_PER_HISTORY = 20  # on average. The chance that one is in none of them is 2 in a billion.


@dataclass(frozen=True, eq=False)
class KernelHistories:
    """Possible histories whose scores come from a model's own kernel.

    The expected number with history h is N P(h), for the N animals that were released or present.
    """

    likelihood: Likelihood  # ln P(h), with a record per history
    # If N is a parameter: the score of the weighted sum of ln N, given coefficients and weights.
    size_score: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
    # If the likelihood conditions on being caught: a number per history, equal where the animals
    # are alike. Only differences between their scores count, so the chance of capture drops out.
    alike: np.ndarray | None = None
    tolerance: float = EXACT

    def admits(self, params: np.ndarray) -> bool:
        if self.likelihood.passes_bounds and self.likelihood.violated(params):
            return False
        return not np.isnan(self.likelihood.by_record(params)).any()

    def random_scores(self, params: np.ndarray, count: int, random: Generator) -> np.ndarray:
        likelihood = self.likelihood.held_at(params)
        is_possible = np.isfinite(likelihood.by_record(params))
        at_once = max(_WEIGHTS_AT_ONCE // len(is_possible), 1)
        rows = []
        for start in range(0, count, at_once):
            weights = random.normal(size=(min(at_once, count - start), len(is_possible)))
            if count > _SUMS_PER_HISTORY:  # kernels skip a history that has no weight
                weights *= random.random(weights.shape) < _SUMS_PER_HISTORY / count
            rows.append(self._scores(likelihood, params, weights * is_possible, is_possible))
        return np.vstack(rows)

    def _scores(
        self, held: Likelihood, params: np.ndarray, weights: np.ndarray, is_possible: np.ndarray
    ) -> np.ndarray:
        if self.alike is not None:
            sizes = np.bincount(self.alike, is_possible).clip(min=1)
            for row in weights:
                row -= (np.bincount(self.alike, row) / sizes)[self.alike] * is_possible
        scores = held.scores(params, weights)
        if self.size_score is not None:
            scores += [self.size_score(params, row) for row in weights]
        return scores


def spanning(
    traits: np.ndarray, cohorts: np.ndarray, random: Generator, owner: np.ndarray | None = None
) -> np.ndarray:
    """In each cohort, rows whose traits and their squares span those of all its rows.

    `owner` has each row's place in `traits`, if several share one.
    """
    owner = np.arange(len(cohorts)) if owner is None else owner
    order = np.argsort(cohorts, kind="stable")
    chosen = []
    for rows in np.split(order, np.flatnonzero(np.diff(cohorts[order])) + 1):
        centred = traits[owner[rows]] - traits[owner[rows[0]]]
        spread = np.abs(centred).max(axis=0)
        if not spread.any():
            chosen.append(rows[:1])
            continue
        scaled = centred[:, spread > 0] / spread[spread > 0]
        matrix = np.column_stack([np.ones(len(rows)), scaled, scaled**2])
        triangle, pivots = scipy.linalg.qr(matrix.T, mode="r", pivoting=True)
        rank = int((np.abs(np.diag(triangle)) > 1e-9).sum())
        chosen += [rows[pivots[:rank]], random.choice(rows, _FURTHER_ANIMALS)]
    return np.unique(np.concatenate(chosen))
