"""Real values, and their derivatives, for a flat list of cells."""

from dataclasses import dataclass

import numpy as np

from markpy.engine.tables.responses import Scale
from markpy.engine.tables.shares import REFERENCE
from markpy.formula.designs.cells import value_at
from markpy.formula.designs.design import Design
from markpy.formula.designs.fixes import matches
from markpy.formula.parameter import TIME
from markpy.formula.terms import INDIVIDUAL
from markpy.language.evaluate import Evaluator
from markpy.language.values import Column, Frame, is_missing, like, raw


@dataclass(frozen=True, eq=False)
class CellRows:
    """Each row has a cell that was asked for, beside the others that it must sum to 1 with."""

    matrix: np.ndarray  # (rows, siblings, coefficients)
    offset: np.ndarray  # (rows, siblings)
    fixed: np.ndarray  # (rows, siblings)
    pick: np.ndarray  # (rows,) which sibling
    without_data: np.ndarray  # (rows,) it needs a column that no cell of the study has

    @classmethod
    def of(cls, design: Design, frame: Frame, size: int) -> "CellRows":
        # A named variable is worked out afresh where it can be, since it may differ by sibling.
        sources = {name: design.names_in([node]) for name, node in design.named.items()}
        derivable = [name for name, needs in sources.items() if frame.keys() >= set(needs)]
        frame = {name: column for name, column in frame.items() if name not in derivable}
        tables, preset, pick = _with_siblings(design, frame, size)
        tables[INDIVIDUAL] = np.zeros((size, 1))  # the median animal
        fixed = np.full(preset.shape, np.nan)
        for fix in design.submodel.fixes:
            if all(name in tables for name in design.names_in(fix.conditions, tables)):
                matched = matches(fix.conditions, Evaluator(tables, design.learned))
                fixed = np.where(matched, fix.value, fixed)
        fixed = np.where(np.isnan(preset), fixed, preset)
        free = np.isnan(fixed)

        atoms = design.evaluate(design.terms.atoms, tables)
        for node, atom in atoms.items():
            fault = is_missing(atom) & free
            if fault.any():
                where = np.unravel_index(fault.argmax(), fault.shape)
                names = design.names_in([node], tables) or [node.value]
                values = [f"{n} is {value_at(tables[n], where)}" for n in names if n in tables]
                raise node.error(
                    f"Where {' and '.join(values)}, {node} has no finite value, or a level that "
                    "the fitted data did not have. Ask for other values."
                )
        matrix = np.where(free[..., None], design.matrix(atoms, free.shape), 0.0)
        n_columns = len(design.columns)
        without_data = (design.leans_on_dropped(atoms, free.shape) & free).any(axis=1)
        offset = matrix[..., n_columns:].sum(axis=-1)
        return cls(matrix[..., :n_columns], offset, fixed, pick, without_data)

    def take(self, rows: np.ndarray) -> "CellRows":
        return CellRows(**{name: table[rows] for name, table in vars(self).items()})

    @property
    def is_fixed(self) -> np.ndarray:
        """Fixed, or the reference of cells that all are."""
        return (self.picked(self.fixed) >= 0) | ~np.isnan(self.fixed).any(axis=1)

    def real(self, response: Scale, coefficients: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.picked(response.real(self.matrix @ coefficients + self.offset, self.fixed))

    def jacobian(self, response: Scale, coefficients: np.ndarray) -> np.ndarray:
        eta = self.matrix @ coefficients + self.offset
        with np.errstate(all="ignore"):
            return self.picked(response.jacobian(eta, self.fixed, self.matrix))

    def picked(self, table: np.ndarray) -> np.ndarray:
        return table[np.arange(len(self.pick)), self.pick]


def _with_siblings(
    design: Design, frame: Frame, size: int
) -> tuple[dict[str, Column], np.ndarray, np.ndarray]:
    """The variables by row and sibling, the siblings' preset values, and the one asked for."""
    parameter = design.parameter
    tables = {name: like(column, raw(column)[:, None]) for name, column in frame.items()}
    if parameter.reference is None:
        return tables, np.full((size, 1), np.nan), np.zeros(size, int)
    last = parameter.axes[-1]
    pick = raw(frame[last.name])
    siblings = np.arange(parameter.reference.shape[-1])

    def across(table: np.ndarray) -> np.ndarray:
        """(rows, siblings), from a table that depends on the axes alone."""
        positions = [np.zeros((size, 1), int)] * (parameter.ndim - 1)
        for dimension, axis in enumerate(parameter.axes[:-1], TIME + 1):
            if table.shape[dimension] > 1:
                positions[dimension] = raw(frame[axis.name])[:, None]
        return table[(*positions, siblings * (table.shape[-1] > 1))]

    varying = {name: parameter.laid_along(-1, c) for name, c in last.variables.items()}
    for name, column in {**varying, **parameter.joint_variables}.items():
        if name in frame:
            is_asked = siblings == pick[:, None]
            values = np.where(is_asked, raw(tables[name]), across(raw(column)))
            tables[name] = like(column, values)
    absent = False if parameter.absent is None else across(parameter.absent)
    preset = np.where(across(parameter.reference), REFERENCE, np.where(absent, 0.0, np.nan))
    return tables, preset, pick
