"""Refits to resampled or simulated studies."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from markpy.errors import MarkpyError, warn
from markpy.inference.estimates import Estimand, stack
from markpy.inference.functions import Function
from markpy.inference.identifiability import CONFOUNDED
from markpy.inference.jobs import replicated

if TYPE_CHECKING:
    from markpy.inference.fit import Fit
    from markpy.models.base import Model


class Bootstrap:
    """The result of `Fit.bootstrap`. Limits are the 2.5% and 97.5% points of the replicates.

    Attributes
    ----------
    params : the coefficients, with a row for each replicate that could be fitted
    n_failed : how many could not
    """

    def __init__(
        self, fit: "Fit", replicates: int, seed: Any, parametric: bool, n_jobs: int | None
    ) -> None:
        self._fit = fit
        frames = {name: block.reported for name, block in fit.model._compiled.reported.items()}
        work = partial(_replicate, fit.model, fit.params, frames, parametric)
        results = replicated(work, replicates, seed, n_jobs)
        fitted = [found for found in results if not isinstance(found, str)]
        self.n_failed = len(results) - len(fitted)
        if self.n_failed:
            first = next(found for found in results if isinstance(found, str))
            message = f"{self.n_failed} of {len(results)} replicates failed. The first: {first}"
            if len(fitted) < 2:
                raise MarkpyError(message)
            warn(f"{message} They are left out, which may make the limits too narrow.")
        self.params = pd.DataFrame([params for params, _ in fitted], columns=fit.params.index)
        self._values = {
            name: np.array([values[name] for _, values in fitted]) for name in fitted[0][1]
        }

    def real(self, name: str | None = None) -> pd.DataFrame:
        """As `Fit.real`, with the replicates' errors and limits."""
        compiled = self._fit.model._compiled
        blocks = compiled.reported.values() if name is None else [compiled.block(name)]
        return stack([self._table(block.reals, self._values[block.name]) for block in blocks])

    def derived(self, what: str | Function) -> pd.DataFrame:
        """As `Fit.derived`, with the replicates' errors and limits."""
        estimand = self._fit._derived(what, "identity")
        if isinstance(what, str):
            return self._table(estimand, self._values[f"derived {what}"])
        rows = [
            {name: values[at] for name, values in self._values.items()}
            for at in range(len(self.params))
        ]
        return self._table(estimand, np.array([np.ravel(what(row)) for row in rows], float))

    def __repr__(self) -> str:
        formula = self._fit.model._compiled.formula
        return f"<Bootstrap of {formula}: {len(self.params)} fits, {self.n_failed} failed>"

    def _table(self, estimand: Estimand, draws: np.ndarray) -> pd.DataFrame:
        table = self._fit._estimate(estimand)
        spread = np.array([draws.std(axis=0, ddof=1), *np.quantile(draws, [0.025, 0.975], axis=0)])
        spread[:, table["note"] == CONFOUNDED] = np.nan
        return table.assign(se=spread[0], lower=spread[1], upper=spread[2])


def refit(model: "Model", params: pd.Series, parametric: bool, seed: int) -> "Fit":
    data = (
        model.simulate(params, seed)
        if parametric
        else model._resampled(np.random.default_rng(seed))
    )
    fit = model._on(data).fit()
    if not fit.converged:
        raise MarkpyError("It did not converge.")
    return fit


def _replicate(
    model: "Model", params: pd.Series, frames: Mapping[str, Any], parametric: bool, seed: int
) -> tuple[dict[str, float], dict[str, np.ndarray]] | str:
    try:
        fit = refit(model, params, parametric, seed)
        quantities = {
            name: fit.model._compiled.reported[name].estimand(*frame)
            for name, frame in frames.items()
        }
        quantities |= {f"derived {name}": make() for name, make in fit.model._derived().items()}
        return fit.params.to_dict(), {
            name: q.value(fit._solution.params) for name, q in quantities.items()
        }
    except MarkpyError as error:
        return str(error)
