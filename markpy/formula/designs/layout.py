"""Lays a compiled design out for some points, as a kernel's table needs it."""

from dataclasses import dataclass

import numpy as np

from markpy.arrays import distinct_rows
from markpy.engine.sources import Points
from markpy.engine.tables.predictor import Predictor
from markpy.formula.designs.atoms import coded_as_fitted
from markpy.formula.designs.cell_matrix import CellMatrix
from markpy.formula.designs.fixes import FixedCells, matches
from markpy.formula.designs.grid import Grid
from markpy.formula.designs.picker import Picker
from markpy.language.evaluate import Evaluator
from markpy.language.values import Column, Factor, factor_of_codes, like, raw


@dataclass(frozen=True, eq=False)
class Layout:
    """A parameter's table for some points."""

    predictor: Predictor
    rows: np.ndarray  # (points,) each one's row of the table
    examples: np.ndarray | slice  # (rows,) a point in each
    fixed: np.ndarray | None  # NaN in the free cells


def layout_of(
    grid: Grid, matrix: CellMatrix, fixed: FixedCells, points: Points, is_flat: bool
) -> Layout:
    """Points of one class and place share a row, unless an animal's own values are in use."""
    picker = Picker.of(grid.cells, points, is_flat)
    classes = grid.cells.class_of[points.records].astype(np.int32)
    index, fixed_values = matrix.index, fixed.table
    examples: np.ndarray | slice = slice(None)
    if picker.places:  # each pair of a class and a place becomes a class of its own
        keys = [classes, *picker.places_that_matter(index, fixed_values)]
        examples, kinds = distinct_rows(keys, len(classes))
        of_examples = picker.take(examples)
        index = of_examples.picked(index, classes[examples])
        if fixed_values is not None and not fixed.by_record:
            fixed_values = of_examples.picked(fixed_values, classes[examples])
        classes = kinds.astype(np.int32)
    if not (grid.individual or is_flat):
        return Layout(matrix.predictor(index), classes, examples, fixed_values)

    nodes = matrix.individual_atoms + (fixed.conditions if fixed.by_record else [])
    evaluator = Evaluator(_frame_at(grid, grid.names_in(nodes), points, picker), grid.learned)
    if fixed.by_record:  # afresh, since a condition may be on a value that the points supply
        fixed_values = np.full((len(classes), *[1] * (index.ndim - 1)), np.nan)
        for fix in fixed.statements:
            fixed_values = np.where(matches(fix.conditions, evaluator), fix.value, fixed_values)
    elif fixed_values is not None and len(fixed_values) > 1:
        fixed_values = fixed_values[classes]
    atoms = coded_as_fitted(matrix.individual_atoms, evaluator, matrix.levels)
    least_shape = () if fixed_values is None else fixed_values.shape
    predictor = matrix.predictor(index, classes, atoms, least_shape)
    return Layout(predictor, np.arange(len(classes), dtype=np.int32), slice(None), fixed_values)


def _frame_at(grid: Grid, names: list[str], points: Points, picker: Picker) -> dict[str, Column]:
    """Variables with a row per point: from the points if they supply them, or from the study."""
    cells = grid.cells
    frame: dict[str, Column] = {}
    supplied = [name for name in names if grid.integrated.get(name) in points.values]
    for name, example in cells.record_frame(supplied, cells.everyone[:1]).items():
        values = picker.as_table(points.values[grid.integrated[name]])
        if isinstance(example, Factor):
            frame[name] = factor_of_codes(values, example.levels)
        else:
            frame[name] = values
    recorded = [name for name in names if name not in frame]
    if recorded and picker.places:
        records, row = np.unique(points.records, return_inverse=True)
        tables = cells.record_frame(recorded, records)
        return frame | {name: like(c, picker.picked(raw(c), row)) for name, c in tables.items()}
    return frame | cells.record_frame(recorded, points.records)
