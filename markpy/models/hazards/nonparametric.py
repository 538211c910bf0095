"""A continuous-time fit with nonparametric baselines."""

import textwrap
from functools import cached_property, partial
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from scipy import special

from markpy.errors import MarkpyError, known_options, warn
from markpy.estimates.hypotheses import linear_test
from markpy.estimates.summary import Summary, text_table
from markpy.inference.uncertainty.curvature import Errors
from markpy.models.hazards.jumps import Jumps, JumpSolution
from markpy.models.hazards.results import HAZARDS, HazardResults
from markpy.models.notes import BOUNDARY, CONFOUNDED
from markpy.results.fit import Fit
from markpy.results.publishable import Publishable
from markpy.running.jobs import replicated
from markpy.running.threads import serial_blas

NO_AIC = (
    "Nonparametric baselines have a parameter for every date, most of them on a boundary, so AIC "
    'cannot count them. Pass baseline="constant" or "spline", or use likelihood_ratio_test.'
)
_NO_JUMP = 1e-6
_MOST_SOLVED = 400
_LARGEST_ERROR = 30  # of a coefficient, per standard deviation of its column


class NonparametricFit(HazardResults, Publishable):
    """Kaplan-Meier and Nelson-Aalen curves, with proportional hazards for any covariates.

    Attributes
    ----------
    params, bse : log hazard ratios, and errors that allow for the estimated baselines
    llf, converged : as in `Fit`
    """

    c_hat = 1.0

    def __init__(self, model: Any, solution: JumpSolution) -> None:
        self.model, self._solution, self._jumps = model, solution, model._jumps
        self.llf, self.converged = solution.loglike, solution.converged
        self._labels, _, self._to_params = model._contrasts
        self.params = pd.Series(
            self._to_params @ solution.theta[self._jumps.n_jumps :], self._labels
        )

    @property
    def bse(self) -> pd.Series:
        return pd.Series(self._errors(np.eye(len(self._labels))).se, self._labels)

    def cov_params(self) -> pd.DataFrame:
        errors = self._errors(np.eye(len(self._labels)))
        return pd.DataFrame(
            errors.factor @ errors.factor.T + np.outer(0 * errors.se, 0 * errors.se),
            self._labels,
            self._labels,
        )

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        half = special.ndtri(1 - alpha / 2) * self.bse
        return pd.DataFrame({0: self.params - half, 1: self.params + half})

    def t_test(self, r_matrix: Any) -> Any:
        return linear_test("t", r_matrix, self.params, self._errors)

    def wald_test(self, r_matrix: Any) -> Any:
        return linear_test("wald", r_matrix, self.params, self._errors)

    def likelihood_ratio_test(self, other: "NonparametricFit") -> pd.Series:
        """`statistic`, `df` and `p`, if one model has all of the other's columns."""
        if (
            not isinstance(other, NonparametricFit)
            or other.model._describes() != self.model._describes()
        ):
            raise MarkpyError(
                "Both fits must be nonparametric, of the same data on the same scale."
            )
        small, large = sorted([self, other], key=lambda fit: len(fit.params))
        if not (set(small._labels) < set(large._labels) and small.converged and large.converged):
            raise MarkpyError(
                "Both must have converged, and one must have all the other's terms and more."
            )
        statistic, df = max(2 * (large.llf - small.llf), 0), len(large.params) - len(small.params)
        return pd.Series({"statistic": statistic, "df": df, "p": special.chdtrc(df, statistic)})

    def curve(self, name: str = "mortality", newdata: Any = None) -> pd.DataFrame:
        """At each date: the Kaplan-Meier curve with log-log limits, Nelson and Aalen's cumulative
        hazard, and the expected number at risk. What the data cannot identify is blank."""
        table, which = (
            super().curve(name, newdata),
            HAZARDS.index(self.model._compiled.block(name).name),
        )
        theta = self._solution.theta
        jumps = self._jumps.baselines(theta)[which] * np.exp(
            self._row(which, newdata) @ theta[self._jumps.n_jumps :]
        )
        at_risk = np.r_[0, self._jumps.evaluate(theta)[2].at_risk]
        more = pd.DataFrame(
            {"nelson_aalen": np.r_[0, -np.expm1(-jumps).cumsum()], "at_risk": at_risk}
        )
        return pd.concat(
            [table.drop(columns="note"), more.where(table["estimate"].notna()), table["note"]],
            axis=1,
        )

    @known_options
    def bands(
        self,
        name: str = "mortality",
        newdata: Any = None,
        replicates: int = 200,
        seed: Any = 0,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """As `curve`, with pointwise errors and limits from resampled animals."""
        table, which = (
            self.curve(name, newdata),
            HAZARDS.index(self.model._compiled.block(name).name),
        )
        found = replicated(
            partial(_replicate, self.model, which, self._row(which, newdata), self._curve_times()),
            replicates,
            seed,
            n_jobs,
        )
        draws = np.array([curve for curve in found if curve is not None])
        if len(draws) < 2:
            raise MarkpyError(
                "The resampled studies could not be fitted. There are too few recaptures."
            )
        if len(draws) < len(found):
            warn(f"{len(found) - len(draws)} of {len(found)} replicates failed, and are left out.")
        spread = np.array([draws.std(axis=0, ddof=1), *np.quantile(draws, [0.025, 0.975], axis=0)])
        spread[:, table["estimate"].isna()] = np.nan
        return table.assign(se=spread[0], lower=spread[1], upper=spread[2])

    def summary(self) -> Summary:
        last = str(self.model._shown(self._identified[-1:])[0]).removesuffix(" 00:00:00")
        state = "Converged." if self.converged else "NOT CONVERGED: do not use these numbers."
        lines = [
            "ContinuousTime model, with nonparametric baselines",
            self.model._compiled.formula,
            "",
            f"-2lnL {-2 * self.llf:.4f}   {state}",
            *["", "Hazard ratios, with 95% limits", text_table(self.hazard_ratios(), {"p": ".4f"})]
            * bool(self._labels),
            "",
            textwrap.fill(
                f"The curves are identified up to {last}, the last release with a recapture to "
                "follow. After that, death cannot be told from not being caught.",
                100,
            ),
        ]
        return Summary("\n".join(lines))

    def __str__(self) -> str:
        return str(self.summary())

    def __repr__(self) -> str:
        state = "" if self.converged else ", NOT CONVERGED"
        formula = self.model._compiled.formula
        return f"<Nonparametric fit of {formula}: -2lnL {-2 * self.llf:.3f}{state}>"

    def __getattr__(self, name: str) -> NoReturn:
        if name in ("aic", "aicc", "qaicc", "bic", "n_params"):
            raise MarkpyError(NO_AIC)
        if not name.startswith("_") and hasattr(Fit, name):
            raise MarkpyError(
                f"{name} needs a parametric baseline. This fit has hazard_ratios, curve, bands and "
                "survival."
            )
        raise AttributeError(name)

    def _curve_times(self) -> np.ndarray:
        return np.asarray(self._jumps.course.times)

    def _row(self, which: int, newdata: Any) -> np.ndarray:
        return np.asarray(self.model._centred_row(which, newdata))

    @cached_property
    def _identified(self) -> np.ndarray:
        """Only a release tells earlier deaths from later ones."""
        jumps = self._jumps
        return np.asarray(
            jumps.course.times[
                (jumps.released > 0)
                & (np.arange(len(jumps.released)) <= np.flatnonzero(jumps.returned)[-1])
            ]
        )

    @cached_property
    def _solve(self) -> Any:
        theta = self._solution.theta
        return self._jumps.solver(theta, self._jumps.stiffness(theta), 1e-3, 5e-3)

    @cached_property
    def _with_coefficients(self) -> np.ndarray:
        """(coefficients, theta): their rows of the covariance matrix."""
        size, n = len(self._solution.theta), self._jumps.n_jumps
        with serial_blas():
            return np.reshape(
                [self._solve(1.0 * (np.arange(size) == at)) for at in range(n, size)], (-1, size)
            )

    def _errors(self, matrix: np.ndarray) -> Errors:
        block = self._with_coefficients[:, self._jumps.n_jumps :]
        sizes, turns = np.linalg.eigh((block + block.T) / 2)
        rows, is_flat = (
            matrix @ self._to_params @ turns,
            ~((sizes > 0) & (sizes < _LARGEST_ERROR**2)),
        )
        undetermined = np.linalg.norm(rows[:, is_flat], axis=1) > 1e-3 * np.linalg.norm(
            rows, axis=1
        )
        return Errors(
            rows[:, ~is_flat] * np.sqrt(sizes[~is_flat]), undetermined, undetermined, undetermined
        )

    def _cumulative(
        self, which: int, starts: np.ndarray, ends: np.ndarray, newdata: Any, exact: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        jumps, theta, row = self._jumps, self._solution.theta, self._row(which, newdata)
        factor, totals = (
            np.exp(row @ theta[jumps.n_jumps :]),
            np.r_[0, jumps.baselines(theta)[which].cumsum()],
        )
        places = [self._place(at, which) for at in (starts, ends)]
        hazard = factor * np.subtract(
            *(np.interp(at, np.arange(len(totals)), totals) for at in places[::-1])
        )
        solved = (
            np.arange(len(ends))
            if exact
            else np.unique(np.linspace(0, len(ends) - 1, _MOST_SOLVED).astype(int))
        )
        rough, pieces, variances = (
            jumps.rough_solver(theta, jumps.stiffness(theta)),
            np.arange(jumps.course.size),
            [],
        )
        block = self._with_coefficients[:, jumps.n_jumps :]
        for at in solved:
            inside = factor * (
                (places[1][at] - pieces).clip(0, 1) - (places[0][at] - pieces).clip(0, 1)
            )
            slope = np.r_[inside * (which == 0), (inside * which)[jumps.has_jump], 0 * row]
            if exact:
                slope[jumps.n_jumps :] = hazard[at] * row
                variances.append(slope @ self._solve(slope))
            else:
                along = self._with_coefficients @ slope + hazard[at] * block @ row
                variances.append(slope @ rough(slope) + along @ np.linalg.pinv(block) @ along)
        variance = np.interp(np.arange(len(ends)), solved, variances)
        if which == 0:
            variance += sum(
                (factor * self._unevenness(at, totals)) ** 2 for at in (starts, ends)
            ) * (starts < ends)
        note = np.where((hazard < _NO_JUMP) & (starts < ends) & (which == 0), BOUNDARY, "").astype(
            object
        )
        note[ends > self._identified[-1] + 1e-9] = CONFOUNDED
        return (
            np.where(note == CONFOUNDED, np.nan, hazard),
            np.where(note == "", np.sqrt(variance.clip(0)), np.nan),
            note,
        )

    def _place(self, times: np.ndarray, which: int) -> np.ndarray:
        """Positions on the grid. Between two releases, mortality is spread evenly."""
        grid, totals = (
            self._jumps.course.times,
            np.r_[0, self._jumps.baselines(self._solution.theta)[0].cumsum()],
        )
        if which:
            return np.searchsorted(grid, times + 1e-9) - 1.0
        wanted = np.interp(times, self._identified, totals[np.searchsorted(grid, self._identified)])
        return np.interp(wanted, totals, np.arange(len(grid)))

    def _unevenness(self, times: np.ndarray, totals: np.ndarray) -> np.ndarray:
        """How far a flat stretch may lie from a smooth curve, which the information misses."""
        known = self._identified
        levels = totals[np.searchsorted(self._jumps.course.times, known)]
        stretch = np.r_[0, np.cumsum(np.diff(levels) > _NO_JUMP)]
        middles, heights = (
            np.bincount(stretch, values) / np.bincount(stretch) for values in (known, levels)
        )
        return np.asarray(np.interp(times, middles, heights) - np.interp(times, known, levels))


def _replicate(
    model: Any, which: int, row: np.ndarray, times: np.ndarray, seed: int
) -> np.ndarray | None:
    try:
        jumps: Jumps = model._jumps_for(model._resampled(np.random.default_rng(seed))._study.freq)
    except MarkpyError:
        return None
    with serial_blas():
        found = jumps.maximise()
    totals = np.r_[0, jumps.baselines(found.theta)[which].cumsum()] * np.exp(
        row @ found.theta[jumps.n_jumps :]
    )
    places = (np.searchsorted(jumps.course.times, times + 1e-9) - 1).clip(0)
    return np.exp(-totals[places]) if found.converged else None
