"""A linear predictor in factored form, so that no animals x occasions x columns array exists.

Each design column is a function of the cell, tabulated once per distinct cell, times at most one
multiplier that belongs to the animal.
"""

from dataclasses import dataclass

import numpy as np

from markpy._cython.rows import add_rows
from markpy.arrays import distinct_rows, reduce_to


@dataclass(frozen=True, eq=False)
class Multiplied:
    """Design columns that share one multiplier."""

    columns: np.ndarray
    matrix: np.ndarray  # (distinct cells, columns)
    multiplier: np.ndarray | None  # a table of records; None stands for 1


@dataclass(frozen=True, eq=False)
class Predictor:
    n_coefficients: int
    n_offsets: int  # further columns, whose coefficients are 1
    index: np.ndarray  # a table of classes: each cell's row in the matrices
    plain: Multiplied  # the columns without a multiplier
    crossed: tuple[Multiplied, ...] = ()
    # Columns that are the same in all of an animal's cells, kept apart: (records, columns).
    own: np.ndarray | None = None
    own_columns: np.ndarray | None = None
    classes: np.ndarray | None = None  # the class of each row; None if the rows are the classes
    shape: tuple[int, ...] = ()

    def __call__(self, coefficients: np.ndarray) -> np.ndarray:
        """The table of linear predictors."""
        if self.n_offsets:
            coefficients = np.concatenate([coefficients, np.ones(self.n_offsets)])
        eta = self._spread(self.plain, coefficients)
        if self.classes is None:
            return eta
        if eta.shape != self.shape:
            eta = np.broadcast_to(eta, self.shape).copy()
        if self.own is not None:
            eta += self._by_row(self.own @ coefficients[self.own_columns])
        for part in self.crossed:
            eta += part.multiplier * self._spread(part, coefficients)
        return eta

    def pull_back(self, table: np.ndarray) -> np.ndarray:
        """The gradient by the coefficients, given a table of derivatives by the predictor."""
        if self.classes is None and not self.n_offsets:
            return self._collect(table) @ self.plain.matrix
        gradient = np.empty(self.n_coefficients + self.n_offsets)
        gradient[self.plain.columns] = self._collect(table) @ self.plain.matrix
        if self.own is not None:
            flat = table.reshape(len(table), -1)
            gradient[self.own_columns] = (flat.T @ self.own).sum(axis=0)
        for part in self.crossed:
            gradient[part.columns] = self._collect(table * part.multiplier) @ part.matrix
        return gradient[: self.n_coefficients]

    def gram(self, weights: np.ndarray) -> np.ndarray:
        """X' diag(weights) X for the design matrix X that this stands for."""
        parts = self._parts()
        gram = np.empty((self.n_coefficients + self.n_offsets,) * 2)
        for at, one in enumerate(parts):
            weighted = weights if one.multiplier is None else weights * one.multiplier
            for other in parts[at:]:
                table = weighted if other.multiplier is None else weighted * other.multiplier
                block = (one.matrix.T * self._collect(table)) @ other.matrix
                gram[np.ix_(one.columns, other.columns)] = block
                gram[np.ix_(other.columns, one.columns)] = block.T
        return gram[: self.n_coefficients, : self.n_coefficients]

    def sketch(self, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A few rows that span what the free cells' rows span, and the constant 1 in their terms.

        Without multipliers they are the distinct rows themselves. Otherwise each distinct cell
        gives some random sums of its animals' rows, which lose no direction.
        """
        parts = self._parts()
        if len(parts) == 1:
            shape = np.broadcast_shapes(self.shape, free.shape)
            rows = self.plain.matrix[self._collect(np.broadcast_to(free, shape) * 1.0) > 0]
            return rows, np.ones(len(rows))
        random = np.random.default_rng(0)
        n_rows, n_cells = self.shape[0], len(self.plain.matrix)
        rows = np.empty((len(parts) + 6, n_cells, self.n_coefficients + self.n_offsets))
        ones = np.empty(rows.shape[:2])
        # Rows of one class with the same free cells are summed first, which is far quicker.
        assert self.classes is not None
        patterns = np.packbits(free.reshape(len(free), -1), axis=1).T
        examples, kind = distinct_rows([self.classes, *patterns], n_rows)
        for draw in range(len(rows)):
            by_row, by_cell = random.random(n_rows) - 0.5, random.random(self.shape[1:]) + 0.5
            for part in parts:
                if part.multiplier is not None and part.multiplier[0].size > 1:
                    sums = self._collect(self._by_row(by_row) * by_cell * free * part.multiplier)
                else:
                    mix = by_row if part.multiplier is None else by_row * part.multiplier.ravel()
                    mix = self._by_row(np.bincount(kind, mix))
                    sums = self._collect(mix * by_cell * free[examples], examples)
                rows[draw][:, part.columns] = sums[:, None] * part.matrix
                if part is self.plain:
                    ones[draw] = sums
        size = np.sqrt((ones**2).sum(axis=0))
        used = size > 0
        rows = rows[:, used] / size[used, None]
        return rows.reshape(-1, rows.shape[-1]), (ones[:, used] / size[used]).ravel()

    def _parts(self) -> list[Multiplied]:
        parts = [self.plain, *self.crossed]
        if self.own is not None and self.own_columns is not None:
            constant = np.ones((len(self.plain.matrix), 1))
            for column, values in zip(self.own_columns, self.own.T, strict=True):
                parts.append(Multiplied(np.array([column]), constant, self._by_row(values)))
        return parts

    def _by_row(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, *[1] * (len(self.shape) - 1))

    def _spread(self, part: Multiplied, coefficients: np.ndarray) -> np.ndarray:
        table = (part.matrix @ coefficients[part.columns])[self.index]
        return table if self.classes is None else table.take(self.classes, axis=0)

    def _collect(self, table: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Sums over each distinct cell, of a table that has these rows."""
        if self.classes is not None:
            sums = np.zeros((len(self.index), *table.shape[1:]))
            flat = np.ascontiguousarray(table).reshape(len(table), -1)
            add_rows(flat, self.classes[rows], sums.reshape(len(sums), -1))
            table = sums
        table = reduce_to(table, self.index.shape)
        return np.bincount(self.index.ravel(), table.ravel(), len(self.plain.matrix))
