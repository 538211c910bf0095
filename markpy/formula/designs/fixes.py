"""Fixed values: which cells `p[time == 1983] = 0` picks."""

from collections.abc import Sequence

import numpy as np

from markpy.errors import warn
from markpy.formula.parameter import Parameter
from markpy.formula.statements import Statement
from markpy.language.evaluate import Evaluator
from markpy.language.nodes import Node
from markpy.language.values import ExpressionError, numeric


def matches(conditions: Sequence[Node], evaluator: Evaluator) -> np.ndarray:
    """Where all the conditions hold. A cell with a missing value matches nothing."""
    matched = np.array(True)
    for condition in conditions:
        try:
            truth = numeric(evaluator(condition))
        except ExpressionError:
            truth = np.array(2.0)
        if not np.isin(truth[~np.isnan(truth)], (0, 1)).all() or not any(condition.names()):
            raise condition.error(f"{condition} is not a test. Write one such as time == 3.")
        matched = matched & (truth == 1)
    return matched


def fixed_table(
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
    spared = (modelled & ~matched).any(axis=-1)
    if ((matched & reference).any(axis=-1) & spared).any():
        warn(
            f"{where} also matches a reference cell, such as staying, which is never fixed: it "
            "takes what the others leave. To fix it too, choose another with reference=."
        )
