"""A design matrix with a row per distinct cell, and the predictor that is made from it.

A column such as sex:mass is a product of two things. What depends on the cell alone (sex) is held
here. What is the animal's own (mass) multiplies it later, so no row is ever stored per animal.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from markpy.engine.tables.predictor import Multiplied, Predictor
from markpy.formula.designs.atoms import Levels, coded_as_fitted
from markpy.formula.designs.cells import distinct_cells
from markpy.formula.designs.coding import Atom, Parts, product, stacked
from markpy.formula.designs.grid import Grid
from markpy.language.evaluate import Evaluator
from markpy.language.nodes import Node


@dataclass(frozen=True, eq=False)
class CellMatrix:
    rows: np.ndarray  # (distinct cells + 1, columns); the last is zeros, for cells not modelled
    index: np.ndarray  # for each cell of the table of classes, its row
    by_cell: list[Parts]  # for each column, the parts that are in `rows`
    by_animal: list[Parts]  # and those that are an animal's own
    n_offsets: int  # these are the last columns
    individual_atoms: list[Node]  # the atoms that use an animal's own variables
    levels: Levels

    @classmethod
    def of(
        cls,
        grid: Grid,
        columns: list[Parts],
        n_offsets: int,
        shared_atoms: list[Node],
        individual_atoms: list[Node],
        levels: Levels,
    ) -> "CellMatrix":
        cells = grid.cells
        by_cell = columns
        by_animal: list[Parts] = [()] * len(columns)
        if individual_atoms:
            by_cell = [tuple(p for p in parts if p[0] not in individual_atoms) for parts in columns]
            by_animal = [tuple(p for p in parts if p[0] in individual_atoms) for parts in columns]
        shared = {name: cells.frame[name] for name in grid.names_in(shared_atoms)}
        distinct, row = distinct_cells(shared, cells.modelled)
        n_distinct = int(row.max(initial=-1)) + 1
        index = np.full(cells.shape, n_distinct)
        index[cells.modelled] = row
        atoms = coded_as_fitted(shared_atoms, Evaluator(distinct, grid.learned), levels)
        rows = np.vstack([_finite(stacked(by_cell, atoms, (n_distinct,))), np.zeros(len(columns))])
        return cls(rows, index, by_cell, by_animal, n_offsets, individual_atoms, levels)

    def with_columns(self, kept: np.ndarray) -> "CellMatrix":
        by_cell, by_animal = compress(self.by_cell, kept), compress(self.by_animal, kept)
        return replace(
            self, rows=self.rows[:, kept], by_cell=list(by_cell), by_animal=list(by_animal)
        )

    def predictor(
        self,
        index: np.ndarray,
        classes: np.ndarray | None = None,
        atoms: Mapping[Node, Atom] | None = None,
        least_shape: tuple[int, ...] = (),
    ) -> Predictor:
        """For the table of classes that `index` is, or for a table of animals.

        The latter needs each animal's row of `index`, in `classes`, and its individual `atoms`.
        """
        n_rows = len(index if classes is None else classes)
        multipliers: dict[Parts, np.ndarray] = {}
        columns_by_multiplier: dict[Parts, list[int]] = {(): []}
        per_animal: dict[int, np.ndarray] = {}  # columns that are one number for each animal
        for number, parts in enumerate(self.by_animal):
            if parts and parts not in multipliers:
                multipliers[parts] = _finite(product(parts, atoms or {}))
            if parts and not self.by_cell[number] and multipliers[parts].size == n_rows:
                per_animal[number] = multipliers[parts].ravel()
            else:
                columns_by_multiplier.setdefault(parts, []).append(number)
        plain, *crossed = [
            Multiplied(np.array(numbers, int), self.rows[:, numbers], multipliers.get(parts))
            for parts, numbers in columns_by_multiplier.items()
        ]
        shapes = [multiplier.shape for multiplier in multipliers.values()]
        return Predictor(
            len(self.by_cell) - self.n_offsets,
            self.n_offsets,
            index,
            plain,
            tuple(crossed),
            np.column_stack(list(per_animal.values())) if per_animal else None,
            np.array(list(per_animal), int),
            classes,
            np.broadcast_shapes((n_rows, *index.shape[1:]), least_shape, *shapes),
        )


def _finite(values: np.ndarray) -> np.ndarray:
    """Zero in place of what is missing. By now that is only in cells that are never read."""
    return np.where(np.isfinite(values), values, 0.0)
