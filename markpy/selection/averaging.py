"""Model-averaged estimates."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from markpy.errors import MarkpyError, listing, warn
from markpy.estimates.fitted import Fitted
from markpy.formula.designs import frames
from markpy.formula.designs.frames import NewData
from markpy.formula.designs.grid import Grid
from markpy.inference.uncertainty.notes import (
    BOUNDARY,
    CONFOUNDED,
    FIXED,
    FLAT,
    NO_FIELDWORK,
    UNBOUNDED,
)
from markpy.language.nodes import Node
from markpy.models.estimand import Estimand, stack
from markpy.selection.agreement import require_agreement

_SLIGHT = 0.01  # of the weight


def average(
    weighted: Sequence[tuple[Fitted, float]], name: str | None, newdata: NewData
) -> pd.DataFrame:
    fits, weights = [fit for fit, _ in weighted], np.array([weight for _, weight in weighted])
    if name is None and newdata is not None:
        raise MarkpyError("Name the parameter to predict, as in average('phi', newdata).")
    shared = [n for n in fits[0].model.reported if all(n in fit.model.reported for fit in fits)]
    names = shared if name is None else [name]
    return stack([_average(fits, weights, _estimands(fits, name, newdata)) for name in names])


def _estimands(fits: Sequence[Fitted], name: str, newdata: NewData) -> list[Estimand]:
    """Each fit's, in the same cells."""
    if name in fits[0].model.process.derived() and name not in fits[0].model.process.convertible:
        require_agreement(fits, name)
        estimands = [fit.derived_estimand(name, "log") for fit in fits]
        if not all(other.cells.equals(estimands[0].cells) for other in estimands):
            raise MarkpyError(
                f"These models give {name} for different cells, so it cannot be averaged."
            )
        return estimands
    blocks = [fit.model.block(name) for fit in fits]
    require_agreement(fits, blocks[0].name)
    if newdata is not None:
        return [block.reals_at(newdata) for block in blocks]
    widest = max(blocks, key=lambda block: len(block.design.parameter.axes))
    grid = Grid.spanning([block.grid for block in blocks])
    if len({type(block) for block in blocks}) > 1 and "Time" in grid.variables:
        # Shared coefficients share an origin for Time, and so each model must work out its own.
        grid = grid.with_expressions([Node("name", "time")])
        grid.named = {n: v for n, v in grid.named.items() if "Time" not in grid.names_in([v])}
        table = frames.to_table(*widest.cells_among(grid)).drop(columns="Time")
        return [block.reals_at(table).in_cells(table) for block in blocks]
    cells = widest.cells_among(grid)
    return [block.estimand(*cells) for block in blocks]


def _average(
    fits: Sequence[Fitted], weights: np.ndarray, estimands: list[Estimand]
) -> pd.DataFrame:
    tables = [fit.estimate(estimand) for fit, estimand in zip(fits, estimands, strict=True)]
    estimates, errors = (np.array([table[c] for table in tables]) for c in ("estimate", "se"))
    notes = np.array([table["note"] for table in tables])
    without_value = (NO_FIELDWORK, CONFOUNDED, UNBOUNDED, FLAT)  # each outranks those after it
    has_value = ~np.isin(notes, without_value)
    share = {note: weights @ (notes == note) for note in (*without_value, BOUNDARY, FIXED)}
    # An arbitrary or infinite value has no place in an average. Where its models have weight, the
    # average says so; where they have next to none, they are left out.
    is_lost = weights @ ~has_value > _SLIGHT
    used = weights[:, None] * (has_value | is_lost)
    used /= used.sum(axis=0)
    estimates = np.where(np.isfinite(estimates), estimates, 0.0)
    mean = (used * estimates).sum(axis=0)
    se = np.sqrt((used * (np.nan_to_num(errors) ** 2 + (estimates - mean) ** 2)).sum(axis=0))
    note = np.full(len(mean), "", object)
    note[share[BOUNDARY] > _SLIGHT] = f"{BOUNDARY} in part"
    note[(share[BOUNDARY] + share[FIXED] > 1 - _SLIGHT) & (share[BOUNDARY] > _SLIGHT)] = BOUNDARY
    for reason in reversed(without_value):
        note[is_lost & (share[reason] > _SLIGHT / len(without_value))] = reason
    fixed = (notes == FIXED).all(axis=0) & (estimates == estimates[0]).all(axis=0)
    note[fixed], mean[fixed], se[fixed] = FIXED, estimates[0, fixed], 0
    se[np.isin(note, [BOUNDARY, *without_value])] = np.nan
    mean[(note != UNBOUNDED) & is_lost & (share[UNBOUNDED] > 0)] = np.nan
    _warn_of_unbounded(fits, weights, notes, estimands[0].name, bool((note == UNBOUNDED).any()))
    cells = pd.concat([estimand.cells for estimand in estimands], axis=1)
    return estimands[0].in_cells(cells.loc[:, ~cells.columns.duplicated()]).noted(mean, se, note)


def _warn_of_unbounded(
    fits: Sequence[Fitted], weights: np.ndarray, notes: np.ndarray, name: str, is_in_average: bool
) -> None:
    unbounded = np.flatnonzero((notes == UNBOUNDED).any(axis=1))
    if not len(unbounded):
        return
    models = listing((f"'{fits[at].model.formula}'" for at in unbounded.tolist()), most=3)
    outcome = "Those estimates are left out of the average."
    if is_in_average:
        outcome = "So is the average. To average the other models, compare them alone."
    warn(
        f"{name} is unbounded in {models}, with a weight of {weights[unbounded].sum():.2g}. "
        f"{fits[int(unbounded[0])].why_unbounded(name)} {outcome}"
    )
