"""Holds another program's fit against markpy's. A difference passes only for a verified reason."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from markpy.estimates.fitted import Fitted
from markpy.estimates.text import cell_name
from markpy.inference.criteria import small_sample_penalty
from markpy.inference.uncertainty.notes import ARBITRARY, UNBOUNDED
from markpy.inference.uncertainty.profile import profile_fall
from markpy.models.estimand import Estimand
from markpy.rbridge.report import Comparison, Row

_NEG2LNL_TOLERANCE = 0.01
_ESTIMATE_TOLERANCE = 0.1  # in standard errors: what that much in -2lnL allows
_ERROR_TOLERANCE = 0.05  # relative
_FLOOR = 1e-5  # of any tolerance; a smaller error counts as 0
_AT_BOUNDARY = 0.005
_USELESS_ERROR = 0.5  # no probability can vary that much
_VAST_ERROR = 100  # of a coefficient


class OurCell(NamedTuple):
    """One of markpy's real estimates."""

    name: str
    estimate: float
    se: float
    note: str
    estimand: Estimand
    position: int
    factor: np.ndarray  # its products with the other cells' factors are the covariances

    @classmethod
    def all_of(cls, fit: Fitted, estimand: Estimand) -> list["OurCell"]:
        factors = fit.errors(estimand.jacobian).factor
        return [
            cls(cell_name(row), row["estimate"], row["se"], row["note"], estimand, at, factors[at])
            for at, (_, row) in enumerate(fit.estimate(estimand).iterrows())
        ]


class TheirCell(NamedTuple):
    """The other program's estimate, and markpy's of the same cell if it has one."""

    name: str
    estimate: float
    se: float
    ours: OurCell | None

    @property
    def only_theirs_is_on_a_boundary(self) -> bool:
        ours = self.ours
        if ours is None or ours.note or ours.estimand.scale != "logit":
            return False
        return self.se < _FLOOR < ours.se and min(self.estimate, 1 - self.estimate) < _AT_BOUNDARY


@dataclass(frozen=True, eq=False)
class OtherFit:
    """Another program's fit."""

    neg2lnl: float
    n_params: int
    n_columns: int
    cells: Sequence[TheirCell]
    params: np.ndarray | None  # its estimates, as markpy's coefficients
    n_effective: float | None = None
    n_curved: int | None = None  # the rank of its Hessian, if its n_params counts columns
    coefficient_errors: Sequence[float] = ()

    def against(self, fit: Fitted, engine_notes: Sequence[str] = ()) -> Comparison:
        notes, ours = list(engine_notes), -2 * fit.llf
        worse_optimum = other_count = ""
        if self._stopped_short(fit):
            worse_optimum = "worse optimum"
            notes.append(
                f"The other program stopped at a worse optimum, by {self.neg2lnl - ours:.3f}. At "
                "its estimates markpy gives its -2lnL, so the likelihoods are the same. Its "
                "estimates are shown but not judged."
            )
        if reason := self._why_counts_differ(fit):
            other_count = "counted otherwise"
            notes.append(reason)
        size = fit.n_effective if self.n_effective is None else self.n_effective
        aicc = self.neg2lnl + 2 * self.n_params + small_sample_penalty(self.n_params, size)
        rows = [
            Row.of("-2lnL", ours, self.neg2lnl, _NEG2LNL_TOLERANCE, worse_optimum),
            Row.of("K", fit.n_params, self.n_params, 0, other_count),
            Row.of("AICc", fit.criterion(), aicc, _NEG2LNL_TOLERANCE, worse_optimum or other_count),
        ]
        if self.n_effective is not None:
            rows.append(Row.of("effective sample size", fit.n_effective, size, 0.5))
        held = [c.ours.factor for c in self.cells if c.ours and c.only_theirs_is_on_a_boundary]
        for cell in self.cells:
            rows.append(_estimate_row(fit, cell, worse_optimum))
            if cell.ours is not None and not cell.ours.note:
                rows.append(_error_row(cell.ours, cell.se, held, worse_optimum))
        return Comparison(fit, rows, notes)

    def _stopped_short(self, fit: Fitted) -> bool:
        """Its -2lnL is worse, and markpy's likelihood gives both programs' values again."""
        if self.params is None or not self.neg2lnl > -2 * fit.llf + _NEG2LNL_TOLERANCE:
            return False
        at_theirs, at_ours = -2 * fit.model.evaluate(self.params).loglike, -2 * fit.loglike_now()
        return max(abs(at_theirs - self.neg2lnl), abs(at_ours + 2 * fit.llf)) < _NEG2LNL_TOLERANCE

    def _why_counts_differ(self, fit: Fitted) -> str:
        """Empty unless both have one design, and the evidence accounts for the whole difference."""
        model, ours, theirs = fit.model, fit.n_params, self.n_params
        n_columns, n_independent = len(fit.params), len(model.blocks.centre)
        if ours == theirs or self.n_columns not in (n_columns, n_independent):
            return ""
        by_design = model.rank - model.process.n_uncounted
        if ours != (n_columns if fit.solution.count == "columns" else by_design):
            return ""
        if by_design <= theirs <= self.n_columns and (self.n_curved or 0) <= by_design:
            return (
                f"K differs because the design has {n_columns} columns, of which this study can "
                f"identify {by_design}. One program counts some that cannot be identified."
            )
        n_curved = fit.solution.uncertainty.root.shape[1]
        if n_curved <= theirs < by_design:
            return (
                f"K differs because the likelihood is curved in only {n_curved} directions at its "
                f"maximum. markpy counts all {by_design} parameters that the design identifies, "
                "and the other program leaves out some that are flat or on a boundary."
            )
        n_with_errors = sum(_FLOOR < se < _VAST_ERROR for se in self.coefficient_errors)
        if theirs < n_curved <= n_with_errors:
            return (
                f"K differs because the other program counts {theirs} parameters, although it "
                f"gives standard errors to {n_with_errors}. MARK does this when a covariate's "
                "scale makes its singular values far apart."
            )
        return ""


