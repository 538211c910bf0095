"""Fixed values: which cells `p[time == 1983] = 0` picks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from markpy.errors import warn
from markpy.formula.designs.atoms import class_evaluator, record_evaluator
from markpy.formula.designs.cells import Cells
from markpy.formula.designs.grid import Grid
from markpy.formula.parameter import Parameter
from markpy.formula.statements import Statement
from markpy.language.evaluate import Evaluator
from markpy.language.nodes import Node
from markpy.language.values import ExpressionError, numeric


@dataclass(frozen=True, eq=False)
class FixedCells:
    """The cells of one parameter that its statements fix."""

    statements: tuple[Statement, ...]
    conditions: list[Node]  # of all the statements
    table: np.ndarray | None  # NaN in the free cells; None if all are free
    by_record: bool  # a condition uses an animal's own values, so the table is not of classes

    @classmethod
    def of(cls, grid: Grid, statements: tuple[Statement, ...]) -> "FixedCells":
        if not statements:
            return NONE_FIXED
        cells, parameter = grid.cells, grid.parameter
        conditions = [node for fix in statements for node in fix.conditions]
        by_record = grid.is_individual(*conditions)
        if by_record:
            every_record = parameter.along(0, np.ones(grid.study.n_records, bool))
            modelled = cells.of_records(cells.modelled) & every_record
            evaluator = record_evaluator(grid, conditions, counted=cells.needed)
        else:
            modelled, evaluator = cells.modelled, class_evaluator(grid)
        table = _fixed_table(statements, evaluator, modelled, parameter)
        totals = np.nansum(table, axis=-1, keepdims=True)
        if parameter.reference is not None and (totals > 1 + 1e-9).any():
            raise statements[-1].target.node.error(
                f"The fixed values of {parameter.name} sum to {totals.max():g} "
                f"{cells.describe(totals == totals.max(), by_record)}. They must sum to 1 or less."
            )
        return cls(statements, conditions, table, by_record)

    def free_by_class(self, cells: Cells) -> np.ndarray:
        """The cells of the table of classes that have a linear predictor, for some animals."""
        if self.table is None or self.by_record:
            return cells.modelled
        return np.asarray(cells.modelled & np.isnan(self.table))

    def free_among(self, cells: Cells, needed: np.ndarray) -> np.ndarray:
        """Those of the `needed` cells, which are by record, that have a linear predictor."""
        needed = needed & cells.of_records(cells.modelled)
        if self.table is None:
            return needed
        free = np.isnan(self.table)
        return needed & (free if self.by_record else cells.of_records(free))


NONE_FIXED = FixedCells(statements=(), conditions=[], table=None, by_record=False)


def matches(conditions: Sequence[Node], evaluator: Evaluator) -> np.ndarray:
    """Where all the conditions hold. A cell with a missing value matches nothing."""
    matched = np.array(True)
    for condition in conditions:
        try:
            truth = numeric(evaluator(condition))
            is_test = np.isin(truth[~np.isnan(truth)], (0, 1)).all() and any(condition.names())
        except ExpressionError:
            is_test = False
        if not is_test:
            raise condition.error(f"{condition} is not a test. Write one such as time == 3.")
        matched = matched & (truth == 1)
    return matched


def _fixed_table(
    fixes: Sequence[Statement], evaluator: Evaluator, modelled: np.ndarray, parameter: Parameter
) -> np.ndarray:
    """Each cell's fixed value, or NaN where it is free."""
    fixed = np.full(modelled.shape, np.nan)
    for fix in fixes:
        where = fix.conditions[0] if fix.conditions else fix.target.node
        if parameter.is_probability and not 0 <= fix.value <= 1:
            raise where.error(f"{parameter.name} is a probability; it cannot be {fix.value:g}.")
        matched = matches(fix.conditions, evaluator)
        if not (matched & modelled).any():
            hint = "Check it against design_data()."
            if parameter.reference is not None and (matched & parameter.reference).any():
                hint = (
                    "It picks the reference, which takes what the other cells leave. To fix "
                    "that cell, choose another reference with the option reference=."
                )
            raise where.error(f"This condition matches no cell of {parameter.name}. {hint}")
        if parameter.reference is not None:
            _warn_if_reference_meant(matched, parameter.reference, modelled, where)
        matched = matched & modelled
        if (matched & (np.abs(fixed - fix.value) > 0)).any():
            raise where.error("An earlier statement fixes some of these cells to another value.")
        fixed = np.where(matched, fix.value, fixed)
    return fixed


def _warn_if_reference_meant(
    matched: np.ndarray, reference: np.ndarray, modelled: np.ndarray, where: Node
) -> None:
    """A condition that takes in a whole row, as stratum == "A" does, means its free cells."""
    spared = (modelled & ~matched).any(axis=-1)
    if ((matched & reference).any(axis=-1) & spared).any():
        warn(
            f"{where} also matches a reference cell, such as staying, which is never fixed: it "
            "takes what the others leave. To fix it too, choose another with reference=."
        )
