"""Quantities that are functions of the coefficients, and tables of their estimates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from markpy.formula.basis import CoefficientBasis
from markpy.inference.identifiability import BOUNDARY, CONFOUNDED, FIXED, Errors

RESULTS = ("estimate", "se", "lower", "upper", "note")
Z = 1.96  # MARK's value
_EXTREME = 1e-3


@dataclass(frozen=True, eq=False)
class Estimand:
    name: str
    cells: pd.DataFrame  # what each quantity refers to
    value: Callable[[np.ndarray], np.ndarray]
    jacobian: Callable[[np.ndarray], np.ndarray]
    scale: str  # on which limits are symmetric: "logit", "log", "identity" or "count"
    is_fixed: np.ndarray
    without_data: np.ndarray
    least: np.ndarray | float = 0.0  # for a count: the animals that were seen
    # For a prediction, such as Huggins's N: its variance when the coefficients are known.
    own_variance: Callable[[np.ndarray], np.ndarray] | None = None

    def in_cells(self, cells: pd.DataFrame) -> "Estimand":
        return replace(self, cells=cells)

    def limits(self, estimate: np.ndarray, se: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.scale != "count":
            return limits(estimate, se, self.scale)
        with np.errstate(all="ignore"):  # MARK's log-normal limits, for the animals not seen
            unseen = estimate - self.least
            factor = np.exp(Z * np.sqrt(np.log1p((se / unseen) ** 2)))
        factor = np.where(se == 0, 1, factor)
        return self.least + unseen / factor, self.least + unseen * factor

    def table(self, params: np.ndarray, errors: Errors, c_hat: float) -> pd.DataFrame:
        """Estimates with delta-method errors and limits, and a note where they have none."""
        estimate, se = self.value(params), errors.se
        if self.own_variance is not None:
            se = np.sqrt(se**2 + c_hat * self.own_variance(params))
        distances = {"logit": np.minimum(estimate, 1 - estimate), "log": estimate}
        distance = (distances | {"count": estimate - self.least}).get(self.scale)
        extreme = np.zeros(len(estimate), bool) if distance is None else distance < _EXTREME
        saturated = extreme & ~errors.factor.any(axis=1)  # so far out that every slope is 0
        note = np.full(len(estimate), "", object)
        note[errors.undetermined | self.without_data] = CONFOUNDED
        note[extreme & errors.on_edge | saturated] = BOUNDARY
        note[self.is_fixed] = FIXED
        se = np.where(self.is_fixed, 0.0, np.where(note == "", se, np.nan))
        return self.with_results(estimate, se, *self.limits(estimate, se), note)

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
        slopes = [
            (quiet(params + step) - quiet(params - step)) / 2e-4 for step in 1e-4 * basis.vectors.T
        ]
        return np.nan_to_num(np.reshape(slopes, (-1, len(cells))).T) @ basis.inverse

    nowhere = np.zeros(len(cells), bool)
    return Estimand(name, cells, quiet, jacobian, scale, nowhere, nowhere)


def limits(estimate: np.ndarray, se: np.ndarray, scale: str) -> tuple[np.ndarray, np.ndarray]:
    with np.errstate(all="ignore"):
        if scale == "logit":
            half = Z * se / (estimate * (1 - estimate))
            lower, upper = expit(logit(estimate) - half), expit(logit(estimate) + half)
        elif scale == "log":
            lower, upper = (
                estimate * np.exp(-Z * se / estimate),
                estimate * np.exp(Z * se / estimate),
            )
        else:
            lower, upper = estimate - Z * se, estimate + Z * se
    return np.where(se == 0, estimate, lower), np.where(se == 0, estimate, upper)


def stack(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Tables of several parameters as one. A variable is blank where it is not in use."""
    names = [name for table in tables for name in table if name not in RESULTS]
    columns = {}
    for name in [*dict.fromkeys(names), *RESULTS]:
        parts = [
            table[name].tolist() if name in table else [np.nan] * len(table) for table in tables
        ]
        values = [value for part in parts for value in part]
        # As objects, so that the year 1983 beside a blank does not become 1983.0.
        is_level = any(name in table and table[name].dtype.kind in "iub" for table in tables)
        has_blanks = any(name not in table for table in tables)
        columns[name] = pd.Series(values, dtype=object if is_level and has_blanks else None)
    return pd.DataFrame(columns)