def _estimate_row(fit: Fitted, theirs: TheirCell, excuse: str) -> Row:
    ours = theirs.ours
    if ours is None:
        return Row.of(theirs.name, np.nan, theirs.estimate, np.nan, excuse)
    tolerance = _ESTIMATE_TOLERANCE * ours.se + _FLOOR if np.isfinite(ours.se) else _AT_BOUNDARY
    row = Row.of(ours.name, ours.estimate, theirs.estimate, tolerance, excuse)
    has_no_single_value = ours.note in (*ARBITRARY, UNBOUNDED)
    if not row.agrees and has_no_single_value and _fits_as_well(fit, ours, theirs.estimate):
        return row._replace(agrees=True, note=f"{ours.note}: both fit as well")
    return row


def _fits_as_well(fit: Fitted, cell: OurCell, value: float) -> bool:
    """Whether markpy's likelihood is as high with the cell held at this value."""
    if fit.model.blocks.is_mixed:  # there is no profile
        return False
    estimand, params = cell.estimand, fit.solution.params
    least = np.broadcast_to(estimand.least, len(estimand.cells))[cell.position]

    def quantity(at: np.ndarray) -> tuple[float, np.ndarray]:
        return estimand.value(at)[cell.position] - least, estimand.jacobian(at)[cell.position]

    scale, objective = estimand.scale.replace("count", "log"), fit.model.objective_at(params)
    return 2 * profile_fall(objective, params, quantity, scale, value - least) < _NEG2LNL_TOLERANCE


def _error_row(ours: OurCell, their_se: float, held: list[np.ndarray], excuse: str) -> Row:
    """`held` has the factors of the cells that only the other program put on a boundary."""
    tolerance = _ERROR_TOLERANCE * ours.se + _FLOOR
    if not excuse and held:
        # The error given those cells: what is left after regressing this cell on them.
        known = np.transpose(held)
        unexplained = ours.factor - known @ np.linalg.lstsq(known, ours.factor, rcond=1e-9)[0]
        if abs(np.linalg.norm(unexplained) - their_se) <= tolerance:
            excuse = "equal, given the other's boundary"
    if not excuse and ours.estimand.scale == "logit" and min(ours.se, their_se) > _USELESS_ERROR:
        excuse = "barely identified"
    return Row.of(f"se of {ours.name}", ours.se, their_se, tolerance, excuse)
