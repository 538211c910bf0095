"""Which estimates have a standard error, from the shape of the likelihood at its maximum."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from markpy.inference.maximising.climb import climb
from markpy.inference.maximising.newton import LEAST_CURVATURE, Maximum, finish
from markpy.inference.objective import EXHAUSTED, Objective

Jacobian = Callable[[np.ndarray], np.ndarray]  # coefficients to (quantities, coefficients)


class Errors(NamedTuple):
    factor: np.ndarray  # factor @ factor.T is the covariance; meaningless where a flag is set
    confounded: np.ndarray  # the design cannot identify it, wherever the maximum lies
    on_edge: np.ndarray  # it moves along a direction that has run to a boundary
    on_ridge: np.ndarray  # or along another in which the likelihood is flat here
    # Its slope along those directions, times how far the search ran along them.
    run: np.ndarray | float = 0.0
    before_run: np.ndarray | None = None  # the coefficients, had it not run along them
    slope: np.ndarray | float = 1.0  # how far a step of 1 in the coordinates can move it

    @property
    def undetermined(self) -> np.ndarray:
        return self.confounded | self.on_edge | self.on_ridge

    @property
    def se(self) -> np.ndarray:
        return np.where(self.undetermined, np.nan, np.linalg.norm(self.factor, axis=1))

    @property
    def covariance(self) -> np.ndarray:
        is_blank = np.logical_or.outer(self.undetermined, self.undetermined)
        return np.where(is_blank, np.nan, self.factor @ self.factor.T)


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """All directions are in the basis's coordinates."""

    rank: int
    root: np.ndarray  # root @ root.T is the covariance, with the flat directions held still
    edges: np.ndarray
    ridges: np.ndarray
    interior: np.ndarray  # coefficients at which `null` was found
    null: np.ndarray  # directions there that change the expected number of no history
    # With an N: the ridges of the likelihood's Poisson form, and the coefficients at its maximum.
    hidden_ridges: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    hidden_at: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @property
    def is_regular(self) -> bool:
        return not (self.edges.size or self.ridges.size or self.null.size)

    def in_basis(self, change: np.ndarray) -> "Uncertainty":
        """In other coordinates, which are `change` times these."""

        def changed(directions: np.ndarray) -> np.ndarray:
            return change @ directions if directions.size else np.zeros((len(change), 0))

        return replace(self._with_directions(changed), root=change @ self.root)

    def orthonormal(self) -> "Uncertainty":
        """As `errors` needs its directions to be, after a change of basis."""
        return self._with_directions(lambda directions: np.linalg.qr(directions).Q)

    def _with_directions(self, change: Callable[[np.ndarray], np.ndarray]) -> "Uncertainty":
        names = ("edges", "ridges", "null", "hidden_ridges")
        changed: dict[str, Any] = {name: change(getattr(self, name)) for name in names}
        return replace(self, **changed)

    def run(self, objective: Objective, params: np.ndarray) -> np.ndarray:
        """The part of the way from the centre to the maximum that lies in the flat directions."""
        flat = np.hstack([self.edges, self.ridges])
        return np.asarray(flat @ ((objective.basis.inverse @ params - objective.centre) @ flat))

    def errors(
        self,
        objective: Objective,
        params: np.ndarray,
        jacobian: Jacobian,
        identified_with: Jacobian | None = None,
    ) -> Errors:
        """Delta-method errors of any quantities.

        They are confounded if those of `identified_with` are; by default, these are the same.
        """
        basis = objective.basis
        at_maximum = inside = jacobian(params)
        if self.null.size:
            inside = (identified_with or jacobian)(self.interior)
        confounded = _leans(inside / basis.scale, basis.aliased, 1e-7)
        confounded |= _leans(inside @ basis.vectors, self.null, 1e-5)
        rows = at_maximum @ basis.vectors
        on_edge, on_ridge = (_leans(rows, flat, 1e-3) for flat in (self.edges, self.ridges))
        if self.hidden_ridges.size:
            on_ridge |= _leans(jacobian(self.hidden_at) @ basis.vectors, self.hidden_ridges, 1e-3)
        run = self.run(objective, params)
        flags = confounded, on_edge, on_ridge
        before, slope = params - basis.vectors @ run, np.linalg.norm(rows, axis=1)
        return Errors(rows @ self.root, *flags, run=rows @ run, before_run=before, slope=slope)


def uncertainty_at(objective: Objective, maximum: Maximum) -> Uncertainty:
    """From the curvature alone: the rank is full until `counting` has said otherwise."""
    size = len(objective.centre)
    slopes = np.abs(maximum.point.score @ maximum.directions)
    noise = max(1e-9 * maximum.curvatures.max(initial=0), maximum.rounding)
    # On the way to a boundary the curvature falls in step with the slope.
    least = np.maximum(max(LEAST_CURVATURE, noise), 10 * slopes * maximum.converged)
    complete = (maximum.directions * (maximum.point.information @ maximum.directions)).sum(axis=0)
    is_flat = (maximum.curvatures < least) | (np.maximum(complete, maximum.curvatures) < EXHAUSTED)
    flat = maximum.directions[:, is_flat]
    sizes, turns = np.linalg.eigh(flat.T @ maximum.point.information @ flat)
    flat, at_edge = flat @ turns, np.abs(sizes) < 10 * EXHAUSTED
    return Uncertainty(
        rank=size,
        root=maximum.directions[:, ~is_flat] / np.sqrt(maximum.curvatures[~is_flat]),
        edges=np.hstack([flat[:, at_edge], maximum.pinned]),
        ridges=flat[:, ~at_edge],
        interior=objective.params(objective.centre),
        null=np.zeros((size, 0)),
    )


def with_hidden_ridges(known: Uncertainty, poisson: Objective, params: np.ndarray) -> Uncertainty:
    """Adds the ridges that the likelihood has once nothing favours a small N for its own sake.

    That favour carries an estimate along such a ridge to a boundary, so the search starts inside.
    """
    x = poisson.basis.inverse @ params
    distances = (x - poisson.centre) @ known.edges
    inside = x - known.edges @ distances * (1 - 2 / np.abs(distances).max(initial=2))
    maximum = finish(poisson, climb(poisson, poisson.possible(inside)))
    if not maximum.converged:
        return known
    ridges = uncertainty_at(poisson, maximum).ridges
    return replace(known, hidden_ridges=ridges, hidden_at=poisson.params(maximum.point.x))


def _leans(rows: np.ndarray, directions: np.ndarray, tolerance: float) -> np.ndarray:
    if not directions.size:
        return np.zeros(len(rows), bool)
    largest = np.abs(rows).max(axis=1, keepdims=True, initial=0)
    rows = rows / np.where(largest > 0, largest, 1)  # squares of tiny slopes would underflow
    return np.linalg.norm(rows @ directions, axis=1) > tolerance * np.linalg.norm(rows, axis=1)
