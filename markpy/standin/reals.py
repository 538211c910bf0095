"""MARK's real parameters as the engine's tables: the second source of designs."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from markpy.engine.tables.linear import LinearTable
from markpy.engine.tables.links import LINKS
from markpy.engine.tables.predictor import Multiplied, Predictor
from markpy.engine.tables.responses import Binomial, Rate, Response, Values
from markpy.engine.tables.shares import REFERENCE, Multinomial
from markpy.standin.layout import N_CONSTANTS, ONE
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


class RealTables:
    """Some reals for some rows of variables, laid out in one flat array.

    Their counts come back as a derivative by each: successes / real - exposure.
    """

    def __init__(self, reals: Reals, wanted: np.ndarray, variables: np.ndarray) -> None:
        size = len(reals.fixed) + N_CONSTANTS
        self.constants = np.nan_to_num(np.r_[reals.fixed, np.zeros(N_CONSTANTS)])
        self.constants[ONE] = 1
        self._first, self._stride = np.arange(size), np.zeros(size, int)
        self.tables: list[LinearTable] = []
        self.cells: list[np.ndarray] = []  # each table's reals
        self._spans: list[slice] = []
        for cells, response, fixed in _grouped(reals, wanted):
            predictor, is_real = reals.predictor(cells, variables), cells.ravel() >= 0
            self._first[cells[cells >= 0]] = size + np.flatnonzero(is_real)
            self._stride[cells[cells >= 0]] = cells.size * (predictor.shape[0] > 1)
            self.tables.append(LinearTable(predictor, response, fixed, slice(0, reals.n_betas)))
            self.cells.append(cells)
            self._spans.append(slice(size, size := size + cells.size * predictor.shape[0]))
        self.size = size

    def varies(self, indices: np.ndarray) -> bool:
        return bool(self._stride[indices].any())

    def places(self, indices: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """In the flat array. `rows` has a row of variables for each along the first axis."""
        rows = rows.reshape(-1, *[1] * (indices.ndim - 1))
        return np.asarray(self._first[indices] + rows * self._stride[indices])

    def flat(self, values: list[Values]) -> np.ndarray:
        return np.concatenate([self.constants, *(each.real.ravel() for each in values)])

    def by_real(self, params: np.ndarray) -> np.ndarray:
        """For the first row of variables: the reals, and then the constants."""
        with np.errstate(all="ignore"):
            return self.flat([table.values(params) for table in self.tables])[self._first]

    def count(self, sums: np.ndarray, values: list[Values], counts: list[np.ndarray]) -> None:
        """`sums` has the successes and the exposure of each in the flat array."""
        for table, span, own, into in zip(self.tables, self._spans, values, counts, strict=True):
            both = sums[:, span].reshape(2, *own.real.shape)
            if isinstance(table.response, Multinomial):
                # Adding the same exposure to all of a set changes no derivative.
                successes, exposure = both
                into += successes + own.real * (exposure.max(axis=-1, keepdims=True) - exposure)
                continue
            if isinstance(table.response, Binomial):
                both[1] *= 1 - own.real
            into += both


def _grouped(
    reals: Reals, wanted: np.ndarray
) -> Iterator[tuple[np.ndarray, Response, np.ndarray | None]]:
    """The cells of each table. `wanted` is a mask of the reals."""
    in_set = reals.sets >= 0
    wanted = (wanted | np.isin(reals.sets, reals.sets[wanted & in_set])) & reals.is_free
    traits = zip(
        reals.links.tolist(), reals.is_rate.tolist(), reals.is_individual.tolist(), strict=True
    )
    groups: dict[tuple[str, bool, bool], list[int]] = {}
    for real, (link, is_rate, is_individual) in enumerate(traits):
        if wanted[real]:
            groups.setdefault(
                (link, is_rate and LINKS[link].passes_bounds, is_individual), []
            ).append(real)
    for (link, is_rate, _), members in groups.items():
        if link != "mlogit":
            yield np.array(members), (Rate if is_rate else Binomial)(LINKS[link]), None
            continue
        by_set: dict[int, list[int]] = {}
        for real in members:
            by_set.setdefault(int(reals.sets[real]), []).append(real)
        width = max(map(len, by_set.values())) + 1
        cells = np.array([each + [-1] * (width - len(each)) for each in by_set.values()])
        fixed = np.where(cells < 0, 0.0, np.nan)
        fixed[:, -1] = REFERENCE
        yield cells, Multinomial(), fixed[None]
