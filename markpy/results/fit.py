"""The result of maximum likelihood."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from markpy.engine.paths import Mode
from markpy.errors import MarkpyError, known_options, listing, one_of, suggestion, warn
from markpy.estimates import nested
from markpy.estimates.bootstrap import Bootstrap
from markpy.estimates.functions import Function, function_of
from markpy.estimates.hypotheses import linear_test
from markpy.estimates.summary import Summary, cell_name, summarise
from markpy.estimates.transitions import transition_matrix
from markpy.inference.criteria import checked_c_hat, criterion
from markpy.inference.random_effects import effects
from markpy.inference.uncertainty.curvature import Errors, Jacobian, Uncertainty
from markpy.inference.uncertainty.profile import lower_limit, profile_limits
from markpy.models.estimand import Estimand, Z, stack
from markpy.models.notes import BOUNDARY, CONFOUNDED, FIXED, FLAT, NO_FIELDWORK, UNBOUNDED
from markpy.results.publishable import Publishable, figures
from markpy.running import progress

if TYPE_CHECKING:
    from markpy.models.base import Model


_FAR_OUT = 8  # on the link scale


@dataclass(frozen=True, eq=False)
class Solution:
    """All that fitting found."""

    params: np.ndarray
    loglike: float
    converged: bool
    uncertainty: Uncertainty
    method: str
    count: str
    n_starts: int
    n_agreed: int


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

    def __init__(self, model: "Model", solution: Solution, c_hat: float = 1.0) -> None:
        self.model, self._solution, self.c_hat = model, solution, c_hat
        self.llf, self.converged = solution.loglike, solution.converged
        by_columns = solution.count == "columns"
        self.n_params = len(model._compiled.shown) if by_columns else solution.uncertainty.rank
        self.n_params -= model._compiled.n_uncounted
        size = model._compiled.n_effective
        self.n_effective = int(size) if float(size).is_integer() else size

    @property
    def params(self) -> pd.Series:
        """The coefficients, on the link scale and in the covariates' own units."""
        compiled = self.model._compiled
        return pd.Series(self._solution.params[compiled.shown], compiled.shown_labels)

    @property
    def bse(self) -> pd.Series:
        """Standard errors. A coefficient that is confounded, flat or on a boundary has NaN."""
        return pd.Series(self._coefficient_errors.se, self.model._compiled.shown_labels)

    @property
    def aic(self) -> float:
        return self._criterion("AIC")

    @property
    def aicc(self) -> float:
        return self._criterion("AICc")

    @property
    def qaicc(self) -> float:
        return self._criterion("AICc", self.c_hat)

    @property
    def bic(self) -> float:
        return self._criterion("BIC")

    @property
    def deviance(self) -> float:
        """-2lnL less that of the saturated model, as in MARK. NaN without histories."""
        return -2 * self.llf - self.model._compiled.saturated()

    def cov_params(self) -> pd.DataFrame:
        errors, labels = self._coefficient_errors, self.model._compiled.shown_labels
        factor = np.where(errors.undetermined[:, None], np.nan, errors.factor)
        matrix = factor @ factor.T + np.outer(0 * errors.se, 0 * errors.se)
        return pd.DataFrame(matrix, labels, labels)

    @known_options
    def conf_int(self, alpha: float = 0.05, method: str = "wald") -> pd.DataFrame:
        """The coefficients' "wald" or "profile" limits, in columns 0 and 1 as in statsmodels."""
        if not (isinstance(alpha, float) and 0 < alpha < 1):
            raise MarkpyError(f"alpha must lie between 0 and 1, such as 0.05; it is {alpha!r}.")
        z = ndtri(1 - alpha / 2)
        if one_of("method", method, ("wald", "profile")) == "wald":
            limits = pd.DataFrame({0: self.params - z * self.bse, 1: self.params + z * self.bse})
            for label in (self.model._compiled.labels[e.sd] for e in self.model._compiled.effects):
                # A deviation is positive, so its limits are symmetric on the log scale.
                with np.errstate(all="ignore"):
                    spread = np.exp(z * self.bse[label] / self.params[label])
                    limits.loc[label] = self.params[label] * np.array([1 / spread, spread])
            return limits
        unit = np.eye(len(self.params))
        skipped = self._coefficient_errors.confounded
        return pd.DataFrame(
            self._profile(np.copy, lambda _: unit, "identity", skipped, z), self.params.index
        )

    def with_c_hat(self, c_hat: Any) -> "Fit":
        """The same estimates, with every error inflated by the square root of c-hat."""
        return type(self)(self.model, self._solution, checked_c_hat(c_hat))

    def real(self, name: str | None = None) -> pd.DataFrame:
        """Real estimates of every parameter, or of the one named, with 95% limits.

        There is a row per distinct cell, with individual covariates at their mean. `note` says
        "fixed", "confounded", "unbounded", "boundary" or "flat" where an estimate has no error.
        """
        compiled = self.model._compiled
        blocks = compiled.reported.values() if name is None else [compiled.block(name)]
        return stack([self._reported(block.reals) for block in blocks])

    def predict(self, name: str, newdata: Any = None) -> pd.DataFrame:
        """One parameter's real estimates at each row of `newdata`, a DataFrame or a dict."""
        return self._reported(self.model._compiled.block(name).reals_at(newdata))

    def profile(self, name: str, newdata: Any = None) -> pd.DataFrame:
        """As `predict` or `derived`, with profile-likelihood limits, which hold at a boundary."""
        is_derived = name in self.model._derived()
        found = (
            self._derived(name, "log")
            if is_derived
            else self.model._compiled.block(name).reals_at(newdata)
        )
        table = self._reported(found)
        self._warn_if_unbounded(table)
        skipped = table["note"].isin([FIXED, NO_FIELDWORK, CONFOUNDED, UNBOUNDED]).to_numpy()
        if found.own_variance is not None and not skipped.all():
            raise MarkpyError(f"{name} is not part of this likelihood. Use the bootstrap.")
        scale, least = found.scale.replace("count", "log"), np.reshape(found.least, (-1, 1))
        limits = least + self._profile(
            lambda at: found.value(at) - found.least, found.jacobian, scale, skipped, Z
        )
        table.loc[~skipped, ["lower", "upper"]] = limits[~skipped]
        return table

    def abundance(self) -> pd.DataFrame:
        """The number of animals present, in the families that estimate it."""
        return self.derived("abundance")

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
        table = self._reported(self._derived(what, scale, labelled))
        self._warn_if_unbounded(table)
        return table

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
        parametric = not self.model._can_resample() if parametric is None else bool(parametric)
        if not (parametric or self.model._can_resample()):
            raise MarkpyError("These animals cannot be resampled. Pass parametric=True.")
        return Bootstrap(self, replicates, seed, parametric, n_jobs)

    def likelihood_ratio_test(self, other: "Fit") -> pd.Series:
        """`statistic`, `df` and `p`, if one of the two models is a special case of the other."""
        return nested.likelihood_ratio(self, other)

    def analysis_of_deviance(self, constant: "Fit", full: "Fit") -> pd.DataFrame:
        """How much of the variation between a constant and a full model this one explains."""
        return nested.analysis_of_deviance(self, constant, full)

    def plot(self, name: str = "phi", x: str | None = None, ax: Any = None) -> Any:
        """A figure of one parameter against `x`: by default its covariate, or time."""
        return figures().estimates(self, name, x, ax)

    def plot_animal(self, animal: Any, ax: Any = None) -> Any:
        """A figure of one animal's smoothed covariate, or its chance of being alive."""
        return figures().animal(self, animal, ax)

    def variance_components(self) -> pd.DataFrame:
        """Each random effect's standard deviation, on the link scale."""
        return effects.variance_components(self)

    def random_effects(self) -> pd.DataFrame:
        """The shrunken estimate of each level, on the link scale. `real` includes them."""
        return effects.random_effects(self)

    def transition_matrix(self, **at: Any) -> pd.DataFrame:
        """psi as a table of states left by states reached, at the given values of its variables."""
        return transition_matrix(self, at)

    def smoothed(self, animals: Any = None) -> pd.DataFrame:
        """For each animal and time: its chance of being alive, and of each state or its covariate.

        Animals are named by their tag, or else by their line of the file or row of the table.
        """
        return self.model._paths(self._solution.params, Mode.EXPECT, animals)

    def most_likely_paths(self, animals: Any = None) -> pd.DataFrame:
        """The single most probable course of each animal's life."""
        return self.model._paths(self._solution.params, Mode.BEST, animals)

    def draw_paths(
        self, draws: int = 1, seed: int | None = None, animals: Any = None
    ) -> pd.DataFrame:
        """Random courses of each animal's life, given its history and the estimates."""
        return self.model._paths(self._solution.params, Mode.DRAW, animals, seed, draws)

    def loglike_by_animal(self) -> pd.DataFrame:
        """Each record's history, frequency and the log-likelihood of one such animal."""
        return self.model._loglikes(self._solution.params)

    def t_test(self, r_matrix: Any) -> Any:
        """statsmodels' test of each linear hypothesis, such as "phi:sexM = 0"."""
        return linear_test("t", r_matrix, self.params, self._linear_errors)

    def wald_test(self, r_matrix: Any) -> Any:
        """statsmodels' joint chi-square test of linear hypotheses."""
        return linear_test("wald", r_matrix, self.params, self._linear_errors)

    def summary(self) -> Summary:
        return summarise(self)

    def __str__(self) -> str:
        return str(self.summary())

    def __repr__(self) -> str:
        compiled = self.model._compiled
        state = "" if self.converged else ", NOT CONVERGED"
        return (
            f"<{compiled.family} fit of {compiled.formula}: K {self.n_params}, "
            f"-2lnL {-2 * self.llf:.3f}, AICc {self.aicc:.3f}{state}>"
        )

    def _errors(self, jacobian: Jacobian, identified_with: Jacobian | None = None) -> Errors:
        objective, solution = self.model._compiled.objective, self._solution
        errors = solution.uncertainty.errors(objective, solution.params, jacobian, identified_with)
        return errors._replace(factor=errors.factor * np.sqrt(self.c_hat))

    def _criterion(self, name: str, c_hat: float = 1.0) -> float:
        return criterion(name, self.llf, self.n_params, self.n_effective, c_hat)

    def _derived(self, what: str | Function, scale: str, labelled: bool = False) -> Estimand:
        if callable(what):
            reals = {name: block.reals for name, block in self.model._compiled.reported.items()}
            return function_of(reals, what, self._solution.params, scale, labelled)
        makers = self.model._derived()
        if not isinstance(what, str) or what not in makers:
            raise MarkpyError(
                f"This {self.model._family} model does not estimate {what}."
                f"{suggestion(str(what), makers)} It has: "
                f"{listing(makers) or 'only its parameters'}. Abundance needs POPAN, Closed or "
                "RobustDesign."
            )
        return makers[what]()

    def _profile(
        self, value: Any, jacobian: Any, scale: str, skipped: np.ndarray, z: float
    ) -> np.ndarray:
        if self.model._compiled.effects:
            raise MarkpyError("With random effects there is no profile. Use bootstrap or sample.")
        params, limits = self._solution.params, np.full((len(skipped), 2), np.nan)
        objective = self.model._objective_at(params)
        for cell in np.flatnonzero(~skipped):

            def quantity(params: np.ndarray, cell: int = int(cell)) -> tuple[float, np.ndarray]:
                return value(params)[cell], jacobian(params)[cell]

            limits[cell] = profile_limits(objective, params, quantity, scale, self.c_hat * z**2 / 2)
        return limits

    def _linear_errors(self, matrix: np.ndarray) -> Errors:
        whole = matrix @ np.eye(len(self._solution.params))[self.model._compiled.shown]
        return self._errors(lambda params: whole)

    def _estimate(self, estimand: Estimand) -> pd.DataFrame:
        errors = self._errors(estimand.jacobian, estimand.identified_with)
        return estimand.table(self._solution.params, errors, self.c_hat)

    def _reported(self, estimand: Estimand) -> pd.DataFrame:
        """The estimates, with a profile lower limit for any that has no upper one."""
        table, params = self._estimate(estimand), self._solution.params
        unbounded = np.flatnonzero(table["note"] == UNBOUNDED)
        if not len(unbounded) or self.model._compiled.effects:
            return table
        objective, lower = self.model._objective_at(params), table["lower"].to_numpy(copy=True)
        with progress.fitting(f"the lower limits of {estimand.name}"):
            for cell in unbounded:
                lower[cell] = lower_limit(
                    objective,
                    params,
                    self._solution.uncertainty.run(objective, params),
                    lambda at, cell=cell: estimand.value(at)[cell],  # type: ignore[misc]
                    lambda at, cell=cell: estimand.jacobian(at)[cell],  # type: ignore[misc]
                    self.c_hat * Z**2 / 2,
                )
        return table.assign(lower=lower)

    def _warn_if_unbounded(self, table: pd.DataFrame) -> None:
        rows = table[table["note"] == UNBOUNDED]
        if len(rows):
            names = listing((cell_name(row) for _, row in rows.iterrows()), most=6)
            warn(
                f"{self.model._compiled.formula} gives no finite estimate of {names}: it is "
                f"unbounded. {self.model._why_unbounded(rows['parameter'].iloc[0])} Report its "
                "lower limit alone."
            )

    def _warn_of_unbounded_population(self) -> None:
        if not self._solution.uncertainty.is_regular:
            population = self.model._population()
            if population is not None:
                self._warn_if_unbounded(self._estimate(population))

    @cached_property
    def _coefficient_errors(self) -> Errors:
        compiled = self.model._compiled
        errors = self._linear_errors(np.eye(len(compiled.shown)))
        at_zero = np.isin(compiled.shown, effects.deviations_at_zero(self))
        return errors._replace(on_edge=errors.on_edge | at_zero)

    @property
    def _coefficient_notes(self) -> np.ndarray:
        errors = self._coefficient_errors
        has_run_off = errors.on_ridge & (np.abs(errors.run) > _FAR_OUT * errors.slope)
        flags = [errors.confounded, errors.on_edge | has_run_off, errors.on_ridge]
        return np.select(flags, [CONFOUNDED, BOUNDARY, FLAT], "")
