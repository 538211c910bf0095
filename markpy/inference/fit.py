"""The result of maximum likelihood."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from markpy.errors import MarkpyError
from markpy.inference.criteria import small_sample_penalty
from markpy.inference.estimates import Estimand, stack
from markpy.inference.hypotheses import linear_test
from markpy.inference.identifiability import BOUNDARY, CONFOUNDED, Errors, Uncertainty
from markpy.inference.paths import Mode
from markpy.inference.summary import Summary, summarise
from markpy.inference.transitions import transition_matrix

if TYPE_CHECKING:
    from markpy.models.base import Model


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


class Fit:
    """A fitted model. `Model.fit` and `markpy.fit` make one.

    Attributes
    ----------
    model : the model that was fitted
    llf : the maximised log-likelihood
    converged : whether a Newton step from the estimates would gain nothing
    n_params : how many parameters the data can identify
    n_effective : the sample size in AICc
    """

    def __init__(self, model: "Model", solution: Solution) -> None:
        self.model, self._solution = model, solution
        self.llf, self.converged = solution.loglike, solution.converged
        by_columns = solution.count == "columns"
        self.n_params = len(solution.params) if by_columns else solution.uncertainty.rank
        self.n_params -= model._compiled.n_uncounted
        size = model._compiled.n_effective
        self.n_effective = int(size) if float(size).is_integer() else size

    @property
    def params(self) -> pd.Series:
        """The coefficients, on the link scale and in the covariates' own units."""
        return pd.Series(self._solution.params, self.model._compiled.labels, copy=True)

    @property
    def bse(self) -> pd.Series:
        """Standard errors. A coefficient that is confounded or on a boundary has NaN."""
        return pd.Series(self._coefficient_errors.se, self.model._compiled.labels)

    @property
    def aic(self) -> float:
        return -2 * self.llf + 2 * self.n_params

    @property
    def aicc(self) -> float:
        return self.aic + small_sample_penalty(self.n_params, self.n_effective)

    @property
    def deviance(self) -> float:
        """-2lnL less that of the saturated model, as in MARK. NaN without histories."""
        return -2 * self.llf - self.model._compiled.saturated()

    def cov_params(self) -> pd.DataFrame:
        errors, labels = self._coefficient_errors, self.model._compiled.labels
        factor = np.where(errors.undetermined[:, None], np.nan, errors.factor)
        matrix = factor @ factor.T + np.outer(0 * errors.se, 0 * errors.se)
        return pd.DataFrame(matrix, labels, labels)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald limits of the coefficients, in columns 0 and 1 as statsmodels has them."""
        if not (isinstance(alpha, float) and 0 < alpha < 1):
            raise MarkpyError(f"alpha must lie between 0 and 1, such as 0.05; it is {alpha!r}.")
        half = ndtri(1 - alpha / 2) * self.bse
        return pd.DataFrame({0: self.params - half, 1: self.params + half})

    def real(self, name: str | None = None) -> pd.DataFrame:
        """Real estimates of every parameter, or of the one named, with 95% limits.

        There is a row per distinct cell, with individual covariates at their mean. `note` says
        "fixed", "boundary" or "confounded" where an estimate has no error.
        """
        compiled = self.model._compiled
        blocks = compiled.blocks.values() if name is None else [compiled.block(name)]
        return stack([self._estimate(block.reals) for block in blocks])

    def predict(self, name: str, newdata: Any = None) -> pd.DataFrame:
        """One parameter's real estimates at each row of `newdata`, a DataFrame or a dict."""
        block = self.model._compiled.block(name)
        return self._estimate(block.reals if newdata is None else block.reals_at(newdata))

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

    def _errors(self, jacobian: Any) -> Errors:
        basis = self.model._compiled.surface.basis
        return self._solution.uncertainty.errors(basis, self._solution.params, jacobian)

    def _linear_errors(self, matrix: np.ndarray) -> Errors:
        return self._errors(lambda params: matrix)

    def _estimate(self, estimand: Estimand) -> pd.DataFrame:
        return estimand.table(
            estimand.value(self._solution.params), self._errors(estimand.jacobian)
        )

    @cached_property
    def _coefficient_errors(self) -> Errors:
        return self._linear_errors(np.eye(len(self._solution.params)))

    @property
    def _coefficient_notes(self) -> np.ndarray:
        errors = self._coefficient_errors
        at_edge = errors.on_edge & ~errors.confounded
        return np.where(at_edge, BOUNDARY, np.where(errors.undetermined, CONFOUNDED, ""))
