"""A fit's movement probabilities as a matrix."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from markpy.errors import MarkpyError, listing
from markpy.estimates.fitted import Fitted
from markpy.language.levels import label
from markpy.language.values import raw


def transition_matrix(fit: Fitted, at: Mapping[str, Any]) -> pd.DataFrame:
    """A variable that is not given may have one value only, such as a covariate's mean."""
    design, states = fit.model.block("psi").design, fit.model.study.states
    on_axes = [name for axis in design.parameter.axes[-2:] for name in axis.variables]
    free = [n for n in design.variables if n not in (*on_axes, *design.parameter.joint_variables)]
    for name in at.keys() - {*free, "time"}:
        raise MarkpyError(
            f"psi does not depend on '{name}'. It has: {listing(free) or 'states only'}."
        )
    real, values = fit.real("psi"), dict(at)
    for name in [name for name in free if name not in at]:
        by_time = name in design.cells.frame and raw(design.cells.frame[name]).shape[1] > 1
        found = real[name].unique()
        if len(found) == 1:
            values[name] = found[0]
        elif not (by_time and "time" in at and not design.variables[name].by_cohort):
            raise MarkpyError(
                f"psi depends on {name}, which may be {listing(map(label, found), 6)}. Choose one, "
                f"as in transition_matrix({name}={found.tolist()[0]!r})."
            )
    moves = pd.MultiIndex.from_product([states, states], names=["stratum", "tostratum"])
    estimates = fit.predict("psi", moves.to_frame(index=False).assign(**values))["estimate"]
    rows, columns = (pd.Index(states, name=name) for name in moves.names)
    return pd.DataFrame(estimates.to_numpy().reshape(len(states), -1), rows, columns)
