"""Quantities that are functions of the coefficients, and tables of their estimates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, logit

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
    scale: str  # on which limits are symmetric: "logit", "log" or "identity"
    is_fixed: np.ndarray
    without_data: np.ndarray

    def table(self, estimate: np.ndarray, errors: Errors) -> pd.DataFrame:
        """Estimates with delta-method errors and limits, and a note where they have none."""
        distance = {"logit": np.minimum(estimate, 1 - estimate), "log": estimate}.get(self.scale)
        extreme = np.zeros(len(estimate), bool) if distance is None else distance < _EXTREME
        saturated = extreme & ~errors.factor.any(axis=1)  # so far out that every slope is 0
        note = np.full(len(estimate), "", object)
        note[errors.undetermined | self.without_data] = CONFOUNDED
        note[extreme & errors.on_edge | saturated] = BOUNDARY
        note[self.is_fixed] = FIXED
        se = np.where(self.is_fixed, 0.0, np.where(note == "", errors.se, np.nan))
        return self.with_results(estimate, se, *limits(estimate, se, self.scale), note)

    def with_results(self, *results: np.ndarray) -> pd.DataFrame:
        taken = [name for name in self.cells if name in ("parameter", *RESULTS)]
        cells = self.cells.rename(columns={name: f"{name}_value" for name in taken})
        columns = {"parameter": [self.name] * len(cells), **cells}
        return pd.DataFrame(columns | dict(zip(RESULTS, results, strict=True)), cells.index)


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
