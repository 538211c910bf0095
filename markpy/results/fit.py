"""The result of maximum likelihood."""

from collections.abc import Iterable
from copy import copy
from typing import Any

import pandas as pd

from markpy.engine.paths import Mode
from markpy.errors import MarkpyError, known_options, one_of
from markpy.estimates import effects, nested, profiles
from markpy.estimates.abundance import abundance
from markpy.estimates.animals import paths
from markpy.estimates.bootstrap import Bootstrap
from markpy.estimates.fitted import Fitted, z_for
from markpy.estimates.functions import Function
from markpy.estimates.hypotheses import linear_test
from markpy.estimates.summary import summarise
from markpy.estimates.text import Summary
from markpy.estimates.transitions import transition_matrix
from markpy.estimates.unique import listed_once
from markpy.formula.designs.frames import NewData
from markpy.inference.criteria import checked_c_hat
from markpy.inference.ml import Solution
from markpy.models.compiled import CompiledModel
from markpy.report import plots
from markpy.report.notation import PaperTable, fit_table
from markpy.report.plots import Axes, Figure
from markpy.results.files import Stored
from markpy.results.publishable import Publishable


class Fit(Publishable):
    """A fitted model. `Model.fit` and `markpy.fit` make one.

    Attributes
    ----------
    model : the model that was fitted
    llf : the maximised log-likelihood
    converged : whether a Newton step from the estimates would gain nothing
    n_params : how many parameters the study's design can identify
    n_effective : the sample size in AICc
    c_hat : the factor by which every variance is inflated; see `with_c_hat`
    """

    def __init__(self, model: CompiledModel, solution: Solution, c_hat: float = 1.0) -> None:
        self.model: Any = model  # of a family, which is built on this class
        fitted = Fitted(model.compiled, solution, c_hat)
        self.llf, self.converged, self.c_hat = fitted.llf, fitted.converged, c_hat
        self.n_params, self.n_effective = fitted.n_params, fitted.n_effective
        self.fitted = fitted

    def __setattr__(self, name: str, value: object) -> None:
        """Criteria, tables and cross-checks follow an attribute that a user adjusts, such as K."""
        super().__setattr__(name, value)
        if name != "model" and hasattr(getattr(self, "fitted", None), name):
            self.fitted = self.fitted.adjusted(name, value)

    @property
    def params(self) -> pd.Series:
        """The coefficients, on the link scale and in the covariates' own units."""
        return self.fitted.params

    @property
    def bse(self) -> pd.Series:
        """Standard errors. A coefficient that is confounded, flat or on a boundary has NaN."""
        return pd.Series(self.fitted.coefficient_errors.se, self.fitted.labels)

    @property
    def aic(self) -> float:
        """-2lnL + 2K, where K is `n_params`."""
        return self.fitted.criterion("AIC")

    @property
    def aicc(self) -> float:
        """AIC corrected for a small sample, whose size is `n_effective`."""
        return self.fitted.criterion("AICc")

    @property
    def qaicc(self) -> float:
        """AICc with -2lnL divided by c-hat."""
        return self.fitted.criterion("AICc", self.c_hat)

    @property
    def bic(self) -> float:
        """-2lnL + K ln(n), where n is `n_effective`."""
        return self.fitted.criterion("BIC")

    @property
    def deviance(self) -> float:
        """-2lnL less that of the saturated model, as in MARK. NaN without histories."""
        return self.fitted.deviance

    def cov_params(self) -> pd.DataFrame:
        """The covariances of the coefficients, on the link scale."""
        labels = self.params.index
        return pd.DataFrame(self.fitted.coefficient_errors.covariance, labels, labels)

    @known_options
    def conf_int(self, alpha: float = 0.05, method: str = "wald") -> pd.DataFrame:
        """The coefficients' "wald" or "profile" limits, in columns 0 and 1 as in statsmodels."""
        z = z_for(alpha)
        if one_of("method", method, ("wald", "profile")) == "profile":
            return profiles.of_coefficients(self.fitted, z)
        return self.fitted.coefficients(z)[["lower", "upper"]].set_axis([0, 1], axis=1)

    def with_c_hat(self, c_hat: Any) -> "Fit":
        """The same estimates, with every error inflated by the square root of c-hat."""
        inflated = copy(self)  # which keeps what the user has adjusted, such as K
        inflated.c_hat = checked_c_hat(c_hat)
        return inflated

    def coefficients(self) -> pd.DataFrame:
        """A row per coefficient, on the link scale: its parameter, term, error and 95% limits."""
        return self.fitted.coefficient_table()

    @known_options
    def real(self, name: str | None = None, unique: bool = False) -> pd.DataFrame:
        """Real estimates of every parameter, or of the one named, with 95% limits.

        There is a row per distinct cell, with individual covariates at their mean. `note` says
        "fixed", "confounded", "unbounded", "boundary" or "flat" where an estimate has no error.
        With `unique`, equal estimates are listed once, with the cells that they cover.
        """
        table = self.fitted.real(name)
        return listed_once(table) if unique else table

    def cov_real(self, name: str | None = None) -> pd.DataFrame:
        """The covariances of the rows of `real(name)`. An estimate with no error has NaN."""
        return self.fitted.real_covariances(name)

    def predict(self, name: str, newdata: NewData = None) -> pd.DataFrame:
        """One parameter's real estimates at each row of `newdata`, a DataFrame or a dict."""
        return self.fitted.predict(name, newdata)

    def profile(self, name: str, newdata: NewData = None) -> pd.DataFrame:
        """As `predict` or `derived`, with profile-likelihood limits, which hold at a boundary."""
        return profiles.of_estimates(self.fitted, name, newdata)

    @known_options
    def abundance(self, by: str | Iterable[str] | None = None) -> pd.DataFrame:
        """The number of animals present, in the families that estimate it.

        With `by`, such as "time" or ["time", "sex"], it is summed over the groups and states that
        are not named, with the error of the sum. It is never summed over time.
        """
        return abundance(self.fitted, by)

    @known_options
    def derived(
        self, what: str | Function, scale: str = "identity", *, labelled: bool = False
    ) -> pd.DataFrame:
        """A quantity that the family names, or any function of the real parameters.

        Parameters
        ----------
        what : a name such as "births", or a function. That takes a dict of each parameter's
            estimates, in the order of `real`, as in `lambda real: real["phi"][:5].prod()`.
        scale : on which a function's limits are symmetric: "identity", "log" or "logit"
        labelled : give the function Series, indexed by the variables of each parameter's formula,
            as in `lambda real: real["phi"].xs("Male", level="sex").prod()`
        """
        return self.fitted.derived(what, scale, labelled)

    @known_options
    def bootstrap(
        self,
        replicates: int = 500,
        seed: int | None = 0,
        parametric: bool | None = None,
        n_jobs: int | None = None,
    ) -> Bootstrap:
        """Refit to resampled animals or, if `parametric`, to studies simulated from this fit.

        By default it resamples wherever the model conditions on the animals that were marked.
        """
        return Bootstrap(self.fitted, replicates, seed, parametric, n_jobs)

    def likelihood_ratio_test(self, other: "Fit") -> pd.Series:
        """`statistic`, `df` and `p`, if one of the two models is a special case of the other."""
        return nested.likelihood_ratio(self.fitted, _fitted(other))

    def analysis_of_deviance(self, constant: "Fit", full: "Fit") -> pd.DataFrame:
        """How much of the variation between a constant and a full model this one explains."""
        return nested.analysis_of_deviance(self.fitted, _fitted(constant), _fitted(full))

    def plot(self, name: str = "phi", x: str | None = None, ax: Axes = None) -> Figure:
        """A figure of one parameter against `x`: by default its covariate, or time."""
        return plots.estimates(self.fitted, name, x, ax)

    def plot_animal(self, animal: Any, ax: Axes = None) -> Figure:
        """A figure of one animal's smoothed covariate, or its chance of being alive."""
        return plots.animal(self.fitted, animal, ax)

    def variance_components(self) -> pd.DataFrame:
        """Each random effect's standard deviation, on the link scale."""
        return effects.variance_components(self.fitted)

    def random_effects(self) -> pd.DataFrame:
        """The shrunken estimate of each level, on the link scale. `real` includes them."""
        return effects.random_effects(self.fitted)

    def transition_matrix(self, **at: Any) -> pd.DataFrame:
        """psi as a table of states left by states reached, at the given values of its variables."""
        return transition_matrix(self.fitted, at)

    def smoothed(self, animals: Any = None) -> pd.DataFrame:
        """For each animal and time: its chance of being alive, and of each state or its covariate.

        Animals are named by their tag, or else by their line of the file or row of the table.
        """
        return paths(self.fitted.model, self.fitted.solution.params, Mode.EXPECT, animals)

    def most_likely_paths(self, animals: Any = None) -> pd.DataFrame:
        """The single most probable course of each animal's life."""
        return paths(self.fitted.model, self.fitted.solution.params, Mode.BEST, animals)

    def draw_paths(
        self, draws: int = 1, seed: int | None = None, animals: Any = None
    ) -> pd.DataFrame:
        """Random courses of each animal's life, given its history and the estimates."""
        params = self.fitted.solution.params
        return paths(self.fitted.model, params, Mode.DRAW, animals, seed, draws)

    def loglike_by_animal(self) -> pd.DataFrame:
        """Each record's history, frequency and the log-likelihood of one such animal."""
        model = self.fitted.model
        return model.process.loglike_table(model.by_record(self.fitted.solution.params))

    def t_test(self, r_matrix: Any) -> Any:
        """statsmodels' test of each linear hypothesis, such as "phi:sexM = 0"."""
        return linear_test("t", r_matrix, self.params, self.fitted.linear_errors)

    def wald_test(self, r_matrix: Any) -> Any:
        """statsmodels' joint chi-square test of linear hypotheses."""
        return linear_test("wald", r_matrix, self.params, self.fitted.linear_errors)

    def summary(self) -> Summary:
        """The fit in words and tables, for printing."""
        return summarise(self.fitted)

    def __str__(self) -> str:
        return str(self.summary())

    def __repr__(self) -> str:
        compiled = self.fitted.model
        state = "" if self.converged else ", NOT CONVERGED"
        return (
            f"<{compiled.family} fit of {compiled.formula}: K {self.n_params}, "
            f"-2lnL {-2 * self.llf:.3f}, AICc {self.aicc:.3f}{state}>"
        )

    def _paper_table(self) -> PaperTable:
        return fit_table(self.fitted)

    def _stored(self) -> Stored:
        return Stored.of_one(self.fitted, self.c_hat)


def _fitted(other: object) -> Fitted:
    if not isinstance(other, Fit):
        raise MarkpyError(f"This compares fits, not {type(other).__name__}.")
    return other.fitted
