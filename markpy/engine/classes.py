"""Hidden classes, fixed for life, around any kernel (Pledger 2000).

    P(history) = sum over classes k of share(k) P(history | k)

The kernel sees a copy of each record per class. A copy's counts are weighted by the chance of its
class, given the history.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from markpy.engine.likelihood import Chunk
from markpy.engine.paths import whole_animals
from markpy.engine.tables.linear import LinearTable, Table
from markpy.engine.tables.responses import Values, ratio
from markpy.inference.objective import Constraint


class ClassShares(NamedTuple):
    """The classes' shares: a parameter's table and each record's row in it, or known numbers."""

    table: Table | None
    rows: np.ndarray
    known: np.ndarray | None = None

    def at(self, params: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.given([] if self.table is None else [self.table.values(params)])

    def given(self, values: list[Values]) -> np.ndarray:
        """(records, classes), from the values of the table if there is one."""
        by_row = values[0].table[:, 0] if values else np.atleast_2d(np.asarray(self.known))
        return np.asarray(by_row[self.rows])


def posterior(log_chances: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """ln P(history), and each class's chance given the history. The classes are the last axis."""
    largest = log_chances.max(axis=-1, keepdims=True).clip(min=-1e300)
    with np.errstate(all="ignore"):
        joint = shares * np.exp(log_chances - largest)
        total = joint.sum(axis=-1, keepdims=True)
        return (largest + np.log(total))[..., 0], ratio(joint, total)


def in_classes(copies: Chunk, shares: ClassShares, weights: np.ndarray) -> Chunk:
    """`copies` has each history once per class, with the classes varying fastest.

    It may have several histories per record, with the records varying faster than those.
    """
    n_tables = len(copies.tables)

    def run(
        weights: np.ndarray,
        values: list[Any],
        counts: list[np.ndarray],
        random: Generator | None = None,
    ) -> np.ndarray:
        kernel_tables = values[:n_tables], counts[:n_tables]
        by_record = shares.given(values[n_tables:])
        log_chances = copies.kernel(np.zeros(len(weights) * by_record.shape[1]), *kernel_tables)
        loglike, chances = posterior(log_chances.reshape(-1, *by_record.shape), by_record)
        if random is None or copies.sampler is None:
            by_class = weights.reshape(*loglike.shape, 1) * chances
            if weights.any():
                copies.kernel(by_class.ravel(), *kernel_tables)
        else:
            by_class = 1.0 * random.multinomial(whole_animals(weights), chances)
            copies.sampler(by_class.ravel(), *kernel_tables, random)
        for table_counts in counts[n_tables:]:
            np.add.at(table_counts[:, 0], shares.rows, by_class.sum(axis=0))
        return loglike.ravel()

    tables = copies.tables if shares.table is None else [*copies.tables, shares.table]
    return Chunk(tables, run, weights, run)


class _Split(NamedTuple):
    table: np.ndarray
    whole: Values


@dataclass(eq=False)
class ByClass(Table):
    """A probability's table whose last axis is the class, with a row per row and class instead."""

    whole: LinearTable

    def rows_of(self, rows: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """Where copies stand, given their records' rows and their classes' positions."""
        with np.errstate(all="ignore"):
            shape = self.whole.values(np.zeros(self.whole.coefficients.stop)).table.shape
        return np.asarray((rows % shape[0]) * shape[-1] + positions % shape[-1], np.int32)

    @property
    def blocks(self) -> list[slice]:
        return self.whole.blocks

    def values(self, params: np.ndarray) -> _Split:
        whole = self.whole.values(params)
        by_class = np.moveaxis(whole.table, -1, 1)
        return _Split(by_class.reshape(-1, *by_class.shape[2:]), whole)

    def no_counts(self, values: _Split) -> np.ndarray:
        return np.zeros((2, *values.table.shape))

    def complete_loglike(self, values: _Split, counts: np.ndarray) -> float:
        return self.whole.complete_loglike(*_as_whole(values, counts))

    def add_score(self, values: _Split, counts: np.ndarray, score: np.ndarray) -> None:
        self.whole.add_score(*_as_whole(values, counts), score)

    def add_information(self, values: _Split, counts: np.ndarray, matrix: np.ndarray) -> None:
        self.whole.add_information(*_as_whole(values, counts), matrix)

    def violated(self, params: np.ndarray, values: _Split, counts: np.ndarray) -> list[Constraint]:
        return self.whole.violated(params, *_as_whole(values, counts))

    def add_pinned(self, values: _Split, counts: np.ndarray, matrix: np.ndarray) -> None:
        self.whole.add_pinned(*_as_whole(values, counts), matrix)


def _as_whole(values: _Split, counts: np.ndarray) -> tuple[Values, np.ndarray]:
    n_rows, *cells, n_classes = values.whole.table.shape
    by_class = counts.reshape(2, n_rows, n_classes, *cells)
    return values.whole, np.ascontiguousarray(np.moveaxis(by_class, 2, -1))
