"""A fit's movement probabilities as a matrix."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from markpy.errors import MarkpyError, listing
from markpy.estimates.fitted import Fitted
from markpy.formula.designs import frames
from markpy.formula.designs.design import Design
from markpy.formula.parameter import TIME
from markpy.language.levels import label
from markpy.language.values import raw


def transition_matrix(fit: Fitted, at: Mapping[str, Any]) -> pd.DataFrame:
    """A variable that is not given may have one value only, such as a covariate's mean."""
    design, states = fit.model.block("psi").design, fit.model.study.states
    of_moves = [name for axis in design.parameter.axes[-2:] for name in axis.variables]
    of_moves += design.parameter.joint_variables
    free = [name for name in [*design.variables, *design.named] if name not in of_moves]
    allowed = {*free, "time", *design.study.by_group_keys}
    if unknown := [name for name in at if name not in allowed]:
        raise MarkpyError(
            f"psi does not depend on '{unknown[0]}'. It has: {listing(free) or 'states only'}."
        )
    # A named variable is chosen as a whole, unless it follows from what is given or from the move.
    real = frames.to_table(*frames.reported_cells(design, spelt_out={*at, *of_moves}))
    needed = design.names_in(design.expressions, known=at)
    values = dict(at)
    for name in [name for name in real if name in free and name not in at]:
        made_from = design.names_in([design.named[name]]) if name in design.named else [name]
        if not set(made_from) <= set(needed):
            continue
        choices = real[name].unique()
        if len(choices) == 1:
            values[name] = choices[0]
        elif not ("time" in at and all(_follows_time(design, each) for each in made_from)):
            raise MarkpyError(
                f"psi depends on {name}, which may be {listing(map(label, choices), 6)}. Choose "
                f"one, as in transition_matrix({name}={choices.tolist()[0]!r})."
            )
    moves = pd.MultiIndex.from_product([states, states], names=["stratum", "tostratum"])
    estimates = fit.predict("psi", moves.to_frame(index=False).assign(**values))["estimate"]
    rows, columns = (pd.Index(states, name=name) for name in moves.names)
    return pd.DataFrame(estimates.to_numpy().reshape(len(states), -1), rows, columns)


def _follows_time(design: Design, name: str) -> bool:
    is_by_time = name in design.cells.frame and raw(design.cells.frame[name]).shape[TIME] > 1
    return is_by_time and not design.variables[name].by_cohort
