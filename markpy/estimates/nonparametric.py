"""Estimates from nonparametric baselines, with errors that allow for the estimated jumps."""

from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from markpy.data.dated_encounters import timeline_of
from markpy.errors import MarkpyError
from markpy.estimates import curves
from markpy.formula.designs.frames import NewData
from markpy.inference.uncertainty.curvature import Errors
from markpy.inference.uncertainty.notes import BOUNDARY, CONFOUNDED
from markpy.models.compiled import Compiled
from markpy.models.hazards.baselines import CAPTURE, MORTALITY
from markpy.models.hazards.contrasts import Contrasts
from markpy.models.hazards.jumps import JumpSolution, Solver
from markpy.models.hazards.process import designs_of
from markpy.running.threads import serial_blas

_NO_JUMP = 1e-6
_MOST_SOLVED = 400
_LARGEST_ERROR = 30  # of a coefficient, per standard deviation of its column


class FittedJumps:
    def __init__(self, model: Compiled, solution: JumpSolution | None) -> None:
        """Without a solution, it finds one."""
        self.model, self.designs = model, designs_of(model)
        self.contrasts = Contrasts(self.designs)
        self.jumps = self.contrasts.jumps(self.designs.timeline.freq)
        with serial_blas():
            self.solution = solution or self.jumps.maximise()
        self.coefficients = self.solution.theta[self.jumps.n_jumps :]
        self.params = pd.Series(self.contrasts.to_params @ self.coefficients, self.contrasts.labels)

    def __reduce__(self) -> tuple[Any, ...]:
        return FittedJumps, (self.model, self.solution)

    def loglike_now(self) -> float:
        return self.jumps.evaluate(self.solution.theta)[0]

    @cached_property
    def identified(self) -> np.ndarray:
        """Only a release tells earlier deaths from later ones."""
        released, last = self.jumps.released > 0, np.flatnonzero(self.jumps.returned)[-1]
        return np.asarray(self.jumps.course.times[: last + 1][released[: last + 1]])

    def errors(self, matrix: np.ndarray) -> Errors:
        """Of linear functions of `params`."""
        block = self._with_coefficients[:, self.jumps.n_jumps :]
        sizes, turns = np.linalg.eigh((block + block.T) / 2)
        rows = matrix @ self.contrasts.to_params @ turns
        is_flat = ~((sizes > 0) & (sizes < _LARGEST_ERROR**2))
        unknown = np.linalg.norm(rows[:, is_flat], axis=1) > 1e-3 * np.linalg.norm(rows, axis=1)
        return Errors(rows[:, ~is_flat] * np.sqrt(sizes[~is_flat]), unknown, unknown, unknown)

    def curve(self, name: str, newdata: NewData) -> pd.DataFrame:
        rough = partial(self.cumulative, exact=False)
        table = curves.curve(self.model, rough, name, newdata, self.jumps.course.times)
        which, theta = curves.hazard_named(self.model, name), self.solution.theta
        factor = np.exp(self.contrasts.row_for(which, newdata) @ self.coefficients)
        steps = -np.expm1(-factor * self.jumps.baselines(theta)[which])
        at_risk = self.jumps.evaluate(theta)[2].at_risk
        more = pd.DataFrame({"nelson_aalen": np.r_[0, steps.cumsum()]})
        more["at_risk"] = np.r_[0, at_risk]
        more = more.where(table["estimate"].notna())
        return pd.concat([table.drop(columns="note"), more, table["note"]], axis=1)

    def resampled_curve(self, name: str, newdata: NewData, seed: int) -> np.ndarray | None:
        which = curves.hazard_named(self.model, name)
        try:
            data = self.model.process.resampled(self.model.data, np.random.default_rng(seed))
            jumps = self.contrasts.jumps(timeline_of(data).freq)
        except MarkpyError:
            return None
        with serial_blas():
            solution = jumps.maximise()
        factor = np.exp(self.contrasts.row_for(which, newdata) @ solution.theta[jumps.n_jumps :])
        totals = factor * np.r_[0, jumps.baselines(solution.theta)[which].cumsum()]
        places = (np.searchsorted(jumps.course.times, self.jumps.course.times + 1e-9) - 1).clip(0)
        return np.exp(-totals[places]) if solution.converged else None

    def cumulative(
        self, which: int, starts: np.ndarray, ends: np.ndarray, newdata: NewData, exact: bool = True
    ) -> curves.Integrals:
        """Unless it is `exact`, errors are rough, and are interpolated between some windows."""
        jumps, theta, row = self.jumps, self.solution.theta, self.contrasts.row_for(which, newdata)
        factor, totals = np.exp(row @ self.coefficients), self._totals(which)
        first, last = self._place(starts, which), self._place(ends, which)
        grid = np.arange(len(totals))
        hazard = factor * (np.interp(last, grid, totals) - np.interp(first, grid, totals))
        solved = np.arange(len(ends))
        if not exact:
            solved = np.unique(np.linspace(0, len(ends) - 1, _MOST_SOLVED).astype(int))
        rough, variances = jumps.rough_solver(theta, jumps.stiffness(theta)), []
        block = self._with_coefficients[:, jumps.n_jumps :]
        for at in solved:
            inside = (last[at] - grid[:-1]).clip(0, 1) - (first[at] - grid[:-1]).clip(0, 1)
            inside *= factor
            by_capture = inside[jumps.has_jump] * (which == CAPTURE)
            slope = np.r_[inside * (which == MORTALITY), by_capture, np.zeros_like(row)]
            if exact:
                slope[jumps.n_jumps :] = hazard[at] * row
                variances.append(slope @ self._solve(slope))
            else:
                along = self._with_coefficients @ slope + hazard[at] * block @ row
                variances.append(slope @ rough(slope) + along @ np.linalg.pinv(block) @ along)
        variance = np.interp(np.arange(len(ends)), solved, variances)
        note = np.full(len(ends), "", object)
        if which == MORTALITY:
            uneven = self._unevenness(starts) ** 2 + self._unevenness(ends) ** 2
            variance += factor**2 * uneven * (starts < ends)
            note[(hazard < _NO_JUMP) & (starts < ends)] = BOUNDARY
        note[ends > self.identified[-1] + 1e-9] = CONFOUNDED
        se = np.where(note == "", np.sqrt(variance.clip(0)), np.nan)
        return np.where(note == CONFOUNDED, np.nan, hazard), se, note

    @cached_property
    def _solve(self) -> Solver:
        theta = self.solution.theta
        return self.jumps.solver(theta, self.jumps.stiffness(theta), 1e-3, 5e-3)

    @cached_property
    def _with_coefficients(self) -> np.ndarray:
        """(coefficients, theta): their rows of the covariance matrix."""
        size = len(self.solution.theta)
        units = np.eye(len(self.coefficients), size, self.jumps.n_jumps)
        with serial_blas():
            return np.reshape([self._solve(unit) for unit in units], (-1, size))

    def _totals(self, which: int) -> np.ndarray:
        return np.r_[0, self.jumps.baselines(self.solution.theta)[which].cumsum()]

    def _place(self, times: np.ndarray, which: int) -> np.ndarray:
        """Positions on the grid. Between two releases, mortality is spread evenly."""
        grid, totals = self.jumps.course.times, self._totals(MORTALITY)
        if which == CAPTURE:
            return np.searchsorted(grid, times + 1e-9) - 1.0
        wanted = np.interp(times, self.identified, totals[np.searchsorted(grid, self.identified)])
        return np.interp(wanted, totals, np.arange(len(grid)))

    def _unevenness(self, times: np.ndarray) -> np.ndarray:
        """How far a flat stretch may lie from a smooth curve, which the information misses."""
        known = self.identified
        levels = self._totals(MORTALITY)[np.searchsorted(self.jumps.course.times, known)]
        stretch = np.r_[0, np.cumsum(np.diff(levels) > _NO_JUMP)]
        middles, heights = (np.bincount(stretch, v) / np.bincount(stretch) for v in (known, levels))
        return np.asarray(np.interp(times, middles, heights) - np.interp(times, known, levels))
