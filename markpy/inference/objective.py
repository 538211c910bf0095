"""All that inference sees of a model: its log-likelihood, in coordinates that have no units."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.random import Generator

from markpy._cython.rows import largest_size
from markpy.errors import MarkpyError
from markpy.inference.basis import CoefficientBasis
from markpy.running import progress

# A direction with less complete-data information than this has run to a boundary, or has no data.
EXHAUSTED = 1e-3


class Evaluation(NamedTuple):
    loglike: float
    score: np.ndarray
    information: np.ndarray  # of the complete data; empty unless it was asked for


def summed(terms: list[Evaluation], constant: float) -> Evaluation:
    """It is added up in the first term's arrays. NaN counts as a likelihood of zero."""
    loglike, score, matrix = terms[0]
    for other in terms[1:]:
        loglike += other.loglike
        score += other.score
        matrix += other.information
    return Evaluation(-np.inf if math.isnan(loglike) else loglike + constant, score, matrix)


class Constraint(NamedTuple):
    """row @ params >= least."""

    row: np.ndarray
    least: float


class CompleteData(Protocol):
    """The log-likelihood as it would be if the hidden paths had been seen."""

    def evaluate(self, params: np.ndarray) -> Evaluation: ...

    def about(self, coefficients: slice) -> "CompleteData":
        """Only the factors that depend on this block of coefficients."""


class LogLikelihood(ABC):
    """A function of the coefficients. By default they have no bounds, and nothing is hidden."""

    reaches_bounds = False  # finite coefficients can give a probability of 0 or 1
    passes_bounds = False  # and can give one outside them

    @abstractmethod
    def evaluate(self, params: np.ndarray, information: bool = False) -> Evaluation: ...

    def observed_information(self, params: np.ndarray) -> np.ndarray | None:
        """Minus the second derivatives, if there is a formula for them."""
        return None

    def rough(self) -> "LogLikelihood | None":
        """A far cheaper function that is nearly the same, if this one is costly."""
        return None

    def violated(self, params: np.ndarray) -> list[Constraint]:
        """The bounds that the cells in use pass furthest."""
        return []

    def pinned(self, params: np.ndarray) -> np.ndarray:
        """A matrix whose range is spanned by the design rows of the cells at a link's bound."""
        return np.zeros((len(params), len(params)))

    def complete_data(
        self, params: np.ndarray, random: Generator | None = None, draws: int = 1
    ) -> CompleteData:
        """With the paths' expected counts or, given `random`, the mean of `draws` per animal."""
        raise MarkpyError('This likelihood has no hidden paths to count. Use method="ml".')


class Point(NamedTuple):
    x: np.ndarray
    loglike: float
    score: np.ndarray
    information: np.ndarray  # of the complete data; empty unless it was asked for

    @property
    def exhausted(self) -> np.ndarray:
        """The directions, as columns, that have run to a boundary or have no data."""
        sizes, directions = np.linalg.eigh(self.information)
        return directions[:, sizes < EXHAUSTED]


@dataclass(frozen=True, eq=False)
class Objective:
    likelihood: LogLikelihood
    basis: CoefficientBasis
    centre: np.ndarray  # coordinates well inside the parameter space: the default start
    n_animals: float = 1.0

    def at(self, x: np.ndarray, information: bool = False) -> Point:
        progress.evaluated()
        return self.point(x, self.likelihood.evaluate(self.params(x), information))

    def point(self, x: np.ndarray, evaluation: Evaluation) -> Point:
        """In coordinates. A point whose score is not finite counts as impossible."""
        vectors = self.basis.vectors
        if largest_size(evaluation.score) == np.inf:
            return Point(x, -np.inf, np.zeros(len(x)), np.eye(len(x)))
        information = evaluation.information
        matrix = vectors.T @ information @ vectors if information.size else information
        return Point(x, evaluation.loglike, evaluation.score.dot(vectors), matrix)

    def complete_at(self, x: np.ndarray, complete: CompleteData) -> Point:
        return self.point(x, complete.evaluate(self.params(x)))

    def params(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self.basis.vectors.dot(x))

    def possible(self, x: np.ndarray) -> np.ndarray:
        """`x`, moved towards the centre until the data are possible there."""
        for _ in range(60):
            if np.isfinite(self.at(x).loglike):
                return x
            x = (x + self.centre) / 2
        return self.centre

    def pulled_back(self, point: Point, reach: float) -> np.ndarray:
        """Far out on a link the likelihood is flat, and nothing would draw an estimate back in."""
        exhausted = point.exhausted
        distances = (point.x - self.centre) @ exhausted
        return point.x - exhausted @ (distances - distances.clip(-reach, reach))

    def unpinned(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The directions that move no cell off a link's bound, and the others."""
        if not self.likelihood.reaches_bounds:
            return np.eye(len(x)), np.zeros((len(x), 0))
        vectors = self.basis.vectors
        at_bounds = self.likelihood.pinned(self.params(x))
        sizes, directions = np.linalg.eigh(vectors.T @ at_bounds @ vectors)
        pinned = sizes > 1e-10 * max(sizes.max(initial=0), 1)
        return directions[:, ~pinned], directions[:, pinned]


def inverse_root(information: np.ndarray, floor: float = 1e-9) -> np.ndarray:
    """Columns along which the information is 1."""
    sizes, directions = np.linalg.eigh(information)
    return directions / np.sqrt(sizes.clip(min=max(floor, 1e-13 * sizes.max(initial=0))))
