"""Abundance summed over groups and states."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from markpy.data.study import Study
from markpy.errors import MarkpyError, listing, suggestion
from markpy.estimates.fitted import Fitted
from markpy.formula.designs.variables import group_factor
from markpy.models.estimand import Estimand, stack

_WHEN = ("time", "session")
_MOST_PROFILES = 4


def abundance(fit: Fitted, by: str | Iterable[str] | None) -> pd.DataFrame:
    if by is None:
        return fit.derived("abundance")
    parts = fit.derived_estimand("abundance", "log")
    cells = _with_group_columns(parts.cells, fit.model.study) if fit.model.has_data else parts.cells
    table = fit.reported(summed(parts, cells[_kept(by, cells)]))
    fit.warn_if_unbounded(table)
    return table


def for_print(fit: Fitted, is_quick: bool = False) -> pd.DataFrame | None:
    """By group and state, and then in total if there are several. None if the model has none.

    Each unbounded estimate needs a profile for its lower limit. A quick table has few of those.
    """
    if "abundance" not in fit.model.process.derived():
        return None
    parts = fit.derived_estimand("abundance", "log")
    total = summed(parts, parts.cells[[name for name in parts.cells if name in _WHEN]])
    estimands = [parts]
    if len(total.cells) < len(parts.cells):
        everything = {name: "total" for name in parts.cells if name not in _WHEN}
        estimands.append(total.in_cells(total.cells.assign(**everything)))
    estimate = fit.estimate if is_quick and len(parts.cells) > _MOST_PROFILES else fit.reported
    return stack([estimate(estimand) for estimand in estimands])


def summed(parts: Estimand, keys: pd.DataFrame) -> Estimand:
    """A sum for each distinct row of `keys`, which has a row for each of the parts."""
    if len(keys.columns):
        row = keys.groupby(list(keys), sort=False, observed=True).ngroup().to_numpy()
    else:
        row = np.zeros(len(keys), int)
    examples = np.unique(row, return_index=True)[1]

    def total(values: np.ndarray | float) -> np.ndarray:
        sums = np.zeros((len(examples), *np.shape(values)[1:]))
        np.add.at(sums, row, values)
        return sums

    variance = parts.own_variance
    return replace(
        parts,
        cells=keys.iloc[examples].reset_index(drop=True),
        value=lambda params: total(parts.value(params)),
        jacobian=lambda params: total(parts.jacobian(params)),
        is_fixed=total(~parts.is_fixed) == 0,
        without_data=total(parts.without_data) > 0,
        least=total(parts.least),
        # Given the coefficients, the groups' animals are caught independently.
        own_variance=None if variance is None else lambda params: total(variance(params)),
        unsampled=total(np.asarray(parts.unsampled)) > 0,
    )


def _with_group_columns(cells: pd.DataFrame, study: Study) -> pd.DataFrame:
    if "group" not in cells:
        return cells
    groups = group_factor(study)
    examples = np.unique(groups.codes, return_index=True)[1]
    records = examples[pd.Index(groups.levels).get_indexer(cells["group"])]
    names = [name for name in study.groups if name not in cells]
    return cells.assign(**{name: np.asarray(study.covariates[name])[records] for name in names})


def _kept(by: str | Iterable[str], cells: pd.DataFrame) -> list[str]:
    """Time is always kept, since a sum over it would count an animal many times."""
    names = list(by) if isinstance(by, Iterable) and not isinstance(by, str) else [by]
    for name in names:
        if name not in (*_WHEN, *cells):
            raise MarkpyError(
                f"Abundance has no '{name}' to be summed by.{suggestion(str(name), cells)} It has: "
                f"{listing(cells) or 'one value only'}. Use by='time' for the total."
            )
    kept = [name for name in names if name in cells] + [name for name in cells if name in _WHEN]
    return list(dict.fromkeys(kept))
