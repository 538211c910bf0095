"""Two Normal values with a correlation, all of whose parameters follow formulas.

With A and B their sums of squared standardised residuals, and C that of the products,

    ln L = -n (ln v1 + ln v2 + ln(1 - rho^2)) / 2 - (A - 2 rho C + B) / (2 (1 - rho^2))
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from markpy.engine.tables.linear import Table
from markpy.engine.tables.normal import Linear, Normal, NormalTable, squares_of


class Bivariate(NamedTuple):
    one: Normal
    other: Normal
    correlation: np.ndarray

    @property
    def margins(self) -> tuple[Normal, Normal]:
        return self.one, self.other

    @property
    def unexplained(self) -> np.ndarray:
        return 1 - self.correlation**2

    def counts(self, number: np.ndarray, *moments: np.ndarray) -> np.ndarray:
        """From the sums of the other's residuals and squares, the first's, and their products."""
        other, one = self.other.counts(number, *moments[:2]), self.one.counts(number, *moments[2:4])
        products = moments[4] + self.one.mean * moments[0] + self.other.mean * one[1]
        return np.vstack([one, other[1:], products])

    def sheared(self, shear: float) -> "Bivariate":
        """Of the first value, and the second less `shear` times the first."""
        one, other = self.one, self.other
        covariance = self.correlation * np.sqrt(one.variance * other.variance)
        variance = other.variance - 2 * shear * covariance + shear**2 * one.variance
        correlation = (covariance - shear * one.variance) / np.sqrt(one.variance * variance)
        return Bivariate(
            one, Normal(other.mean - shear * one.mean, variance, other.slope), correlation
        )

    def draw(self, random: Generator) -> np.ndarray:
        first, second = random.normal(size=(2, len(self.correlation)))
        second = self.correlation * first + np.sqrt(self.unexplained) * second
        pairs = ((self.one, first), (self.other, second))
        return np.array([normal.mean + np.sqrt(normal.variance) * x for normal, x in pairs])

    def log_density(self, z: Sequence[np.ndarray]) -> np.ndarray:
        return self.loglikes(self.counts_at(z, np.ones(len(z[0])))) - np.log(2 * np.pi)

    def counts_at(self, z: Sequence[np.ndarray], number: np.ndarray) -> np.ndarray:
        return number * np.array(
            [np.ones_like(z[0]), z[0], z[0] ** 2, z[1], z[1] ** 2, z[0] * z[1]]
        )

    def standardised(self, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each of the two, the sums of the residuals and of their squares; and then C."""
        one, other, number = self.one, self.other, counts[0]
        sds = np.sqrt([one.variance, other.variance])
        residuals = (counts[[1, 3]] - number * [one.mean, other.mean]) / sds
        squares = np.array([squares_of(one, counts[:3]), squares_of(other, counts[[0, 3, 4]])])
        products = counts[5] - one.mean * counts[3] - other.mean * (counts[1] - number * one.mean)
        return residuals, squares, products / sds.prod(axis=0)

    def loglikes(self, counts: np.ndarray) -> np.ndarray:
        _, squares, products = self.standardised(counts)
        spread = np.log(self.one.variance * self.other.variance * self.unexplained)
        distance = (squares.sum(axis=0) - 2 * self.correlation * products) / self.unexplained
        return np.asarray(-(counts[0] * spread + distance) / 2)


@dataclass(eq=False)
class BivariateTable(Table):
    """The counts are the number of pairs, each value's sum and sum of squares, and the products."""

    margins: Sequence[NormalTable]
    correlation: Linear  # with the tanh link

    @property
    def blocks(self) -> list[slice]:
        return [*self.margins[0].blocks, *self.margins[1].blocks, self.correlation.coefficients]

    def values(self, params: np.ndarray) -> Bivariate:
        one, other = (margin.values(params) for margin in self.margins)
        return Bivariate(one, other, self.correlation(params))

    def no_counts(self, values: Bivariate) -> np.ndarray:
        return np.zeros((6, len(values.correlation)))

    def complete_loglike(self, values: Bivariate, counts: np.ndarray) -> float:
        return float(values.loglikes(counts)[counts[0] != 0].sum())

    def add_score(self, values: Bivariate, counts: np.ndarray, score: np.ndarray) -> None:
        residuals, squares, products = values.standardised(counts)
        rho, unexplained, number = values.correlation, values.unexplained, counts[0]
        for at, (margin, normal) in enumerate(zip(self.margins, values.margins, strict=True)):
            assert margin.mean is not None
            by_mean = (residuals[at] - rho * residuals[1 - at]) / unexplained
            margin.mean.add_score(by_mean * normal.slope / np.sqrt(normal.variance), score)
            margin.variance.add_score(
                ((squares[at] - rho * products) / unexplained - number) / 2, score
            )
        distance = (squares.sum(axis=0) - 2 * rho * products) / unexplained
        self.correlation.add_score(products + rho * (number - distance), score)

    def add_information(self, values: Bivariate, counts: np.ndarray, matrix: np.ndarray) -> None:
        """Of each parameter alone, which is enough to scale a search."""
        weights, unexplained = counts[0] / values.unexplained, values.unexplained
        for margin, normal in zip(self.margins, values.margins, strict=True):
            assert margin.mean is not None
            margin.mean.add_information(weights * normal.slope**2 / normal.variance, matrix)
            margin.variance.add_information(weights * (1 + unexplained) / 4, matrix)
        self.correlation.add_information(counts[0] * (2 - unexplained), matrix)
