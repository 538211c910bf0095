"""MARK's real parameters as the engine's predictors: the second source of designs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from markpy.engine.tables.predictor import Multiplied, Predictor
from markpy.standin.read_model import Design


@dataclass(frozen=True, eq=False)
class Reals:
    """Each array has an entry per real."""

    design: Design
    links: np.ndarray  # their names
    sets: np.ndarray  # the number of its mlogit set, or -1
    fixed: np.ndarray  # NaN if it is free
    is_rate: np.ndarray

    @property
    def n_betas(self) -> int:
        return int(self.design.numbers.shape[1])

    @cached_property
    def is_free(self) -> np.ndarray:
        return np.isnan(self.fixed)

    @cached_property
    def is_individual(self) -> np.ndarray:
        """It, or another of its mlogit set, depends on a covariate."""
        own = self.design.products.any(axis=1) & self.is_free
        return own | np.isin(self.sets, self.sets[own & (self.sets >= 0)])

    def variables(self, covariates: np.ndarray) -> np.ndarray:
        """(rows, products): each product of these covariates that the design has."""
        return np.column_stack(
            [covariates[:, list(each)].prod(axis=1) for each in self.design.factors]
        )

    def matrix(self, variables: np.ndarray) -> np.ndarray:
        """The design matrix at one row of variables. A fixed real's row is 0."""
        return np.asarray(
            self.design.numbers * variables[self.design.products] * self.is_free[:, None]
        )

    def predictor(self, cells: np.ndarray, variables: np.ndarray) -> Predictor:
        """For a table of reals, in which -1 is an idle cell; with a row for each of `variables`."""
        reals, is_idle = cells.ravel(), cells.ravel()[:, None] < 0
        numbers = np.where(is_idle, 0.0, self.design.numbers[reals])
        products = self.design.products[reals] * (numbers != 0)
        index, is_own = np.arange(len(reals)).reshape(1, *cells.shape), products.any(axis=0)
        plain = Multiplied(np.flatnonzero(~is_own), numbers[:, ~is_own], None)
        if not is_own.any():
            return Predictor(self.n_betas, 0, index, plain, shape=index.shape)
        shape, crossed = (len(variables), *cells.shape), []
        for columns in _never_together(numbers != 0, np.flatnonzero(is_own)):
            multiplier = variables[:, products[:, columns].sum(axis=1)].reshape(shape)
            crossed.append(Multiplied(columns, numbers[:, columns], multiplier))
        classes = np.zeros(len(variables), np.int32)
        return Predictor(
            self.n_betas, 0, index, plain, tuple(crossed), classes=classes, shape=shape
        )


def _never_together(is_used: np.ndarray, columns: np.ndarray) -> list[np.ndarray]:
    """Sets of columns of which no row uses two, so that they can share a multiplier."""
    sets: list[list[int]] = []
    for column in columns.tolist():
        apart = (each for each in sets if not is_used[is_used[:, column]][:, each].any())
        if (chosen := next(apart, None)) is None:
            sets.append(chosen := [])
        chosen.append(column)
    return [np.array(each) for each in sets]
