"""A model's refit to one resampled or simulated study, and the estimates that it gives.

There are three ways to a replicate's maximum. Each hands over to the next when it is in doubt.

1. Resampled animals are new weights on the compiled design: climb from the original estimates.
2. With those weights, search as a fit does. That finds estimates on a boundary.
3. Compile the replicate's study and fit it, which also counts what it can identify.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from markpy.errors import MarkpyError
from markpy.estimates.fitted import Fitted
from markpy.inference.maximising.climb import climb_nearby
from markpy.inference.maximising.newton import information_by_differences, information_by_formula
from markpy.inference.ml import Settings, maximise
from markpy.inference.objective import Objective, Point
from markpy.inference.uncertainty.notes import UNBOUNDED
from markpy.models.compiled import Compiled
from markpy.models.estimand import Estimand
from markpy.models.fitting import maximum_likelihood
from markpy.running.jobs import generator
from markpy.running.threads import serial_blas

_TOLERANCE = 1e-3  # on the score, in standard errors: far below the noise of any bootstrap
_FAR = 1.5  # in coordinates: an estimate that moves so far may be running to a boundary
_LEAST_CURVATURE = 0.05  # as a share of the original fit's, in any direction
_RUNAWAY_GROWTH = 20  # a value that grew by a smaller factor along flat directions is finite


class Replicate(NamedTuple):
    coefficients: dict[str, float]
    reals: dict[str, np.ndarray]  # by parameter, in the cells that the original fit reports
    derived: dict[str, np.ndarray]


class _Estimands(NamedTuple):
    reals: dict[str, Estimand]
    derived: dict[str, Estimand]


class Replicates:
    """The replicates of one fit. Each depends on its seed alone, so workers may share them out."""

    def __init__(self, fit: Fitted, parametric: bool) -> None:
        self.model, self.params, self.parametric = fit.model, fit.params, parametric
        self.solution = fit.solution

    def one(self, seed: int) -> Replicate | str:
        """The replicate of this seed, or else why it failed."""
        try:
            with serial_blas():
                return self._reweighted(seed) or self._refitted(seed)
        except MarkpyError as error:
            return str(error)

    def _reweighted(self, seed: int) -> Replicate | None:
        """None if the replicate needs a design of its own."""
        likelihood = None if self.parametric else self.model.process.reweighted(generator(seed))
        if likelihood is None:
            return None
        objective = replace(self.model.objective, likelihood=likelihood)
        params = self._nearby_maximum(objective)
        if params is None:
            fit = self._searched(objective)
            return None if fit is None else _replicate(fit, self._estimands)
        reals, derived = self._estimands
        return Replicate(
            coefficients=dict(zip(self.model.blocks.labels, params.tolist(), strict=True)),
            reals={name: estimand.value(params) for name, estimand in reals.items()},
            derived={name: estimand.value(params) for name, estimand in derived.items()},
        )

    def _nearby_maximum(self, objective: Objective) -> np.ndarray | None:
        """The coefficients at a clear maximum near the original one, if there is such a maximum."""
        uncertainty, needs_restarts = self.solution.uncertainty, self.model.process.effort.always
        if not uncertainty.is_regular or needs_restarts or objective.likelihood.reaches_bounds:
            return None
        origin = self._original_coordinates
        point, has_arrived = climb_nearby(objective, origin, uncertainty.root, _TOLERANCE)
        if not has_arrived or np.abs(point.x - origin).max(initial=0) > _FAR:
            return None
        # Along a flat direction the climb stays at the original estimate, which is no replicate.
        if not _is_curved(objective, point, uncertainty.root):
            return None
        return objective.params(point.x)

    def _searched(self, objective: Objective) -> Fitted | None:
        """None if these weights may identify fewer parameters than the original ones."""
        if objective.at(objective.centre, information=True).exhausted.size:
            return None  # a cell has lost all its animals
        settings, start = Settings(effort=self.model.process.effort), self.model.process.start()
        solution = maximise(objective, start, settings, self.model.formula, lambda _: None).solution
        if solution.uncertainty.ridges.shape[1] > self.solution.uncertainty.null.shape[1]:
            return None
        return _converged(Fitted(self.model, solution))

    def _refitted(self, seed: int) -> Replicate:
        fit = refit(self.model, self.params, self.parametric, seed)
        estimands = self._estimands_of(fit.model)  # first, since it names a level that is lost
        if not self.parametric and fit.solution.uncertainty.rank < self.solution.uncertainty.rank:
            # Some estimates would be wherever the search happened to start or stop.
            raise MarkpyError("Its animals cannot identify all the parameters that the study can.")
        return _replicate(fit, estimands)

    @cached_property
    def _original_coordinates(self) -> np.ndarray:
        return np.asarray(self.model.objective.basis.inverse @ self.solution.params)

    @cached_property
    def _estimands(self) -> _Estimands:
        return self._estimands_of(self.model)

    def _estimands_of(self, model: Compiled) -> _Estimands:
        blocks = self.model.reported.items()
        reals = {name: model.reported[name].estimand(*block.reported) for name, block in blocks}
        return _Estimands(reals, {name: make() for name, make in model.process.derived().items()})


def refit(model: Compiled, params: pd.Series, parametric: bool, seed: int) -> Fitted:
    """The fit to a study that is simulated at `params` if `parametric`, and else resampled."""
    if parametric:
        data = model.simulate(params.to_numpy(), generator(seed))
    else:
        data = model.process.resampled(model.data, generator(seed))
    replicate = model.on(data)
    return _converged(Fitted(replicate, maximum_likelihood(replicate, Settings())))


def require_finite_population(fit: Fitted) -> None:
    population = fit.model.process.population()
    if population is not None and (fit.estimate(population)["note"] == UNBOUNDED).any():
        raise MarkpyError(
            "This fit's abundance is unbounded, so no study can be simulated from it. "
            "abundance() gives its lower limit."
        )


def _is_curved(objective: Objective, point: Point, root: np.ndarray) -> bool:
    """Along the columns of `root`, the original fit's observed information is the identity."""
    information = information_by_formula(objective, point, root)
    if information is None:
        information = information_by_differences(objective, point, root)
    if not np.isfinite(information).all():
        return False
    return bool(np.linalg.eigvalsh(information).min(initial=1) > _LEAST_CURVATURE)


def _converged(fit: Fitted) -> Fitted:
    if not fit.converged:
        raise MarkpyError("It did not converge.")
    return fit


def _replicate(fit: Fitted, estimands: _Estimands) -> Replicate:
    return Replicate(
        coefficients=fit.params.to_dict(),
        reals={name: _values(fit, estimand) for name, estimand in estimands.reals.items()},
        derived={name: _values(fit, estimand) for name, estimand in estimands.derived.items()},
    )


def _values(fit: Fitted, estimand: Estimand) -> np.ndarray:
    """Infinite where an estimate is unbounded, in place of wherever the search stopped."""
    values = estimand.value(fit.solution.params)
    run = fit.solution.uncertainty.run(fit.model.objective, fit.solution.params)
    if estimand.scale == "logit" or np.linalg.norm(run) < 1:
        return values
    # Derivatives are dear, and only a value that grew along the flat directions needs them.
    before = estimand.value(fit.solution.params - fit.model.objective.params(run))
    if not (values > _RUNAWAY_GROWTH * np.abs(before)).any():
        return values
    return np.where(fit.estimate(estimand)["note"] == UNBOUNDED, np.inf, values)
