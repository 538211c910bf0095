"""A fit's numbers, in the form that MARK gives them."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from markpy.errors import listing, warn
from markpy.inference.criteria import criterion
from markpy.inference.ml import Solution
from markpy.inference.uncertainty.curvature import Errors
from markpy.inference.uncertainty.notes import (
    BOUNDARY,
    CONFOUNDED,
    FIXED,
    FLAT,
    UNBOUNDED,
    Z,
    count_limits,
    limits,
    notes_of,
)
from markpy.standin import conventions
from markpy.standin.model import MatrixModel
from markpy.standin.quantities import Quantities, Reported

# RMark needs a number for every error. Along a flat direction, this one gives limits of 0 and 1.
_FLAT_ERROR = 100.0
_HUGE = 1e99  # stands for infinity
_NEARLY_ZERO = 1e-15


class Estimates(NamedTuple):
    name: str
    columns: np.ndarray  # (4, quantities): estimate, error, lower and upper limit
    covariance: np.ndarray
    notes: np.ndarray


@dataclass(frozen=True, eq=False)
class Answer:
    model: MatrixModel
    solution: Solution
    saturated: conventions.Saturated
    betas: Estimates
    reals: Estimates
    added_to_reals: np.ndarray  # POPAN's animals seen: the listing has N, and the .vcv file f0
    derived: list[Estimates]
    order: np.ndarray  # of the betas, with any that are not identified last

    @classmethod
    def of(cls, model: MatrixModel, solution: Solution) -> "Answer":
        reported = Reported(model)
        betas = _betas(model, solution)
        reals, added = _reals(model, solution, reported), reported.seen_with_each_real()
        reals.columns[2:] += added  # the limits are N's in both files
        derived = [_estimates(model, solution, each) for each in reported.derived()]
        for each in (reals, *derived):
            if (each.notes == UNBOUNDED).any():
                which = f"{each.name} {listing(np.flatnonzero(each.notes == UNBOUNDED) + 1)}"
                warn(f"{model.name} sets no upper limit to {which}. Do not report it.")
        return cls(
            model=model,
            solution=solution,
            saturated=conventions.saturated(model.header, model.records),
            betas=betas,
            reals=reals,
            added_to_reals=added,
            derived=derived,
            order=_order(model, solution),
        )

    @property
    def n_params(self) -> int:
        return self.solution.uncertainty.rank

    def criterion(self, name: str) -> float:
        return criterion(name, self.solution.loglike, self.n_params, self.model.n_effective, 1.0)


def _betas(model: MatrixModel, solution: Solution) -> Estimates:
    identity = np.eye(model.reals.n_betas)
    quantities = Quantities("beta", np.copy, lambda _: identity, "identity")
    errors = solution.uncertainty.errors(model.objective, solution.params, quantities.jacobian)
    notes = np.select(
        [errors.confounded, errors.on_edge, errors.on_ridge], [CONFOUNDED, BOUNDARY, FLAT], ""
    )
    # On a boundary, a beta is wherever the search stopped.
    covariance = _covariance(model, solution, quantities, errors, is_arbitrary=notes != "")
    betas = _with_limits(quantities, solution.params, covariance, notes)
    # RMark does not count a beta that is exactly 0.
    is_used = model.objective.basis.vectors.any(axis=1)
    betas.columns[0, (betas.columns[0] == 0) & is_used] = _NEARLY_ZERO
    return betas


def _estimates(model: MatrixModel, solution: Solution, quantities: Quantities) -> Estimates:
    """Reals or derived values. One on a boundary is well determined, and keeps its small error."""
    estimate = quantities.value(solution.params)
    errors = solution.uncertainty.errors(model.objective, solution.params, quantities.jacobian)
    scales = np.broadcast_to(quantities.scale, len(estimate))
    notes = np.full(len(estimate), "", object)
    for scale in set(scales):
        by_scale = notes_of(estimate, errors, scale, quantities.least, quantities.value)
        notes[scales == scale] = by_scale[scales == scale]
    is_arbitrary = (notes != "") & (notes != BOUNDARY)
    covariance = _covariance(model, solution, quantities, errors, is_arbitrary)
    return _with_limits(quantities, estimate, covariance, notes)


def _covariance(
    model: MatrixModel,
    solution: Solution,
    quantities: Quantities,
    errors: Errors,
    is_arbitrary: np.ndarray,
) -> np.ndarray:
    """By the delta method. An arbitrary quantity also varies hugely along each flat direction."""
    uncertainty, params, basis = solution.uncertainty, solution.params, model.objective.basis
    flat_directions = np.hstack(
        [
            basis.vectors @ uncertainty.edges,
            basis.vectors @ uncertainty.ridges,
            basis.aliased / basis.scale[:, None],
        ]
    )
    slopes = quantities.jacobian(params) * is_arbitrary[:, None]
    flat_factor = _FLAT_ERROR * slopes @ flat_directions
    # The curvature at the maximum may not show what the design leaves open.
    is_unshown = np.linalg.norm(flat_factor, axis=1) < np.linalg.norm(errors.factor, axis=1)
    variances = (is_arbitrary & is_unshown) * (_FLAT_ERROR * errors.slope) ** 2
    if quantities.own_variance is not None:
        variances = variances + quantities.own_variance(params)
    with np.errstate(all="ignore"):
        return errors.factor @ errors.factor.T + flat_factor @ flat_factor.T + np.diag(variances)


def _with_limits(
    quantities: Quantities, estimate: np.ndarray, covariance: np.ndarray, notes: np.ndarray
) -> Estimates:
    """Every number is finite. Where a limit cannot be worked out, it is the estimate."""
    scales = np.broadcast_to(quantities.scale, len(estimate))
    with np.errstate(all="ignore"):
        se = np.sqrt(np.diag(covariance))
        columns = np.array([estimate, se, estimate, estimate])
        for scale in set(scales):
            if scale == "count":
                bounds = count_limits(estimate, se, quantities.least)
            else:
                bounds = limits(estimate, se, scale)
            columns[2:] = np.where((scales == scale) & ~np.isnan(bounds), bounds, columns[2:])
    finite = partial(np.nan_to_num, posinf=_HUGE, neginf=-_HUGE)
    return Estimates(
        quantities.name, finite(columns).clip(-_HUGE, _HUGE), finite(covariance), notes
    )


def _reals(model: MatrixModel, solution: Solution, reported: Reported) -> Estimates:
    quantities = reported.of_reals()
    reals = _estimates(model, solution, quantities)
    reals.notes[~model.reals.is_free] = FIXED
    estimate, se, bounds = reals.columns[0], reals.columns[1], reals.columns[2:]
    # As in MARK, recruitment's limits are on the logit scale if they can be.
    if "f" in model.layout:
        at = np.flatnonzero(model.reals.is_rate & (estimate > 0) & (estimate < 1))
        bounds[:, at] = limits(estimate[at], se[at], "logit")
    for real in model.specification.profiled:
        if reals.notes[real] not in (FIXED, CONFOUNDED, UNBOUNDED):
            profiled = _profile_limits(model, solution, quantities, real)
            bounds[:, real] = np.where(
                np.isnan(profiled), bounds[:, real], profiled.clip(max=_HUGE)
            )
    return reals


def _profile_limits(
    model: MatrixModel, solution: Solution, reals: Quantities, real: int
) -> np.ndarray:
    from markpy.inference.uncertainty.profile import profile_limits  # slow to import

    def value_and_slope(params: np.ndarray) -> tuple[float, np.ndarray]:
        return reals.value(params)[real], reals.jacobian(params)[real]

    scale = "log" if model.reals.is_rate[real] else "logit"
    drop = model.specification.c_hat * Z**2 / 2  # in the log-likelihood
    return np.array(profile_limits(model.objective, solution.params, value_and_slope, scale, drop))


def _order(model: MatrixModel, solution: Solution) -> np.ndarray:
    """Each direction that the design leaves open is put down to the beta that it moves most."""
    basis = model.objective.basis
    open_directions = np.hstack(
        [basis.scale[:, None] * (basis.vectors @ solution.uncertainty.null), basis.aliased]
    )
    last = []
    for _ in range(open_directions.shape[1]):
        sizes = np.linalg.norm(open_directions, axis=1)
        last.append(len(sizes) - 1 - int(sizes[::-1].round(6).argmax()))
        pivot = open_directions[last[-1]] / sizes[last[-1]]
        open_directions = open_directions - np.outer(open_directions @ pivot, pivot)
    is_idle = ~basis.vectors.any(axis=1)
    return np.lexsort([np.isin(np.arange(is_idle.size), last), is_idle])
