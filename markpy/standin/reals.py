"""MARK's real parameters as the engine's predictors: the second source of designs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from markpy.engine.tables.predictor import Multiplied, Predictor
from markpy.standin.layout import Cells, Kind
from markpy.standin.read_model import Design, Specification
from markpy.standin.source import Source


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
        has_covariate = self.design.products.any(axis=1) & self.is_free
        return has_covariate | np.isin(self.sets, self.sets[has_covariate & (self.sets >= 0)])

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
        index, is_crossed = np.arange(len(reals)).reshape(1, *cells.shape), products.any(axis=0)
        plain = Multiplied(np.flatnonzero(~is_crossed), numbers[:, ~is_crossed], None)
        if not is_crossed.any():
            return Predictor(self.n_betas, n_offsets=0, index=index, plain=plain, shape=index.shape)
        shape, crossed = (len(variables), *cells.shape), []
        for columns in _never_together(numbers != 0, np.flatnonzero(is_crossed)):
            multiplier = variables[:, products[:, columns].sum(axis=1)].reshape(shape)
            crossed.append(Multiplied(columns, numbers[:, columns], multiplier))
        classes = np.zeros(len(variables), np.int32)
        return Predictor(
            self.n_betas,
            n_offsets=0,
            index=index,
            plain=plain,
            crossed=tuple(crossed),
            classes=classes,
            shape=shape,
        )


def reals_of(
    source: Source, specification: Specification, design: Design, layout: dict[str, Cells]
) -> Reals:
    """Each real's link, fixed value and kind. It refuses a real that cannot serve its cells."""
    size = len(design.numbers)
    written = specification.links or [specification.link.casefold()] * size
    links = np.array([link.partition("(")[0] for link in written], object)
    sets = np.where(links == "mlogit", np.unique(written, return_inverse=True)[1], -1)
    fixed = np.full(size, np.nan)
    fixed[list(specification.fixed)] = list(specification.fixed.values())
    is_rate, is_chance, is_size = np.zeros((3, size), bool)
    for name, cells in layout.items():
        used = cells.indices[cells.indices >= 0]
        if cells.kind is Kind.RATE:
            is_rate[used] = True
        else:
            is_chance[used] = True
        if name == "f0":
            is_size[used] = True
        if name in ("f0", "Lambda") and not specification.links:  # as in MARK, whatever link= says
            links[used] = "log"
    is_free, has_covariate = np.isnan(fixed), design.products.any(axis=1)
    is_free_size = is_size & is_free
    faults = {
        "is fixed outside 0 to 1": (fixed < 0) | ((fixed > 1) & is_chance),
        "serves both as a probability and as a number": is_rate & is_chance & is_free,
        "counts animals, so its link must be Log": is_free_size & (links != "log"),
        "counts animals, so it cannot have an individual covariate": is_free_size & has_covariate,
        "is POPAN's N, which cannot be fixed": is_size & ~is_free & ("pent" in layout),
    }
    for fault, has_it in faults.items():
        if has_it.any():
            raise source.error(f"The real {has_it.argmax() + 1} {fault}. Correct it.", design.line)
    return Reals(design, links, np.where(is_free, sets, -1), fixed, is_rate)


def _never_together(is_used: np.ndarray, columns: np.ndarray) -> list[np.ndarray]:
    """Sets of columns of which no row uses two, so that they can share a multiplier."""
    sets: list[list[int]] = []
    for column in columns.tolist():
        apart = (each for each in sets if not is_used[is_used[:, column]][:, each].any())
        if (chosen := next(apart, None)) is None:
            sets.append(chosen := [])
        chosen.append(column)
    return [np.array(each) for each in sets]
