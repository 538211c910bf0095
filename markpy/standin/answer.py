"""A fit's numbers, in the form that MARK gives them."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from markpy.errors import listing, warn
from markpy.inference.criteria import criterion
from markpy.inference.ml import Solution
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
_HUGE = 1e99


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
    added_to_reals: np.ndarray  # in the listing alone
    derived: list[Estimates]
    order: np.ndarray  # of the betas, with any that are not identified last

    @classmethod
    def of(cls, model: MatrixModel, solution: Solution) -> "Answer":
        reported, size = Reported(model), model.reals.n_betas
        betas = _estimates(
            model, solution, Quantities("beta", np.copy, lambda _: np.eye(size), "identity")
        )
        # RMark does not count a beta that is exactly 0.
        betas.columns[0, (betas.columns[0] == 0) & model.objective.basis.vectors.any(axis=1)] = (
            1e-15
        )
        reals, added = _reals(model, solution, reported), reported.seen_with_each_real()
        reals.columns[2:] += added
        derived = [_estimates(model, solution, each) for each in reported.derived()]
        for each in (each for each in (reals, *derived) if (each.notes == UNBOUNDED).any()):
            numbers = listing(np.flatnonzero(each.notes == UNBOUNDED) + 1)
            warn(f"{model.name} sets no upper limit to {each.name} {numbers}. Do not report it.")
        saturated = conventions.saturated(model.header, model.records)
        return cls(
            model, solution, saturated, betas, reals, added, derived, _order(model, solution)
        )

    @property
    def n_params(self) -> int:
        return self.solution.uncertainty.rank

    def criterion(self, name: str) -> float:
        return criterion(name, self.solution.loglike, self.n_params, self.model.n_effective, 1.0)


def _estimates(model: MatrixModel, solution: Solution, quantities: Quantities) -> Estimates:
    known, params, basis = solution.uncertainty, solution.params, model.objective.basis
    estimate, errors = (
        quantities.value(params),
        known.errors(model.objective, params, quantities.jacobian),
    )
    scales, notes = (
        np.broadcast_to(quantities.scale, len(estimate)),
        np.full(len(estimate), "", object),
    )
    for scale in set(scales):
        by_scale = notes_of(estimate, errors, scale, quantities.least, quantities.value)
        notes[scales == scale] = by_scale[scales == scale]
    if quantities.name == "beta":
        notes = np.select(
            [errors.confounded, errors.on_edge, errors.on_ridge], [CONFOUNDED, BOUNDARY, FLAT], ""
        )
    is_arbitrary = (notes != "") & ((notes != BOUNDARY) | (quantities.name == "beta"))
    slopes = quantities.jacobian(params) * is_arbitrary[:, None]
    flat = np.hstack(
        [
            basis.vectors @ known.edges,
            basis.vectors @ known.ridges,
            basis.aliased / basis.scale[:, None],
        ]
    )
    along = _FLAT_ERROR * slopes @ flat
    # The curvature at the maximum may not show what the design leaves open.
    is_unshown = is_arbitrary & (
        np.linalg.norm(along, axis=1) < np.linalg.norm(errors.factor, axis=1)
    )
    variances = is_unshown * (_FLAT_ERROR * errors.slope) ** 2
    if quantities.own_variance is not None:
        variances = variances + quantities.own_variance(params)
    with np.errstate(all="ignore"):
        covariance = errors.factor @ errors.factor.T + along @ along.T + np.diag(variances)
        columns = np.array([estimate, np.sqrt(np.diag(covariance)), estimate, estimate])
        for scale in set(scales):
            bounds = (
                count_limits(estimate, columns[1], quantities.least)
                if scale == "count"
                else limits(estimate, columns[1], scale)
            )
            columns[2:] = np.where((scales == scale) & ~np.isnan(bounds), bounds, columns[2:])
    finite = partial(np.nan_to_num, posinf=_HUGE, neginf=-_HUGE)
    return Estimates(
        quantities.name, finite(columns).clip(-_HUGE, _HUGE), finite(covariance), notes
    )


def _reals(model: MatrixModel, solution: Solution, reported: Reported) -> Estimates:
    quantities, given = reported.of_reals(), model.specification
    reals = _estimates(model, solution, quantities)
    reals.notes[~model.reals.is_free] = FIXED
    if (
        "f" in model.layout
    ):  # as in MARK, recruitment's limits are on the logit scale if they can be
        at = np.flatnonzero(model.reals.is_rate & (reals.columns[0] > 0) & (reals.columns[0] < 1))
        reals.columns[2:, at] = limits(reals.columns[0, at], reals.columns[1, at], "logit")
    for real in (
        real for real in given.profiled if reals.notes[real] not in (FIXED, CONFOUNDED, UNBOUNDED)
    ):
        from markpy.inference.uncertainty.profile import profile_limits  # slow to import

        def held(params: np.ndarray, real: int = real) -> tuple[float, np.ndarray]:
            return quantities.value(params)[real], quantities.jacobian(params)[real]

        scale, drop = "log" if model.reals.is_rate[real] else "logit", given.c_hat * Z**2 / 2
        bounds = np.array(profile_limits(model.objective, solution.params, held, scale, drop))
        reals.columns[2:, real] = np.where(np.isnan(bounds), reals.columns[2:, real], bounds).clip(
            max=_HUGE
        )
    return reals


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
