"""Errors and limits from refits to resampled or simulated studies."""

import numpy as np
import pandas as pd

from markpy.errors import MarkpyError, warn
from markpy.estimates.fitted import Fitted
from markpy.estimates.functions import Function, on_values
from markpy.estimates.replicates import Replicate, Replicates, require_finite_population
from markpy.inference.uncertainty.notes import ARBITRARY, NO_FIELDWORK, UNBOUNDED
from markpy.models.estimand import Estimand, stack
from markpy.running.jobs import Seed, replicated
from markpy.running.threads import serial_blas


class Bootstrap:
    """The result of `Fit.bootstrap`. Limits are the 2.5% and 97.5% points of the replicates.

    Attributes
    ----------
    params : the coefficients, with a row for each replicate that could be fitted
    n_failed : how many could not
    """

    def __init__(
        self, fit: Fitted, replicates: int, seed: Seed, parametric: bool | None, n_jobs: int | None
    ) -> None:
        self._fit, can_resample = fit, fit.model.process.can_resample
        parametric = not can_resample if parametric is None else bool(parametric)
        if not (parametric or can_resample):
            raise MarkpyError("These animals cannot be resampled. Pass parametric=True.")
        if parametric:
            require_finite_population(fit)
        if fit.c_hat != 1:
            _warn_of_c_hat(fit.c_hat, parametric)
        with serial_blas():
            outcomes = replicated(Replicates(fit, parametric).one, replicates, seed, n_jobs)
        self._replicates = [outcome for outcome in outcomes if isinstance(outcome, Replicate)]
        failures = [outcome for outcome in outcomes if isinstance(outcome, str)]
        self.n_failed = len(failures)
        if failures:
            message = (
                f"{len(failures)} of {len(outcomes)} replicates failed. The first: {failures[0]}"
            )
            if len(self._replicates) < 2:
                raise MarkpyError(message)
            warn(f"{message} They are left out, which may make the limits too narrow.")
        coefficients = [replicate.coefficients for replicate in self._replicates]
        self.params = pd.DataFrame(coefficients, columns=fit.params.index)

    def real(self, name: str | None = None) -> pd.DataFrame:
        """As `Fit.real`, with the replicates' errors and limits."""
        tables = []
        for block in self._fit.model.named(name):
            # A parameter that follows from the others, as Pradel's Lambda does, is a derived one.
            draws = [(each.derived | each.reals)[block.name] for each in self._replicates]
            tables.append(self._table(block.reals, np.array(draws)))
        return stack(tables)

    def derived(self, what: str | Function, *, labelled: bool = False) -> pd.DataFrame:
        """As `Fit.derived`, with the replicates' errors and limits."""
        estimand = self._fit.derived_estimand(what, "identity", labelled)
        if isinstance(what, str):
            draws = [replicate.derived[what] for replicate in self._replicates]
        else:
            reals = {name: block.reals for name, block in self._fit.model.reported.items()}
            result_of = on_values(what, reals, labelled)
            draws = [np.ravel(result_of(replicate.reals)) for replicate in self._replicates]
        return self._table(estimand, np.array(draws, float))

    def __repr__(self) -> str:
        formula = self._fit.model.formula
        return f"<Bootstrap of {formula}: {len(self.params)} fits, {self.n_failed} failed>"

    def _table(self, estimand: Estimand, draws: np.ndarray) -> pd.DataFrame:
        """`draws` is (replicates, cells)."""
        table = self._fit.estimate(estimand)
        is_infinite = np.isposinf(draws)
        huge = np.finfo(float).max / 4  # quantiles cannot be interpolated towards infinity
        lower, upper = np.quantile(np.where(is_infinite, huge, draws), [0.025, 0.975], axis=0)
        largest_finite = np.where(is_infinite, -np.inf, draws).max(axis=0)
        with np.errstate(invalid="ignore"):
            se = draws.std(axis=0, ddof=1)
        lower, upper = (np.where(limit > largest_finite, np.inf, limit) for limit in (lower, upper))
        has_no_value = table["note"].isin([*ARBITRARY, NO_FIELDWORK]).to_numpy()
        se[has_no_value] = lower[has_no_value] = upper[has_no_value] = np.nan
        is_unbounded = (table["note"] == UNBOUNDED).to_numpy()
        se[is_unbounded], upper[is_unbounded] = np.nan, np.inf
        if is_infinite.any():
            warn(
                f"{estimand.name} is unbounded in {is_infinite.any(axis=1).sum()} of {len(draws)} "
                "replicates. They count as infinite, so it has no standard error."
            )
        return table.assign(se=se, lower=lower, upper=upper)


def _warn_of_c_hat(c_hat: float, parametric: bool) -> None:
    # Resampled animals carry their own overdispersion only if it is between animals.
    reason = "it takes the animals as independent, and shows only the variation among them"
    if parametric:
        reason = "its studies are simulated without overdispersion"
    warn(
        f"The bootstrap does not allow for the c-hat of {c_hat:.3g}: {reason}. real() and "
        "profile() do allow for it."
    )
