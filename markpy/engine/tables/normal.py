"""Normal distributions whose mean and variance follow formulas."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
from numpy.random import Generator

from markpy.engine.tables.linear import Table
from markpy.engine.tables.links import Link
from markpy.engine.tables.predictor import Predictor
from markpy.engine.tables.responses import where_free, with_fixed

_LOG_TWO_PI = np.log(2 * np.pi)


@dataclass(frozen=True, eq=False)
class Linear:
    """A parameter's values in a flat list of cells."""

    predictor: Predictor
    link: Link
    fixed: np.ndarray | None
    coefficients: slice

    def __call__(self, params: np.ndarray) -> np.ndarray:
        return with_fixed(self.link.inverse(self.predictor(params[self.coefficients])), self.fixed)

    def slope(self, params: np.ndarray) -> np.ndarray:
        return where_free(self.link.slope(self.predictor(params[self.coefficients])), self.fixed)

    def add_score(self, by_predictor: np.ndarray, score: np.ndarray) -> None:
        score[self.coefficients] += self.predictor.pull_back(where_free(by_predictor, self.fixed))

    def add_information(self, weights: np.ndarray, matrix: np.ndarray) -> None:
        at = self.coefficients
        matrix[at, at] += self.predictor.gram(where_free(weights, self.fixed))


class Normal(NamedTuple):
    mean: np.ndarray
    variance: np.ndarray
    slope: np.ndarray  # of the mean, by its linear predictor

    def counts(self, number: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The table's counts, from the sums of the residuals and of their squares."""
        total = first + number * self.mean
        return np.array([number, total, second + self.mean * (first + total)])

    def draw(self, random: Generator) -> np.ndarray:
        """(1, values), as there is one covariate."""
        return np.array([random.normal(self.mean, np.sqrt(self.variance))])

    def log_density(self, z: Sequence[np.ndarray]) -> np.ndarray:
        return Reading.of(z[0], z[0], self).log_chance

    def counts_at(self, z: Sequence[np.ndarray], number: np.ndarray) -> np.ndarray:
        return np.array([number, number * z[0], number * z[0] ** 2])


@dataclass(eq=False)
class NormalTable(Table):
    """The counts are the number of values, their sum and their sum of squares."""

    mean: Linear | None  # None for a mean of 0
    variance: Linear  # with a log link
    lengths: np.ndarray | float = 1.0  # both are per unit time

    @property
    def blocks(self) -> list[slice]:
        return [part.coefficients for part in (self.mean, self.variance) if part]

    def values(self, params: np.ndarray) -> Normal:
        variance = self.variance(params) * self.lengths
        if self.mean is None:
            return Normal(np.zeros(len(variance)), variance, np.zeros(0))
        mean, slope = self.mean(params) * self.lengths, self.mean.slope(params) * self.lengths
        return Normal(mean, variance, slope)

    def no_counts(self, values: Normal) -> np.ndarray:
        return np.zeros((3, len(values.variance)))

    def complete_loglike(self, values: Normal, counts: np.ndarray) -> float:
        terms = counts[0] * np.log(values.variance) + squares_of(values, counts)
        return -float(terms[counts[0] != 0].sum()) / 2

    def add_score(self, values: Normal, counts: np.ndarray, score: np.ndarray) -> None:
        self.variance.add_score((squares_of(values, counts) - counts[0]) / 2, score)
        if self.mean is not None:
            by_mean = (counts[1] - counts[0] * values.mean) / values.variance
            self.mean.add_score(by_mean * values.slope, score)

    def add_information(self, values: Normal, counts: np.ndarray, matrix: np.ndarray) -> None:
        self.variance.add_information(counts[0] / 2, matrix)
        if self.mean is not None:
            self.mean.add_information(counts[0] * values.slope**2 / values.variance, matrix)


def squares_of(values: Normal, counts: np.ndarray) -> np.ndarray:
    """The sum of the squared residuals, in variances."""
    number, total, squares = counts
    return (squares - values.mean * (2 * total - number * values.mean)) / values.variance


class Reading(NamedTuple):
    """What it says of a Normal value that it lies in an interval, or at a point."""

    log_chance: np.ndarray  # a density, for a point
    residual: np.ndarray  # the expected residual
    square: np.ndarray  # and its expected square

    @classmethod
    def of(cls, low: np.ndarray, high: np.ndarray, normal: Normal) -> "Reading":
        residual, variance = low - normal.mean, normal.variance
        square = residual**2
        log_chance = -(square / variance + np.log(variance) + _LOG_TWO_PI) / 2
        wide = low != high
        if wide.any():
            sd, mean = np.sqrt(variance[wide]), normal.mean[wide]
            ends = ((bound[wide] - mean) / sd for bound in (low, high))
            log_chance[wide], first, second = _truncated(*ends)
            residual[wide], square[wide] = first * sd, second * sd**2
        return cls(log_chance, residual, square)

    def counts(self, normal: Normal, number: np.ndarray) -> np.ndarray:
        return normal.counts(number, number * self.residual, number * self.square)


def _truncated(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A standard Normal's log probability in an interval, and its first two moments there."""
    flipped = low > -high  # the lower tail keeps its precision
    low, high = np.where(flipped, -high, low).clip(min=-1e100), np.where(flipped, -low, high)
    upper = scipy.special.log_ndtr(high)
    log_chance = upper + np.log(-np.expm1(scipy.special.log_ndtr(low) - upper))
    at_low, at_high = (np.exp(-(end**2 + _LOG_TWO_PI) / 2 - log_chance) for end in (low, high))
    first = np.where(flipped, at_high - at_low, at_low - at_high)
    return log_chance, first, 1 + low * at_low - high * at_high
