"""Two programs' answers side by side, and the verdict."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from markpy.inference.criteria import small_sample_penalty
from markpy.inference.fit import Fit
from markpy.inference.identifiability import BOUNDARY, CONFOUNDED
from markpy.inference.summary import text_table

NEG2LNL = 0.01
ESTIMATE = 0.1  # in standard errors: what that much in -2lnL allows
ERROR = 0.05  # relative
_FLOOR = 1e-5
_AT_BOUNDARY = 0.005
_MOST_ROWS_SHOWN = 40


class Row(NamedTuple):
    quantity: str
    markpy: float
    other: float
    tolerance: float
    agrees: bool
    note: str = ""

    @classmethod
    def of(
        cls, quantity: str, ours: float, theirs: float, tolerance: float, excuse: str = ""
    ) -> "Row":
        close = bool(abs(ours - theirs) <= tolerance or ours == theirs)
        return cls(
            quantity, ours, theirs, tolerance, close or bool(excuse), "" if close else excuse
        )


@dataclass(frozen=True, eq=False)
class Comparison:
    fit: Fit
    rows: list[Row]
    notes: list[str]
    fit_compared: bool = True


@dataclass(frozen=True, eq=False)
class Other:
    """Another program's fit."""

    neg2lnl: float
    n_params: int
    n_columns: int
    real: pd.DataFrame  # cell, estimate, se and note, beside other and other_se
    params: np.ndarray | None  # its estimates, as markpy's coefficients
    n_effective: float | None = None

    def against(self, fit: Fit, given_notes: Sequence[str] = ()) -> Comparison:
        notes, ours = list(given_notes), -2 * fit.llf
        short = self._stopped_short(fit)
        if short:
            notes.append(
                f"The other program stopped at a worse optimum, by {self.neg2lnl - ours:.3f}. At "
                "its estimates markpy gives its -2lnL, so the likelihoods are the same. Its "
                "estimates are shown but not judged."
            )
        excuse = "worse optimum" * short
        columns = len(fit.params), len(fit.model._compiled.surface.centre)
        counted = "counted otherwise" * (self.n_columns in columns)
        if counted and self.n_params != fit.n_params:
            notes.append(
                "K differs as expected. markpy counts the parameters that the data identify. RMark "
                "and R count columns, and MARK leaves out those that it finds hard to estimate."
            )
        size = fit.n_effective if self.n_effective is None else self.n_effective
        aicc = self.neg2lnl + 2 * self.n_params + small_sample_penalty(self.n_params, size)
        by_count = counted * (self.n_params != fit.n_params)
        rows = [
            Row.of("-2lnL", ours, self.neg2lnl, NEG2LNL, excuse),
            Row.of("K", fit.n_params, self.n_params, 0, counted),
            Row.of("AICc", fit.aicc, aicc, NEG2LNL, excuse or by_count),
            *[Row.of("effective sample size", fit.n_effective, size, 0.5)]
            * (self.n_effective is not None),
        ]
        only_theirs = (
            (self.real["note"] == "")
            & (self.real["other_se"] < _FLOOR)
            & (self.real["se"] > _FLOOR)
        )
        only_theirs &= (self.real["other"] - 0.5).abs() > 0.5 - _AT_BOUNDARY
        for_errors = excuse or "other is on a boundary" * bool(only_theirs.any())
        for cell in self.real.itertuples():
            slack = _AT_BOUNDARY if cell.note == BOUNDARY else ESTIMATE * cell.se + _FLOOR
            reason = excuse or CONFOUNDED * (cell.note == CONFOUNDED)
            rows.append(Row.of(cell.cell, cell.estimate, cell.other, slack, reason))
            # No probability can vary that much: it is barely identified.
            vast = "barely identified" * bool(
                0 <= cell.estimate <= 1 and min(cell.se, cell.other_se) > 0.5
            )
            if not cell.note:
                rows.append(
                    Row.of(
                        f"se of {cell.cell}",
                        cell.se,
                        cell.other_se,
                        ERROR * cell.se + _FLOOR,
                        for_errors or vast,
                    )
                )
        return Comparison(fit, rows, notes)

    def _stopped_short(self, fit: Fit) -> bool:
        if self.params is None or not self.neg2lnl > -2 * fit.llf + NEG2LNL:
            return False
        at_theirs, at_ours = (-2 * fit.model.loglike(at) for at in (self.params, fit.params))
        return max(abs(at_theirs - self.neg2lnl), abs(at_ours + 2 * fit.llf)) < NEG2LNL


class CrossCheck:
    """The report of `cross_check`.

    Attributes
    ----------
    agrees : every comparison is within its tolerance, or differs for a reason that the report gives
    fit_compared : False if only the design was compared
    """

    def __init__(self, engine: str, comparisons: Sequence[Comparison]) -> None:
        self._engine, self._comparisons = engine, comparisons
        self.agrees = all(row.agrees for found in comparisons for row in found.rows)
        self.fit_compared = all(found.fit_compared for found in comparisons)

    def to_frame(self) -> pd.DataFrame:
        rows = [(c.fit.model._compiled.formula, *row) for c in self._comparisons for row in c.rows]
        return pd.DataFrame(rows, columns=["model", *Row._fields])

    def __repr__(self) -> str:
        lines = [f"markpy against {self._engine}"]
        for found in self._comparisons:
            table = pd.DataFrame(found.rows)
            shown = table[(table.index < _MOST_ROWS_SHOWN) | ~table["agrees"]]
            shown = shown.assign(agrees=np.where(shown["agrees"], "yes", "NO"))
            formats = {"markpy": ".9g", "other": ".9g", "tolerance": ".2g"}
            lines += ["", found.fit.model._compiled.formula, text_table(shown, formats)]
            if len(shown) < len(table):
                lines.append(f"... and {len(table) - len(shown)} more that agree; see to_frame().")
        notes = dict.fromkeys(note for found in self._comparisons for note in found.notes)
        subject = "The fits" if self.fit_compared else "The designs"
        verdict = f"{subject} {'agree' if self.agrees else 'DO NOT AGREE'}."
        return "\n".join([*lines, *(f"\n{textwrap.fill(n, 100)}" for n in [*notes, verdict])])
