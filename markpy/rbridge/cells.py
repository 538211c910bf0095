"""A parameter's cells as a flat list, in which both sides of a cross-check name the same ones."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from markpy import limits
from markpy.arrays import entries_at
from markpy.errors import MarkpyError
from markpy.formula.designs import frames
from markpy.formula.designs.design import Design
from markpy.formula.designs.prediction import CellRows
from markpy.language.values import like, raw
from markpy.models.compiled import Compiled

# The variables that are read off an animal's history, and how many occasions back each looks.
FROM_HISTORY = {"seen_now": 0, "seen_before": 1}
_MOST_CELLS = 20_000_000


@dataclass(frozen=True, eq=False)
class CellList:
    """Each array has an entry per cell."""

    design: Design
    records: np.ndarray
    occasions: np.ndarray
    positions: Mapping[str, np.ndarray]  # on each of the parameter's axes
    values: np.ndarray | None = None  # of a drifting covariate

    @classmethod
    def of(cls, design: Design, records: np.ndarray) -> "CellList":
        """Every cell of these records, with the record varying fastest, as in an R array."""
        axes = [axis for axis in design.parameter.axes if axis.name not in FROM_HISTORY]
        occasions = design.cells.occasions.ravel()
        shape = (len(records), len(occasions), *(len(raw(a.variables[a.name])) for a in axes))
        limits.within(np.prod(shape, dtype=float), _MOST_CELLS, "cells for R", "Check a subset.")
        row, time, *rest = np.unravel_index(np.arange(np.prod(shape)), shape, "F")
        positions = {axis.name: at for axis, at in zip(axes, rest, strict=True)}
        for name, back in FROM_HISTORY.items():
            positions[name] = design.study.seen[records[row], occasions[time] - back].astype(int)
        return cls(design, records[row], occasions[time], positions)

    def __len__(self) -> int:
        return len(self.records)

    def take(self, at: np.ndarray) -> "CellList":
        positions = {name: places[at] for name, places in self.positions.items()}
        values = None if self.values is None else self.values[at]
        return CellList(self.design, self.records[at], self.occasions[at], positions, values)

    def gather(self, table: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Each cell's entry in a table of (rows, times, *axes). `rows` has each cell's row."""
        time = np.searchsorted(self.design.cells.occasions.ravel(), self.occasions)
        places = [rows, time, *(self.positions[axis.name] for axis in self.design.parameter.axes)]
        return entries_at(table, places)

    @property
    def in_use(self) -> np.ndarray:
        """The cells that the likelihood reads, less any reference cells."""
        cells = self.design.cells
        modelled = self.gather(cells.modelled, cells.class_of[self.records])
        return np.asarray(modelled & self.gather(cells.needed, self.records))

    def frame(self) -> frames.Flat:
        design = self.design
        records, row = np.unique(self.records, return_inverse=True)
        tables = frames.with_axes(design, design.cells.record_frame(design.variables, records))
        columns = {
            name: like(table, self.gather(raw(table), row)) for name, table in tables.items()
        }
        if self.values is not None:
            columns |= dict.fromkeys(design.drifting, self.values)
        return columns

    def rows(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """markpy's design matrix, offsets and fixed values."""
        rows = CellRows.of(self.design, self.frame(), len(self))
        return rows.picked(rows.matrix), rows.picked(rows.offset), rows.picked(rows.fixed)

    def nearest_coefficients(self, predictor: np.ndarray) -> np.ndarray:
        """markpy's coefficients for another program's linear predictor."""
        matrix, offset, fixed = self.rows()
        vectors, free = self.design.basis.vectors, np.isnan(fixed)
        return vectors @ np.linalg.lstsq(matrix[free] @ vectors, (predictor - offset)[free])[0]


def refuse(model: Compiled, engine: str, faults: Mapping[str, object]) -> None:
    """`faults` maps the name of each thing that the engine lacks to whether the model has it."""
    lacking = [name for name, present in faults.items() if present]
    if lacking:
        raise MarkpyError(
            f"{model.formula} cannot be translated for {engine}, which lacks "
            f"{' and '.join(lacking)}. Try another engine, or check a model without that."
        )


def refuse_extensions(model: Compiled) -> None:
    """What no engine is asked to do."""
    study, parameters = model.study, [design.parameter for design in model.blocks.designs]
    has_mixture = any(each.is_of_classes and each.kind == "pi" for each in parameters)
    faults = {
        "memory (prevstratum)": "piprev" in model.blocks,
        "random effects": model.blocks.effects,
        "measurement error": "error" in model.blocks,
        "a covariate with a distribution": study.with_blanks,
        "a mixture in an open population": has_mixture and "phi" in model.blocks,
        "two drifting covariates": len(study.drifting) > 1,
        "t steps": "df" in model.blocks,
        "a drifting covariate with states": study.drifting and study.has_states,
        "dead recoveries with states": study.recovered is not None and study.has_states,
        "sessions, given the first capture": model.process.is_of_recaptures
        and not study.intervals.all(),
    }
    refuse(model, "R by this bridge", faults)
