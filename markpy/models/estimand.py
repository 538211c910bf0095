"""Quantities that are functions of the coefficients, and tables of their estimates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from markpy.inference.basis import CoefficientBasis
from markpy.inference.uncertainty.curvature import Errors, Jacobian
from markpy.inference.uncertainty.notes import (
    CONFOUNDED,
    FIXED,
    NO_FIELDWORK,
    UNBOUNDED,
    count_limits,
    limits,
    notes_of,
)

RESULTS = ("estimate", "se", "lower", "upper", "note")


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
        note = notes_of(estimate, errors, self.scale, self.least, self.value)
        note[self.without_data] = CONFOUNDED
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

    nowhere = np.zeros(len(cells), bool)
    return Estimand(name, cells, quiet, partial(basis.slopes_of, value), scale, nowhere, nowhere)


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
