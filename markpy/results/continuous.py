"""Fits in continuous time."""

import textwrap
from functools import partial
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from markpy.errors import MarkpyError, known_options, warn
from markpy.estimates import curves
from markpy.estimates.fitted import by_parameter_and_term, z_for
from markpy.estimates.hypotheses import linear_test
from markpy.estimates.nested import chi_square_test
from markpy.estimates.nonparametric import FittedJumps
from markpy.estimates.summary import convergence
from markpy.estimates.text import Summary, text_table
from markpy.formula.designs.frames import NewData
from markpy.inference.ml import Solution
from markpy.models.compiled import CompiledModel
from markpy.models.estimand import by_differences
from markpy.models.hazards.jumps import JumpSolution
from markpy.models.hazards.process import Hazards, designs_of
from markpy.report import plots
from markpy.report.notation import PaperTable, frame_table
from markpy.report.plots import Axes, Figure
from markpy.results.fates import FateFit
from markpy.results.files import Stored
from markpy.results.fit import Fit
from markpy.results.publishable import Publishable
from markpy.running.jobs import Seed, replicated

NO_AIC = (
    "Nonparametric baselines have a parameter for every date, most of them on a boundary, so AIC "
    'cannot count them. Pass baseline="constant" or "spline", or use likelihood_ratio_test.'
)
_CURVE_POINTS = 101


def fit_of(model: CompiledModel, solution: Solution) -> Fit:
    if isinstance(model.compiled.process, Hazards):
        return ParametricFit(model, solution)
    return FateFit(model, solution) if model.compiled.study.fates else Fit(model, solution)


class ParametricFit(Fit):
    """A `Fit` whose coefficients are log hazards."""

    def hazard_ratios(self) -> pd.DataFrame:
        """exp of each coefficient but the intercepts, with 95% limits and Wald's p."""
        return curves.hazard_ratios(self.params, self.bse)

    @known_options
    def survival(self, start: Any, end: Any, newdata: NewData = None) -> pd.DataFrame:
        """Survival from each start to its end, with log-log limits.

        `newdata` is one animal's covariates. By default, each column of the design is at its mean.
        """
        return curves.survival(self.fitted.model, self._cumulative, start, end, newdata)

    def curve(self, name: str = "mortality", newdata: NewData = None) -> pd.DataFrame:
        """From the study's start: survival or, for "capture", the chance of not being caught."""
        times = np.linspace(*designs_of(self.fitted.model).span, _CURVE_POINTS)
        return curves.curve(self.fitted.model, self._cumulative, name, newdata, times)

    def plot(self, name: str = "mortality", x: str | None = None, ax: Axes = None) -> Figure:
        """That curve, with its band."""
        return plots.curve(self.curve(name), name, x, ax, steps=False)

    def _cumulative(
        self, which: int, starts: np.ndarray, ends: np.ndarray, newdata: NewData
    ) -> curves.Integrals:
        model, cells = self.fitted.model, pd.DataFrame(index=pd.RangeIndex(len(ends)))
        between = designs_of(model).cumulative(which, starts, ends, newdata)
        estimand = by_differences("", cells, between, model.blocks.basis, "identity")
        table = self.fitted.estimate(estimand)
        return table["estimate"].to_numpy(), table["se"].to_numpy(), table["note"].to_numpy()


