"""The log-likelihood in coordinates that do not depend on the covariates' units."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from markpy.engine.likelihood import Evaluation, Likelihood
from markpy.inference.basis import CoefficientBasis
from markpy.running import progress

# A direction with less complete-data information than this has run to a boundary, or has no data.
EXHAUSTED = 1e-3


class Point(NamedTuple):
    x: np.ndarray
    loglike: float
    score: np.ndarray
    information: np.ndarray  # of the complete data; empty unless it was asked for


@dataclass(frozen=True, eq=False)
class Objective:
    likelihood: Likelihood
    basis: CoefficientBasis
    centre: np.ndarray  # coordinates well inside the parameter space: the default start

    def at(self, x: np.ndarray, information: bool = False) -> Point:
        progress.evaluated()
        return self.point(x, self.likelihood.evaluate(self.params(x), information))

    def point(self, x: np.ndarray, found: Evaluation) -> Point:
        vectors = self.basis.vectors
        if not np.isfinite(found.score).all():
            return Point(x, -np.inf, np.zeros(len(x)), np.eye(len(x)))
        matrix = vectors.T @ found.information @ vectors if found.information.size else _NONE
        return Point(x, found.loglike, found.score @ vectors, matrix)

    def params(self, x: np.ndarray) -> np.ndarray:
        return self.basis.vectors @ x

    def possible(self, x: np.ndarray) -> np.ndarray:
        """`x`, moved towards the centre until the data are possible there."""
        for _ in range(60):
            if np.isfinite(self.at(x).loglike):
                return x
            x = (x + self.centre) / 2
        return self.centre

    def unpinned(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The directions that move no cell off a link's bound, and the others."""
        if not self.likelihood.reaches_bounds:
            return np.eye(len(x)), np.zeros((len(x), 0))
        vectors = self.basis.vectors
        sizes, directions = np.linalg.eigh(
            vectors.T @ self.likelihood.pinned(self.params(x)) @ vectors
        )
        pinned = sizes > 1e-10 * max(sizes.max(initial=0), 1)
        return directions[:, ~pinned], directions[:, pinned]


def inverse_root(information: np.ndarray, floor: float = 1e-9) -> np.ndarray:
    """Columns along which the information is 1."""
    sizes, directions = np.linalg.eigh(information)
    return directions / np.sqrt(sizes.clip(min=max(floor, 1e-13 * sizes.max(initial=0))))


_NONE = np.zeros((0, 0))
