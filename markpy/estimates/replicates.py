"""A model's refit to one resampled or simulated study, and the estimates that it gives."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from markpy.errors import MarkpyError
from markpy.estimates.fitted import Fitted
from markpy.inference.maximising.climb import climb_nearby
from markpy.inference.ml import Settings, maximise
from markpy.inference.objective import Objective
from markpy.inference.uncertainty.notes import UNBOUNDED
from markpy.models.compiled import Compiled
from markpy.models.estimand import Estimand
from markpy.models.fitting import maximum_likelihood
from markpy.running.jobs import generator
from markpy.running.threads import serial_blas

Replicate = tuple[dict[str, float], dict[str, np.ndarray]]  # coefficients, and real values by name
_TOLERANCE = 1e-3  # on the score, in standard errors: far below the noise of any bootstrap
_FAR = 1.5  # in coordinates: an estimate that moves so far may be running to a boundary


class Replicates:
    def __init__(self, fit: Fitted, parametric: bool) -> None:
        self.model, self.params, self.parametric = fit.model, fit.params, parametric
        self.solution = fit.solution

    def one(self, seed: int) -> Replicate | str:
        """Or else why it failed."""
        try:
            with serial_blas():
                return self._reweighted(seed) or self._refitted(seed)
        except MarkpyError as error:
            return str(error)

    def _refitted(self, seed: int) -> Replicate:
        fit = refit(self.model, self.params, self.parametric, seed)
        quantities = self._quantities_of(fit.model)
        return fit.params.to_dict(), {name: _values(fit, q) for name, q in quantities.items()}

    def _reweighted(self, seed: int) -> Replicate | None:
        """Resampled animals are only new weights on the design that is already compiled."""
        likelihood = None if self.parametric else self.model.process.reweighted(generator(seed))
        if likelihood is None:
            return None
        objective = replace(self.model.objective, likelihood=likelihood)
        params = self._nearby_maximum(objective)
        if params is not None:
            values = {name: each.value(params) for name, each in self._quantities.items()}
        elif objective.at(objective.centre, information=True).exhausted.size:
            return None  # some level lost all its animals, so this study has another design
        else:
            fit = self._searched(objective)
            params = fit.solution.params
            values = {name: _values(fit, each) for name, each in self._quantities.items()}
        return dict(zip(self.model.blocks.labels, params.tolist(), strict=True)), values

    def _nearby_maximum(self, objective: Objective) -> np.ndarray | None:
        uncertainty = self.solution.uncertainty
        if not uncertainty.is_regular or self.model.process.effort.always:
            return None
        if objective.likelihood.reaches_bounds:
            return None
        point, has_arrived = climb_nearby(objective, self._x, uncertainty.root, _TOLERANCE)
        if not has_arrived or np.abs(point.x - self._x).max(initial=0) > _FAR:
            return None
        if objective.at(point.x, information=True).exhausted.size:
            return None
        return objective.params(point.x)

    def _searched(self, objective: Objective) -> Fitted:
        settings, start = Settings(effort=self.model.process.effort), self.model.process.start()
        solution = maximise(objective, start, settings, self.model.formula, lambda _: None).solution
        return _converged(Fitted(self.model, solution))

    @cached_property
    def _x(self) -> np.ndarray:
        return np.asarray(self.model.objective.basis.inverse @ self.solution.params)

    @cached_property
    def _quantities(self) -> dict[str, Estimand]:
        return self._quantities_of(self.model)

    def _quantities_of(self, model: Compiled) -> dict[str, Estimand]:
        """In the cells that the original fit reports."""
        blocks = self.model.reported.items()
        reals = {name: model.reported[name].estimand(*block.reported) for name, block in blocks}
        return reals | {f"derived {name}": make() for name, make in model.process.derived().items()}


def refit(model: Compiled, params: pd.Series, parametric: bool, seed: int) -> Fitted:
    if parametric:
        data = model.simulate(params.to_numpy(), generator(seed))
    else:
        data = model.process.resampled(model.data, generator(seed))
    replicate = model.on(data)
    return _converged(Fitted(replicate, maximum_likelihood(replicate, Settings())))


def _converged(fit: Fitted) -> Fitted:
    if not fit.converged:
        raise MarkpyError("It did not converge.")
    return fit


def _values(fit: Fitted, estimand: Estimand) -> np.ndarray:
    """Infinite where an estimate is unbounded, in place of wherever the search stopped."""
    values = estimand.value(fit.solution.params)
    run = fit.solution.uncertainty.run(fit.model.objective, fit.solution.params)
    if estimand.scale == "logit" or np.linalg.norm(run) < 1:
        return values
    # Derivatives are dear, and only a value that grew along the flat directions needs them.
    before = estimand.value(fit.solution.params - fit.model.objective.params(run))
    if not (values > 20 * np.abs(before)).any():
        return values
    return np.where(fit.estimate(estimand)["note"] == UNBOUNDED, np.inf, values)