class NonparametricFit(Publishable):
    """Kaplan-Meier and Nelson-Aalen curves, with proportional hazards for any covariates.

    Attributes
    ----------
    params, bse : log hazard ratios, and errors that allow for the estimated baselines
    llf, converged : as in `Fit`
    """

    c_hat = 1.0

    def __init__(self, model: CompiledModel, solution: JumpSolution | None) -> None:
        self.model, self.fitted = model, FittedJumps(model.compiled, solution)
        self.llf, self.converged = self.fitted.solution.loglike, self.fitted.solution.converged
        self.params = self.fitted.params

    @property
    def bse(self) -> pd.Series:
        """The coefficients' standard errors."""
        return pd.Series(self.fitted.errors(np.eye(len(self.params))).se, self.params.index)

    def cov_params(self) -> pd.DataFrame:
        """The covariances of the coefficients."""
        errors, labels = self.fitted.errors(np.eye(len(self.params))), self.params.index
        return pd.DataFrame(errors.covariance, labels, labels)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The coefficients' Wald limits, in columns 0 and 1 as in statsmodels."""
        half = z_for(alpha) * self.bse
        return pd.DataFrame({0: self.params - half, 1: self.params + half})

    def coefficients(self) -> pd.DataFrame:
        """As a parametric fit's."""
        lower, upper = self.conf_int().to_numpy().T
        results = {"estimate": self.params, "se": self.bse, "lower": lower, "upper": upper}
        return by_parameter_and_term(pd.DataFrame(results))

    def t_test(self, r_matrix: Any) -> Any:
        """statsmodels' test of each linear hypothesis."""
        return linear_test("t", r_matrix, self.params, self.fitted.errors)

    def wald_test(self, r_matrix: Any) -> Any:
        """statsmodels' joint chi-square test of linear hypotheses."""
        return linear_test("wald", r_matrix, self.params, self.fitted.errors)

    def likelihood_ratio_test(self, other: "NonparametricFit") -> pd.Series:
        """`statistic`, `df` and `p`, if one model has all of the other's columns."""
        describes = self.fitted.model.describes
        if not isinstance(other, NonparametricFit) or other.fitted.model.describes != describes:
            raise MarkpyError(
                "Both fits must be nonparametric, of the same data on the same scale."
            )
        small, large = sorted([self, other], key=lambda fit: len(fit.params))
        is_nested = set(small.params.index) < set(large.params.index)
        if not (is_nested and small.converged and large.converged):
            raise MarkpyError(
                "Both must have converged, and one must have all the other's terms and more."
            )
        statistic = max(2 * (large.llf - small.llf), 0)
        return chi_square_test(statistic, len(large.params) - len(small.params))

    def hazard_ratios(self) -> pd.DataFrame:
        """exp of each coefficient, with 95% limits and Wald's p."""
        return curves.hazard_ratios(self.params, self.bse)

    @known_options
    def survival(self, start: Any, end: Any, newdata: NewData = None) -> pd.DataFrame:
        """As a parametric fit's."""
        return curves.survival(self.fitted.model, self.fitted.cumulative, start, end, newdata)

    def curve(self, name: str = "mortality", newdata: NewData = None) -> pd.DataFrame:
        """At each date: the Kaplan-Meier curve with log-log limits, Nelson and Aalen's cumulative
        hazard, and the expected number at risk. What the data cannot identify is blank."""
        return self.fitted.curve(name, newdata)

    def plot(self, name: str = "mortality", x: str | None = None, ax: Axes = None) -> Figure:
        """That curve, with its band."""
        return plots.curve(self.curve(name), name, x, ax, steps=True)

    @known_options
    def bands(
        self,
        name: str = "mortality",
        newdata: NewData = None,
        replicates: int = 200,
        seed: Seed = 0,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """As `curve`, with pointwise errors and limits from resampled animals."""
        table, work = self.curve(name, newdata), partial(self.fitted.resampled_curve, name, newdata)
        outcomes = replicated(work, replicates, seed, n_jobs)
        draws = np.array([curve for curve in outcomes if curve is not None])
        if len(draws) < 2:
            raise MarkpyError(
                "The resampled studies could not be fitted. There are too few recaptures."
            )
        if n_failed := len(outcomes) - len(draws):
            warn(f"{n_failed} of {len(outcomes)} replicates failed, and are left out.")
        spread = np.array([draws.std(axis=0, ddof=1), *np.quantile(draws, [0.025, 0.975], axis=0)])
        spread[:, table["estimate"].isna()] = np.nan
        return table.assign(se=spread[0], lower=spread[1], upper=spread[2])

    def summary(self) -> Summary:
        """The fit in words and tables, for printing."""
        last = str(self.fitted.designs.shown(self.fitted.identified[-1:])[0])
        lines = ["ContinuousTime model, with nonparametric baselines"]
        lines += [self.fitted.model.formula, ""]
        lines.append(f"-2lnL {-2 * self.llf:.4f}   {convergence(self.converged)}")
        if len(self.params):
            ratios = text_table(self.hazard_ratios(), {"p": ".4f"})
            lines += ["", "Hazard ratios, with 95% limits", ratios]
        note = (
            f"The curves are identified up to {last.removesuffix(' 00:00:00')}, the last release "
            "with a recapture to follow. After that, death cannot be told from not being caught."
        )
        return Summary("\n".join([*lines, "", textwrap.fill(note, 100)]))

    def __str__(self) -> str:
        return str(self.summary())

    def __repr__(self) -> str:
        state = "" if self.converged else ", NOT CONVERGED"
        formula = self.fitted.model.formula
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

    def _paper_table(self) -> PaperTable:
        frame = self.hazard_ratios() if len(self.params) else self.curve()
        return frame_table(frame, [] if self.converged else ["The fit did not converge."])

    def _stored(self) -> Stored:
        return Stored.of_one(self.fitted, self.c_hat)
