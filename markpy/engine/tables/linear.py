"""The tables of values that a kernel reads, each a function of some of the coefficients."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from markpy._cython.rows import add_residuals, logistic
from markpy.arrays import reduce_to
from markpy.engine.tables.links import LOGIT
from markpy.engine.tables.predictor import Predictor
from markpy.engine.tables.responses import MARGIN, Binomial, Response, Values
from markpy.inference.objective import Constraint

_AT_BOUND = 1e-5
_LARGEST_EXPONENT = 300


class Table(ABC):
    """One factor of the complete-data likelihood. `values` and `counts` are the table's own."""

    coefficients: slice

    @property
    def blocks(self) -> list[slice]:
        """All the coefficients that it depends on."""
        return [self.coefficients]

    @abstractmethod
    def values(self, params: np.ndarray) -> Any: ...

    @abstractmethod
    def no_counts(self, values: Any) -> np.ndarray: ...

    @abstractmethod
    def complete_loglike(self, values: Any, counts: np.ndarray) -> float: ...

    @abstractmethod
    def add_score(self, values: Any, counts: np.ndarray, score: np.ndarray) -> None: ...

    @abstractmethod
    def add_information(self, values: Any, counts: np.ndarray, matrix: np.ndarray) -> None: ...

    def violated(self, params: np.ndarray, values: Any, counts: np.ndarray) -> list[Constraint]:
        """The bounds that cells in use pass furthest."""
        return []

    def add_pinned(self, values: Any, counts: np.ndarray, matrix: np.ndarray) -> None:
        """Add a matrix whose range is spanned by the design rows of the cells at a bound."""
        return


@dataclass(eq=False)
class LinearTable(Table):
    """A generalised linear model's table."""

    predictor: Predictor
    response: Response
    fixed: np.ndarray | None
    coefficients: slice

    def values(self, params: np.ndarray) -> Values:
        return self.response.values(self.predictor(params[self.coefficients]), self.fixed)

    def no_counts(self, values: Values) -> np.ndarray:
        return self.response.no_counts(values)

    def complete_loglike(self, values: Values, counts: np.ndarray) -> float:
        return self.response.complete_loglike(values, counts)

    def add_score(self, values: Values, counts: np.ndarray, score: np.ndarray) -> None:
        by_cell = reduce_to(self.response.score(values, counts), values.eta.shape)
        score[self.coefficients] += self.predictor.pull_back(by_cell)

    def add_information(self, values: Values, counts: np.ndarray, matrix: np.ndarray) -> None:
        self._add_gram(self.response.information(values, counts), values, matrix)

    def violated(self, params: np.ndarray, values: Values, counts: np.ndarray) -> list[Constraint]:
        if not self.response.link.passes_bounds:
            return []
        link, constraints = self.response.link, []
        in_use = self._in_use(values, counts)
        for sign, bound in ((1, 0.0), (-1, 1.0)):
            slack = np.where(in_use, sign * (values.eta - link.forward(np.array(bound))), np.inf)
            if slack.min() < 0:
                worst = np.zeros(slack.shape)
                worst.flat[slack.argmin()] = sign
                row = np.zeros(len(params))
                row[self.coefficients] = self.predictor.pull_back(worst)
                constraints.append(Constraint(row, row @ params - slack.min() + MARGIN))
        return constraints

    def add_pinned(self, values: Values, counts: np.ndarray, matrix: np.ndarray) -> None:
        if self.response.link.reaches_bounds:
            at_bound = np.minimum(values.real, 1 - values.real) < _AT_BOUND
            self._add_gram(1.0 * (at_bound & self._in_use(values, counts)), values, matrix)

    def _in_use(self, values: Values, counts: np.ndarray) -> np.ndarray:
        in_use = reduce_to(self.response.trials(counts) != 0, values.eta.shape, np.logical_or)
        return in_use if self.fixed is None else in_use & np.isnan(self.fixed)

    def _add_gram(self, weights: np.ndarray, values: Values, matrix: np.ndarray) -> None:
        gram = self.predictor.gram(reduce_to(weights, values.eta.shape))
        matrix[self.coefficients, self.coefficients] += gram


class AdditiveLogitTable(LinearTable):
    """The same numbers, faster, where an animal's own covariates add to its class's predictor.

    It takes one exponential per animal, in place of one per cell.
    """

    @staticmethod
    def suits(predictor: Predictor, response: Response, fixed: np.ndarray | None) -> bool:
        is_plain = isinstance(response, Binomial) and response.power is None
        is_logit = is_plain and response.link is LOGIT
        adds = predictor.own is not None and not predictor.crossed and not predictor.n_offsets
        has_cells_shape = predictor.shape[1:] == predictor.index.shape[1:]
        return is_logit and adds and fixed is None and has_cells_shape

    def values(self, params: np.ndarray) -> Values:
        predictor, beta = self.predictor, -params[self.coefficients]
        shared = predictor.plain.matrix @ beta[predictor.plain.columns]
        own = predictor.own @ beta[predictor.own_columns]
        if max(shared.max(), -shared.min(), own.max(), -own.min()) > _LARGEST_EXPONENT:
            return super().values(params)
        table = np.empty(predictor.shape)
        odds = np.exp(shared)[predictor.index].reshape(len(predictor.index), -1)
        logistic(odds, self._classes, np.exp(own), table.reshape(len(table), -1))
        return Values(table, None, table, table)  # with this link, only the shape of eta is read

    def add_score(self, values: Values, counts: np.ndarray, score: np.ndarray) -> None:
        predictor, size, block = self.predictor, len(values.table), score[self.coefficients]
        assert predictor.own is not None
        by_class, by_row = np.zeros((len(predictor.index), predictor.index[0].size)), np.empty(size)
        table = values.table.reshape(size, -1)
        add_residuals(counts.reshape(2, size, -1), table, self._classes, by_class, by_row)
        n_cells = len(predictor.plain.matrix)
        by_cell = np.bincount(predictor.index.ravel(), by_class.ravel(), n_cells)
        block[predictor.plain.columns] += by_cell @ predictor.plain.matrix
        block[predictor.own_columns] += by_row @ predictor.own

    @property
    def _classes(self) -> np.ndarray:
        assert self.predictor.classes is not None
        return self.predictor.classes


def linear_table(
    predictor: Predictor, response: Response, fixed: np.ndarray | None, coefficients: slice
) -> LinearTable:
    is_additive = AdditiveLogitTable.suits(predictor, response, fixed)
    kind = AdditiveLogitTable if is_additive else LinearTable
    return kind(predictor, response, fixed, coefficients)
