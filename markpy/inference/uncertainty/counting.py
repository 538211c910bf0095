"""Counts the parameters that a study's design can identify.

    K = rank of { d ln E[n_h] / d beta : h is a history that the study could have produced }

at a general point inside the parameter space (Catchpole and Morgan 1997, Biometrika 84). It depends
neither on the histories that occurred nor on where the maximum lies.

There are too many histories to list. So a model draws a sample of them, and larger samples follow
until one adds nothing. A few randomly weighted sums of their scores span what they all span.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np
from numpy.random import Generator

from markpy.inference.objective import Objective

EXACT = 1e-10  # singular values below this share of the largest are rounding errors
_SPREAD = 0.6  # of the general points, on the link scale
_SPARE_ROWS = 3
_MOST_SAMPLES = 5


class PossibleHistories(Protocol):
    """A sample of the histories that a study could have produced."""

    @property
    def tolerance(self) -> float:
        """The relative error of the scores."""

    def admits(self, params: np.ndarray) -> bool:
        """Whether these coefficients lie inside the parameter space."""

    def random_scores(self, params: np.ndarray, count: int, random: Generator) -> np.ndarray:
        """(count, coefficients): randomly weighted sums of the derivatives of ln E[n_h]."""


HistorySampler = Callable[[int, Generator], PossibleHistories]  # takes a sample's size


class NullSpace(NamedTuple):
    """The directions from a point that change the expected number of no history."""

    params: np.ndarray
    directions: np.ndarray  # (coordinates, nullity), orthonormal

    @property
    def nullity(self) -> int:
        return int(self.directions.shape[1])


def null_space(
    objective: Objective,
    draw: HistorySampler,
    tested: np.ndarray,
    observed: PossibleHistories | None = None,
) -> NullSpace:
    """What the design cannot identify, among the coordinates numbered in `tested`.

    The `observed` histories were possible too, so they may serve as the first sample.
    """
    random = np.random.default_rng(0)

    @cache
    def sample(number: int) -> PossibleHistories:
        quick, thorough = 4 * len(tested) + 200, 100 * len(tested) + 1000
        if number:
            return draw(thorough * number, random)
        return observed or draw(quick, random)

    # A point may be nearly singular by chance, so a loss of rank must show at two.
    spaces: list[NullSpace] = []
    while len(spaces) < 3:
        params = _general_point(objective, sample(0), random)
        unmoved = _null_directions(sample, params, objective.basis.vectors[:, tested], random)
        spaces.append(NullSpace(params, np.eye(len(objective.centre))[:, tested] @ unmoved))
        nullities = [space.nullity for space in spaces]
        if nullities[-1] == 0 or nullities == nullities[:1] * 2:
            break
    return min(spaces, key=lambda space: space.nullity)


def _general_point(
    objective: Objective, histories: PossibleHistories, random: Generator
) -> np.ndarray:
    shift = random.normal(0, _SPREAD, len(objective.centre))
    for _ in range(12):
        if histories.admits(objective.params(objective.centre + shift)):
            break
        shift /= 2
    return objective.params(objective.centre + shift)


def _null_directions(
    sample: Callable[[int], PossibleHistories],
    params: np.ndarray,
    vectors: np.ndarray,
    random: Generator,
) -> np.ndarray:
    size = vectors.shape[1]
    rows, null = np.zeros((0, size)), np.eye(size)
    for number in range(_MOST_SAMPLES):
        histories, nullity = sample(number), null.shape[1]
        scores = histories.random_scores(params, nullity + _SPARE_ROWS, random) @ vectors
        # Scores of histories are of order 1. If all are far less, they are rounding errors.
        rows = np.vstack([rows, scores / max(np.abs(scores).max(initial=0), 1.0)])
        _, singular, directions = np.linalg.svd(rows, full_matrices=False)
        null = directions[singular <= histories.tolerance * singular.max(initial=1.0)].T
        if not null.size or (number and null.shape[1] == nullity):
            break
    return null
