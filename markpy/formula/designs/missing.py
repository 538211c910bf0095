"""Refuses a covariate that is missing in a cell that the likelihood reads."""

from collections.abc import Iterable

import numpy as np

from markpy.arrays import reduce_to
from markpy.errors import MarkpyError
from markpy.formula.designs.fixes import FixedCells
from markpy.formula.designs.grid import Grid
from markpy.formula.designs.variables import Scope
from markpy.language.nodes import quoted
from markpy.language.values import is_missing


def require_values(
    grid: Grid, names: Iterable[str], fixed: FixedCells, needed: np.ndarray | None = None
) -> None:
    """`needed` is by record and time. By default it is the cells that the likelihood reads."""
    cells = grid.cells
    for name in names:
        variable = grid.variables[name]
        # An age is missing only before marking, and the model supplies what it integrates over.
        if variable.by_cohort or variable.integrated:
            continue
        missing = is_missing(cells.record_frame([name], cells.everyone)[name])
        if not missing.any():
            continue
        # A covariate with one value for life must be known, even where no cell reads it.
        if missing.size > len(missing) or variable.scope is Scope.CELL:
            in_use = fixed.free_among(cells, cells.needed if needed is None else needed)
            missing = reduce_to(missing & in_use, missing.shape, np.logical_or)
        if missing.any():
            raise MarkpyError(_problem(grid, name, missing))


def _problem(grid: Grid, name: str, missing: np.ndarray) -> str:
    study, parameter = grid.study, grid.parameter
    column = study.column_named.get(name, "")
    if study.is_known_only_on_capture(column):
        return (
            f"'{name}' is known only on capture, so {parameter.name} can use it only in a Drift, "
            "POPAN or Recovery model. Let mp.fit choose the family, or make classes of it with "
            f"data.cut('{name}', ...)."
        )
    place = grid.cells.describe(missing, by_record=grid.variables[name].scope is not Scope.CELL)
    n_others = int(missing.reshape(len(missing), -1).any(axis=1).sum()) - 1
    if n_others:
        place += f" and for {n_others:,} more"
    problem = (
        f"'{name}' is missing {place}, but {parameter.name} needs it. markpy neither drops animals "
        "nor fills in values: supply them, remove those animals yourself, or leave the term out."
    )
    if column in study.covariates and parameter.varies_by_class:
        problem += f" Or add 'distribution({quoted(name)}) ~ 1', to integrate over the blanks."
    return problem
