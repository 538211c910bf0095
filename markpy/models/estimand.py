"""Quantities that are functions of the coefficients, and tables of their estimates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from markpy.inference.basis import CoefficientBasis
from markpy.inference.uncertainty.curvature import Errors, Jacobian

# The notes that say why an estimate has no standard error. docs/fitting.md defines them.
FIXED = "fixed"
NO_FIELDWORK = "not sampled"
CONFOUNDED = "confounded"
UNBOUNDED = "unbounded"
BOUNDARY = "boundary"
FLAT = "flat"
ARBITRARY = (CONFOUNDED, FLAT)  # other values fit as well, so the estimate itself means nothing

RESULTS = ("estimate", "se", "lower", "upper", "note")
Z = 1.96  # MARK's value
_EXTREME = 1e-3
_HELD_STILL = 1e-5
_RAN_AWAY = 5  # on the log scale: how far a flat likelihood has let an estimate run


@dataclass(frozen=True, eq=False)
class Estimand:
    name: str
    cells: pd.DataFrame  # what each quantity refers to
    value: Callable[[np.ndarray], np.ndarray]
    jacobian: Callable[[np.ndarray], np.ndarray]
    scale: str  # on which limits are symmetric: "logit", "log", "tanh", "identity" or "count"
    is_fixed: np.ndarray
    without_data: np.ndarray
    least: np.ndarray | float = 0.0  # for a count: the animals that were seen
    # For a prediction, such as Huggins's N: its variance when the coefficients are known.
    own_variance: Callable[[np.ndarray], np.ndarray] | None = None
    unsampled: np.ndarray | bool = False  # nobody looked, so there is nothing to estimate
    identified_with: Jacobian | None = None  # quantities that are confounded when these are

    def in_cells(self, cells: pd.DataFrame) -> "Estimand":
        return replace(self, cells=cells)

    def limits(self, estimate: np.ndarray, se: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.scale != "count":
            return limits(estimate, se, self.scale)
        return count_limits(estimate, se, self.least)

    def table(self, params: np.ndarray, errors: Errors, c_hat: float) -> pd.DataFrame:
        """Estimates with delta-method errors and limits, and a note where they have none."""
        estimate, se = self.value(params), errors.se
        if self.own_variance is not None:
            se = np.sqrt(se**2 + c_hat * self.own_variance(params))
        note = self._notes(estimate, errors)
        se = np.where(self.is_fixed, 0.0, np.where(note == "", se, np.nan))
        return self.noted(estimate, se, note)

    def noted(self, estimate: np.ndarray, se: np.ndarray, note: np.ndarray) -> pd.DataFrame:
        """The table of these estimates, with their limits."""
        lower, upper = self.limits(estimate, se)
        estimate, upper = (np.where(note == UNBOUNDED, np.inf, each) for each in (estimate, upper))
        estimate = np.where(note == NO_FIELDWORK, np.nan, estimate)
        return self.with_results(estimate, se, lower, upper, note)

    def _notes(self, estimate: np.ndarray, errors: Errors) -> np.ndarray:
        """Each note outranks those that are set before it."""
        is_flat = errors.on_edge | errors.on_ridge
        is_saturated = ~errors.factor.any(axis=1)  # so far out that every slope is 0
        note = np.where(is_flat, FLAT, "").astype(object)
        if self.scale in ("logit", "tanh"):
            lowest = 0 if self.scale == "logit" else -1
            is_extreme = np.minimum(estimate - lowest, 1 - estimate) < _EXTREME
            note[is_extreme & (is_flat | is_saturated)] = BOUNDARY
            # Such as four equal moves, which are 0.25 each because staying has run to 0.
            note[is_flat & (errors.slope < _HELD_STILL)] = BOUNDARY
        else:
            size = np.abs(estimate - self.least)
            if self.scale == "count":
                is_still = is_saturated | (errors.slope < _HELD_STILL)
                note[(size < _EXTREME) & (is_flat | is_still)] = BOUNDARY
            elif self.scale == "log":  # it has units, so its size alone says nothing
                note[is_flat & (errors.run < -_RAN_AWAY * size) | (size == 0)] = BOUNDARY
            has_grown = is_flat & (errors.run > _RAN_AWAY * size) & (estimate > 0)
            if self.scale == "identity" and has_grown.any() and errors.before_run is not None:
                has_grown &= size > np.abs(self.value(errors.before_run))  # and is not crossing 0
            note[has_grown | np.isposinf(estimate)] = UNBOUNDED
        note[errors.confounded | self.without_data] = CONFOUNDED
        note[np.broadcast_to(self.unsampled, note.shape)] = NO_FIELDWORK
        note[self.is_fixed] = FIXED
        return note

    def with_results(self, *results: np.ndarray) -> pd.DataFrame:
        taken = [name for name in self.cells if name in ("parameter", *RESULTS)]
        cells = self.cells.rename(columns={name: f"{name}_value" for name in taken})
        columns = {"parameter": [self.name] * len(cells), **cells}
        return pd.DataFrame(columns | dict(zip(RESULTS, results, strict=True)), cells.index)


def by_differences(
    name: str,
    cells: pd.DataFrame,
    value: Callable[[np.ndarray], np.ndarray],
    basis: CoefficientBasis,
    scale: str,
) -> Estimand:
    """A quantity that has no formula for its derivatives."""

    def quiet(params: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return value(params)

    def jacobian(params: np.ndarray) -> np.ndarray:
        steps = 1e-4 * basis.vectors.T
        with np.errstate(all="ignore"):
            changes = [value(params + step) - value(params - step) for step in steps]
        slopes = np.reshape(changes, (-1, len(cells))).T / 2e-4
        return np.where(np.isfinite(slopes), slopes, 0.0) @ basis.inverse

    nowhere = np.zeros(len(cells), bool)
    return Estimand(name, cells, quiet, jacobian, scale, nowhere, nowhere)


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
            lower, upper = expit(logit(estimate) - half), expit(logit(estimate) + half)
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


def stack(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Tables of several parameters as one. A variable is blank where it is not in use."""
    names = [name for table in tables for name in table if name not in RESULTS]
    columns = {}
    for name in [*dict.fromkeys(names), *RESULTS]:
        parts = [t[name].tolist() if name in t else [np.nan] * len(t) for t in tables]
        values = [value for part in parts for value in part]
        # As objects, so that the year 1983 beside a blank does not become 1983.0.
        is_level = any(name in table and table[name].dtype.kind in "iub" for table in tables)
        has_blanks = any(name not in table for table in tables)
        columns[name] = pd.Series(values, dtype=object if is_level and has_blanks else None)
    return pd.DataFrame(columns)
