"""Errors and limits from refits to resampled or simulated studies."""

import numpy as np
import pandas as pd

from markpy.errors import MarkpyError, warn
from markpy.estimates.fitted import Fitted
from markpy.estimates.functions import Function, on_values
from markpy.estimates.replicates import Replicates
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
        # Resampled animals carry their own overdispersion only if it is between animals.
        if fit.c_hat != 1:
            reason = "it takes the animals as independent, and shows only the variation among them"
            if parametric:
                reason = "its studies are simulated without overdispersion"
            warn(
                f"The bootstrap does not allow for the c-hat of {fit.c_hat:.3g}: {reason}. real() "
                "and profile() do allow for it."
            )
        with serial_blas():
            results = replicated(Replicates(fit, parametric).one, replicates, seed, n_jobs)
        fitted = [found for found in results if not isinstance(found, str)]
        self.n_failed = len(results) - len(fitted)
        if self.n_failed:
            first = next(found for found in results if isinstance(found, str))
            message = f"{self.n_failed} of {len(results)} replicates failed. The first: {first}"
            if len(fitted) < 2:
                raise MarkpyError(message)
            warn(f"{message} They are left out, which may make the limits too narrow.")
        self.params = pd.DataFrame([params for params, _ in fitted], columns=fit.params.index)
        by_replicate = [values for _, values in fitted]
        self._values = {n: np.array([each[n] for each in by_replicate]) for n in by_replicate[0]}

    def real(self, name: str | None = None) -> pd.DataFrame:
        """As `Fit.real`, with the replicates' errors and limits."""
        blocks = self._fit.model.named(name)
        return stack([self._table(block.reals, self._values[block.name]) for block in blocks])

    def derived(self, what: str | Function, *, labelled: bool = False) -> pd.DataFrame:
        """As `Fit.derived`, with the replicates' errors and limits."""
        estimand = self._fit.derived_estimand(what, "identity", labelled)
        if isinstance(what, str):
            return self._table(estimand, self._values[f"derived {what}"])
        rows = [{n: v[at] for n, v in self._values.items()} for at in range(len(self.params))]
        reals = {name: block.reals for name, block in self._fit.model.reported.items()}
        result_of = on_values(what, reals, labelled)
        return self._table(estimand, np.array([np.ravel(result_of(row)) for row in rows], float))

    def __repr__(self) -> str:
        formula = self._fit.model.formula
        return f"<Bootstrap of {formula}: {len(self.params)} fits, {self.n_failed} failed>"

    def _table(self, estimand: Estimand, draws: np.ndarray) -> pd.DataFrame:
        table = self._fit.estimate(estimand)
        is_infinite = np.isposinf(draws)
        huge = np.finfo(float).max / 4  # quantiles cannot be interpolated towards infinity
        lower, upper = np.quantile(np.where(is_infinite, huge, draws), [0.025, 0.975], axis=0)
        largest = np.where(is_infinite, -np.inf, draws).max(axis=0)
        with np.errstate(invalid="ignore"):
            se = draws.std(axis=0, ddof=1)
        spread = np.array([se, *(np.where(end > largest, np.inf, end) for end in (lower, upper))])
        spread[:, table["note"].isin([*ARBITRARY, NO_FIELDWORK])] = np.nan
        spread[::2, table["note"] == UNBOUNDED] = [[np.nan], [np.inf]]
        if is_infinite.any():
            warn(
                f"{estimand.name} is unbounded in {is_infinite.any(axis=1).sum()} of {len(draws)} "
                "replicates. They count as infinite, so it has no standard error."
            )
        return table.assign(se=spread[0], lower=spread[1], upper=spread[2])


def require_finite_population(fit: Fitted) -> None:
    population = fit.model.process.population()
    if population is not None and (fit.estimate(population)["note"] == UNBOUNDED).any():
        raise MarkpyError(
            "This fit's abundance is unbounded, so no study can be simulated from it. "
            "abundance() gives its lower limit."
        )
