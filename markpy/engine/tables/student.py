"""Student's t, whose location, squared scale and degrees of freedom follow formulas.

A t value is Normal with its variance divided by a hidden Gamma weight w (Lange, Little and Taylor
1989). Given the weights,

    ln L = -n ln v / 2 - sum of w r^2 / (2 v) + n (k ln k - ln Gamma(k)) + k sum of (ln w - w)

with k = df / 2.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special

from markpy.engine.tables.linear import Table
from markpy.engine.tables.normal import Linear, Normal, NormalTable, squares_of

_LARGE_DF = 200  # beyond this, the information's terms cancel, and its limit serves


class Student(NamedTuple):
    normal: Normal
    df: np.ndarray

    @property
    def peak(self) -> np.ndarray:
        """The density at the mean."""
        return np.asarray(
            np.exp(-special.betaln(self.df / 2, 0.5)) / np.sqrt(self.df * self.normal.variance)
        )

    @property
    def usual(self) -> np.ndarray:
        """The expectation of the last of the moments that `HeavySteps` sums."""
        return np.asarray(special.digamma(self.df / 2) - special.digamma((self.df + 1) / 2))

    def draw(self, random: Generator) -> np.ndarray:
        return np.array(
            [self.normal.mean + np.sqrt(self.normal.variance) * random.standard_t(self.df)]
        )

    def counts(self, number: np.ndarray, *moments: np.ndarray) -> np.ndarray:
        first, second, weights, last = moments
        logs = last + number * (special.digamma((self.df + 1) / 2) - np.log(self.df / 2))
        return np.vstack([self.normal.counts(weights, first, second), number, logs])


@dataclass(eq=False)
class StudentTable(Table):
    """The counts are a Normal's, weighted by w; the number; and the sum of ln w - w + 1."""

    normal: NormalTable
    df: Linear  # with a log link

    @property
    def blocks(self) -> list[slice]:
        return [*self.normal.blocks, self.df.coefficients]

    def values(self, params: np.ndarray) -> Student:
        return Student(self.normal.values(params), self.df(params))

    def no_counts(self, values: Student) -> np.ndarray:
        return np.zeros((5, len(values.df)))

    def complete_loglike(self, values: Student, counts: np.ndarray) -> float:
        number, logs, k = counts[3], counts[4], values.df / 2
        normal = number * np.log(values.normal.variance) + squares_of(values.normal, counts[:3])
        weights = number * (k * np.log(k) - k - special.gammaln(k)) + k * logs
        return float((weights - normal / 2)[number != 0].sum())

    def add_score(self, values: Student, counts: np.ndarray, score: np.ndarray) -> None:
        number, logs, k = counts[3], counts[4], values.df / 2
        self.normal.add_score(values.normal, counts[:3], score)
        self.normal.variance.add_score((counts[0] - number) / 2, score)
        self.df.add_score(k * (number * (np.log(k) - special.digamma(k)) + logs), score)

    def add_information(self, values: Student, counts: np.ndarray, matrix: np.ndarray) -> None:
        """For df it is that of the steps alone, which shows when df has run to infinity."""
        self.normal.add_information(values.normal, counts[3:4], matrix)
        df = values.df
        bend = (special.polygamma(1, df / 2) - special.polygamma(1, (df + 1) / 2)) / 4
        exact = df**2 * (bend - (df + 5) / (2 * df * (df + 1) * (df + 3)))
        self.df.add_information(counts[3] * np.where(df < _LARGE_DF, exact, 3.5 / df**2), matrix)
