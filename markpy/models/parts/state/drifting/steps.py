"""Checks, before any fitting, that the measured steps can carry the random walk of the formula.

The steps are regressed on the drift's design. If that leaves some variance without a residual, the
likelihood rises for ever as that variance falls to 0, and so does the size of the grid.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from markpy.arrays import ragged
from markpy.data.study import Study
from markpy.engine.sources import Points
from markpy.engine.walk.quadrature import MOST_NODES
from markpy.errors import MarkpyError, warn
from markpy.models.blocks import Block
from markpy.models.parts.state.drifting.covariate import Covariate

_EXACT = 1e-6  # of the largest change
_STEPS_PER_COEFFICIENT = 2
_MANY_COEFFICIENTS = 10
_SLOW_NODES = 600


class StepRegression(NamedTuple):
    n_steps: int
    n_coefficients: int  # of the drift, as far as the steps determine them
    residual_sd: float  # per unit time
    lacks_residuals: bool  # for some or all of the variances

    @classmethod
    def of(
        cls, study: Study, covariate: Covariate, blocks: Mapping[str, Block]
    ) -> "StepRegression":
        records, starts, ends, changes = covariate.increments(study)
        step, occasions = ragged(starts, ends - starts)
        takes_time = study.intervals[occasions] > 0
        step, occasions = step[takes_time], occasions[takes_time]
        # An unmeasured value, a blank or a state is taken as one that was known, at random.
        random = np.random.default_rng(0)
        values = {
            c: random.choice(study.known_values(c)[0], len(step))
            for c in (*study.drifting, *study.with_blanks)
        }
        values[covariate.column] = covariate.values[records, starts][step]
        codes = study.codes[records, starts][step]
        states = np.where(codes > 0, codes - 1, random.integers(len(study.states), size=len(step)))
        points = Points(records[step], occasions, {"stratum": states}, values)
        drift, variance = (blocks[covariate.named(kind)] for kind in ("drift", "variance"))

        def by_step(per_interval: np.ndarray) -> np.ndarray:
            return np.bincount(step, per_interval * study.intervals[occasions], len(changes))

        drift_columns, variance_columns = (
            np.reshape([by_step(c) for c in block.columns_at(points).T], (-1, len(changes))).T
            for block in (drift, variance)
        )
        fixed_drift = drift.linear_at(points).fixed
        unexplained = changes
        if fixed_drift is not None:
            unexplained = changes - by_step(np.nan_to_num(fixed_drift))
        scale = np.sqrt(by_step(np.ones(len(step))))
        design, target = drift_columns / scale[:, None], unexplained / scale
        coefficients, _, rank, _ = np.linalg.lstsq(design, target, rcond=1e-9)
        residuals = target - design @ coefficients
        has_residual = np.abs(residuals) > _EXACT * np.abs(changes / scale).max()
        return cls(
            n_steps=len(changes),
            n_coefficients=int(rank),
            residual_sd=float(np.sqrt(np.average(residuals**2, weights=study.freq[records]))),
            lacks_residuals=_rank(variance_columns[has_residual]) < _rank(variance_columns),
        )

    @property
    def is_sparse(self) -> bool:
        return self.n_steps < _STEPS_PER_COEFFICIENT * self.n_coefficients


def require_a_random_walk(
    steps: StepRegression, covariate: Covariate, blocks: Mapping[str, Block], is_default: bool
) -> None:
    """`is_default` says that the user has not written the drift's formula."""
    name, subject = covariate.name, covariate.subject
    drift, variance = (blocks[covariate.named(kind)].design for kind in ("drift", "variance"))
    if steps.lacks_residuals and len(variance.columns) > 1:
        raise MarkpyError(
            f"In '{variance.submodel}', some variance has too few measured steps "
            f"to be above 0, so the likelihood has no maximum. Write variance({subject}) ~ 1, or "
            "pool its levels."
        )
    if steps.is_sparse:
        problem = (
            f"'{drift.submodel}' has {steps.n_coefficients} coefficients for only "
            f"{steps.n_steps} measured steps, so the steps' variance will come out far too small"
        )
        advice = f"Write drift({subject}) ~ 1, or a curve such as drift({subject}) ~ ns(Time, 3)."
        if steps.lacks_residuals:
            raise MarkpyError(f"{problem}: it is 0, and there is no maximum. {advice}")
        if is_default and steps.n_coefficients >= _MANY_COEFFICIENTS:
            raise MarkpyError(
                f"The default {problem}, after a fit of many minutes. {advice} To fit it all the "
                "same, write that statement out."
            )
        warn(f"{problem}. {advice}")
    elif steps.lacks_residuals:
        raise MarkpyError(
            f"The steps of {name} have no variance: its next value is always known, as an age's "
            "is. So it is no random walk. If it is an age, read the data with "
            f"initial_age='{covariate.column}' and use Age in the formula. Otherwise give its "
            f"value on every occasion, caught or not, in columns {covariate.column}1, "
            f"{covariate.column}2 and so on."
        )


def require_a_workable_grid(n_nodes: float, steps: StepRegression, covariate: Covariate) -> None:
    """`n_nodes` is the size of the grid that steps of the residuals' size would need."""
    if n_nodes < _SLOW_NODES:
        return
    cause = (
        f"The steps of {covariate.subject} vary by only {steps.residual_sd:.3g} per unit time, but "
        f"its values run from {np.nanmin(covariate.z):.6g} to {np.nanmax(covariate.z):.6g}. Over "
        f"the shortest interval, that needs a grid of about {n_nodes:,.0f} points"
    )
    advice = (
        "Correct any wild value, and pool occasions that are very close in time. If it hardly "
        "changes, use its first value as a fixed covariate; if it is an age, use initial_age= and "
        "Age."
    )
    if n_nodes > MOST_NODES:
        raise MarkpyError(f"{cause}; the limit is {MOST_NODES:,}. {advice}")
    warn(f"{cause}, so the fit may be slow. {advice}")


def _rank(matrix: np.ndarray) -> int:
    return int(np.linalg.matrix_rank(matrix)) if matrix.size else 0
