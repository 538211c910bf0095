"""Profile-likelihood limits of coefficients, of real parameters and of derived quantities."""

from functools import partial

import numpy as np
import pandas as pd

from markpy.errors import MarkpyError
from markpy.estimates.fitted import Fitted
from markpy.formula.designs.frames import NewData
from markpy.inference.uncertainty.curvature import Jacobian
from markpy.inference.uncertainty.notes import CONFOUNDED, FIXED, NO_FIELDWORK, UNBOUNDED, Z
from markpy.inference.uncertainty.profile import profile_limits


def of_coefficients(fit: Fitted, z: float) -> pd.DataFrame:
    unit, skipped = np.eye(len(fit.params)), fit.coefficient_errors.confounded
    limits = _limits(fit, np.copy, lambda _: unit, "identity", skipped, z)
    deviations = [effect.sd for effect in fit.model.blocks.effects]
    limits[deviations] = limits[deviations].clip(min=0)  # the likelihood is even in them
    return pd.DataFrame(limits, fit.params.index)


def of_estimates(fit: Fitted, name: str, newdata: NewData) -> pd.DataFrame:
    if name in fit.model.process.derived():
        estimand = fit.derived_estimand(name, "log")
    else:
        estimand = fit.model.block(name).reals_at(newdata)
    table = fit.reported(estimand)
    fit.warn_if_unbounded(table)
    skipped = table["note"].isin([FIXED, NO_FIELDWORK, CONFOUNDED, UNBOUNDED]).to_numpy()
    if estimand.own_variance is not None and not skipped.all():
        raise MarkpyError(f"{name} is not part of this likelihood. Use the bootstrap.")
    scale, least = estimand.scale.replace("count", "log"), estimand.least
    value, jacobian = estimand.value, estimand.jacobian
    limits = _limits(fit, lambda at: value(at) - least, jacobian, scale, skipped, Z)
    table.loc[~skipped, ["lower", "upper"]] = (limits + np.reshape(least, (-1, 1)))[~skipped]
    return table


def _limits(
    fit: Fitted, value: Jacobian, jacobian: Jacobian, scale: str, skipped: np.ndarray, z: float
) -> np.ndarray:
    if fit.model.blocks.is_mixed:
        raise MarkpyError("With random effects there is no profile. Use bootstrap or sample.")
    params, limits = fit.solution.params, np.full((len(skipped), 2), np.nan)
    objective, uncertainty = fit.model.objective_at(params), fit.solution.uncertainty
    is_inside = not (uncertainty.edges.size or objective.likelihood.reaches_bounds)
    # The design's own ridges, such as that of the last phi and p, are in `null` too.
    has_ridge_of_the_data = uncertainty.ridges.size != uncertainty.null.size
    root = uncertainty.root if is_inside and not has_ridge_of_the_data else None
    drop = fit.c_hat * z**2 / 2

    def quantity(cell: int, params: np.ndarray) -> tuple[float, np.ndarray]:
        return value(params)[cell], jacobian(params)[cell]

    for cell in np.flatnonzero(~skipped).tolist():
        limits[cell] = profile_limits(objective, params, partial(quantity, cell), scale, drop, root)
    return limits
