"""Maximum likelihood for a compiled model: the search, any random effects, and the count."""

from dataclasses import replace
from typing import Any

import numpy as np

from markpy.engine.never_seen import in_poisson_form
from markpy.errors import MarkpyError, warn
from markpy.inference.ml import Settings, Solution, maximise
from markpy.inference.objective import Objective
from markpy.inference.random_effects import laplace
from markpy.inference.uncertainty.curvature import with_hidden_ridges
from markpy.models import coefficients, tags
from markpy.models.compiled import Compiled
from markpy.running import progress
from markpy.running.jobs import generator
from markpy.running.threads import serial_blas


def maximum_likelihood(model: Compiled, settings: Settings, start: Any = None) -> Solution:
    reason = model.process.why_no_em or ("random effects" if model.blocks.is_mixed else "")
    if settings.method in ("em", "mcem") and reason:
        raise MarkpyError(f'EM cannot fit {reason}. Use method="ml".')
    model.process.check_before_fitting()
    params = model.process.start()[model.blocks.shown]
    if start is not None:
        params = model.checked(coefficients.completed(start, model.blocks.shown_labels, params))
        if not np.isfinite(model.evaluate(params).loglike):
            raise MarkpyError(
                "The data are impossible at start=. Give less extreme values, or none."
            )
    settings = settings._replace(effort=model.process.effort, seed=generator(settings.seed))
    with progress.fitting(model.formula), serial_blas():
        if model.twin is None:
            return _solve(model, params, settings)
        twin, placing = model.twin
        marginal = laplace.Marginal(model.objective, model.blocks.effects, model.blocks.shown)
        rows = twin.blocks.shown[placing.argmax(axis=0)]
        solution = _solve(twin, placing @ params, settings)
        solution = tags.from_twin(solution, twin.blocks.basis, rows, marginal.basis)
        return marginal.whole_solution(solution)


def counted(model: Compiled, solution: Solution, is_regular: bool = False) -> Solution:
    """With the count of parameters, and what the design or these data leave open."""
    uncertainty, has_size = solution.uncertainty, model.process.estimates_size
    # A regular maximum proves full rank, unless it is ln N! that bends the likelihood.
    if has_size or not is_regular:
        space = model.null_space
        uncertainty = replace(uncertainty, interior=space.params, null=space.directions)
        uncertainty = replace(uncertainty, rank=model.rank)
    if has_size and uncertainty.edges.size and not model.blocks.is_mixed:
        poisson = replace(model.objective, likelihood=in_poisson_form(model.process.likelihood))
        uncertainty = with_hidden_ridges(uncertainty, poisson, solution.params)
    return replace(solution, uncertainty=uncertainty)


def _solve(model: Compiled, start: np.ndarray, settings: Settings) -> Solution:
    """Maximise, put any classes in their usual order, and count the parameters."""
    for name, effect in model.effects_per_animal.items():
        warn(
            f"{name} has a level of (1 | {effect}) for each animal. {model.family} integrates "
            "them by Laplace's approximation, which is then slow, and too good by an amount "
            "that can decide a table. Give at most two parameters such an effect, in "
            "discrete time; or use sample()."
        )

    def refined(params: np.ndarray) -> Objective | None:
        """The objective on a finer quadrature, if these coefficients need one."""
        checked = model.objective_at(model.whole(params))
        return None if checked is model.objective else model.marginal(checked)

    objective = model.marginal(model.objective)
    objective, solution, is_regular = maximise(objective, start, settings, model.formula, refined)
    if (usual := _relabelled(model, solution.params)) is not None:
        once = settings._replace(method="ml", restarts=0)
        objective, again, is_regular = maximise(objective, usual, once, model.formula, refined)
        solution = replace(again, n_starts=solution.n_starts, n_agreed=solution.n_agreed)
    if isinstance(objective.likelihood, laplace.Marginal):
        laplace.warn_if_inexact(objective.likelihood, solution.params, model.formula)
        solution = objective.likelihood.whole_solution(solution)
    solution = laplace.with_positive_deviations(solution, model.objective, model.blocks.effects)
    return counted(model, solution, is_regular)


def _relabelled(model: Compiled, params: np.ndarray) -> np.ndarray | None:
    """The usual way to write this fit, if it is another and the formula can write it."""
    whole = model.process.relabelled(model.whole(params))
    if whole is None:
        return None
    usual = whole[model.blocks.shown]
    change = model.evaluate(usual).loglike - model.evaluate(params).loglike
    return usual if abs(change) < 1e-6 else None
