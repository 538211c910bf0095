"""An estimate's 95% limits, or the note that says why it has none."""

from collections.abc import Callable

import numpy as np

from markpy.inference.uncertainty.curvature import Errors

# The notes that say why an estimate has no standard error. docs/fitting.md defines them.
FIXED = "fixed"
NO_FIELDWORK = "not sampled"
CONFOUNDED = "confounded"
UNBOUNDED = "unbounded"
BOUNDARY = "boundary"
FLAT = "flat"
ARBITRARY = (CONFOUNDED, FLAT)  # other values fit as well, so the estimate itself means nothing

Z = 1.96  # MARK's value
_EXTREME = 1e-3
_HELD_STILL = 1e-5
_RAN_AWAY = 5  # on the log scale: how far a flat likelihood has let an estimate run


def notes_of(
    estimate: np.ndarray,
    errors: Errors,
    scale: str,
    least: np.ndarray | float,
    value: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """Each note outranks those that are set before it. `value` gives the estimates anywhere."""
    is_flat = errors.on_edge | errors.on_ridge
    is_saturated = ~errors.factor.any(axis=1)  # so far out that every slope is 0
    note = np.where(is_flat, FLAT, "").astype(object)
    if scale in ("logit", "tanh"):
        lowest = 0 if scale == "logit" else -1
        is_extreme = np.minimum(estimate - lowest, 1 - estimate) < _EXTREME
        note[is_extreme & (is_flat | is_saturated)] = BOUNDARY
        # Such as four equal moves, which are 0.25 each because staying has run to 0.
        note[is_flat & (errors.slope < _HELD_STILL)] = BOUNDARY
    else:
        size = np.abs(estimate - least)
        if scale == "count":
            is_still = is_saturated | (errors.slope < _HELD_STILL)
            note[(size < _EXTREME) & (is_flat | is_still)] = BOUNDARY
        elif scale == "log":  # it has units, so its size alone says nothing
            note[is_flat & (errors.run < -_RAN_AWAY * size) | (size == 0)] = BOUNDARY
        has_grown = is_flat & (errors.run > _RAN_AWAY * size) & (estimate > 0)
        if scale == "identity" and has_grown.any() and errors.before_run is not None:
            has_grown &= size > np.abs(value(errors.before_run))  # and is not crossing 0
        note[has_grown | np.isposinf(estimate)] = UNBOUNDED
    note[errors.confounded] = CONFOUNDED
    return note


def count_limits(
    estimate: np.ndarray, se: np.ndarray, seen: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """MARK's, which are log-normal for the animals not seen."""
    with np.errstate(all="ignore"):
        unseen = estimate - seen
        factor = np.exp(Z * np.sqrt(np.log1p((se / unseen) ** 2)))
    factor = np.where(se == 0, 1, factor)
    return seen + unseen / factor, seen + unseen * factor


def limits(estimate: np.ndarray, se: np.ndarray, scale: str) -> tuple[np.ndarray, np.ndarray]:
    with np.errstate(all="ignore"):
        if scale == "logit":
            half = Z * se / (estimate * (1 - estimate))
            odds_against = (1 - estimate) / estimate
            lower, upper = (1 / (1 + odds_against * np.exp(side)) for side in (half, -half))
        elif scale == "tanh":
            half = Z * se / (1 - estimate**2)
            lower, upper = (
                np.tanh(np.arctanh(estimate) - half),
                np.tanh(np.arctanh(estimate) + half),
            )
        elif scale == "log":
            factor = np.exp(Z * se / estimate)
            lower, upper = estimate / factor, estimate * factor
        else:
            lower, upper = estimate - Z * se, estimate + Z * se
    return np.where(se == 0, estimate, lower), np.where(se == 0, estimate, upper)
