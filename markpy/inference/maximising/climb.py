"""Quasi-Newton ascent from one start, scaled by the complete-data information."""

import math
from typing import Any

import numpy as np
import scipy

from markpy._cython.bfgs import Bfgs
from markpy.inference.objective import Objective, Point, inverse_root

TOLERANCE = 1e-4  # on the score, in complete-data standard errors
_ROUNDS = 30
_STEPS_PER_ROUND = 60
_SEVERAL = 5
_MOST_CONSTRAINTS = 2_000
_STEPS_NEARBY = 30


class _NewConstraint(Exception):
    """The search must start again, with a bound that it did not know."""


def climb(objective: Objective, x: np.ndarray, least_gain: float = 0.0) -> Point:
    """A point near a local maximum. `newton.finish` says whether it is one.

    It stops early once several steps together have gained less than `least_gain`. The point then
    has no information.
    """
    point = objective.at(x, information=True)
    if objective.likelihood.passes_bounds:
        return _climb_within_bounds(objective, point)
    heights = [point.loglike]
    for _ in range(_ROUNDS):
        # Scaling afresh keeps the steps long while an estimate runs to a boundary.
        ascent, has_slowed = Bfgs(objective.at, point, _scaling(point)), False
        if ascent.slope < TOLERANCE:
            break
        for _ in range(_STEPS_PER_ROUND):
            if not ascent.step():
                break
            heights.append(ascent.best.loglike)
            has_slowed = (
                len(heights) > _SEVERAL and heights[-1] - heights[-1 - _SEVERAL] < least_gain
            )
            if has_slowed or ascent.slope < TOLERANCE:
                break
        if has_slowed:
            return ascent.best
        gain = ascent.best.loglike - point.loglike
        point = objective.at(ascent.best.x, information=True)
        if gain < TOLERANCE**2:
            break
    return point


def climb_nearby(
    objective: Objective, x: np.ndarray, root: np.ndarray, tolerance: float = TOLERANCE
) -> tuple[Point, bool]:
    """From the maximum of a like objective, whose covariance is `root @ root.T`.

    That takes a few steps. With the point comes whether they have reached a maximum.
    """
    ascent = Bfgs(objective.at, objective.at(x), root)
    for _ in range(_STEPS_NEARBY):
        if ascent.slope < tolerance or not ascent.step():
            break
    return ascent.best, ascent.slope < tolerance and math.isfinite(ascent.best.loglike)


def _scaling(point: Point) -> np.ndarray:
    # A direction with little information may still be steep: its first step stays short.
    return inverse_root(point.information, floor=1e-2)


class _LossWithinBounds:
    """The loss since a point, with its gradient, in that point's standard errors."""

    def __init__(self, objective: Objective, origin: Point, constraints: list[np.ndarray]) -> None:
        self.objective, self.origin, self.best = objective, origin, origin
        self.scaling = _scaling(origin)
        self.constraints = constraints  # each is a row of coordinates, then its least value

    def __call__(self, step: np.ndarray) -> tuple[float, np.ndarray]:
        point = self.objective.at(self.origin.x + self.scaling.dot(step))
        if not math.isfinite(point.loglike):
            self._learn_bounds(point.x)
            return 1.0 + float(step @ step), 2 * step  # infinity would end the line search
        if point.loglike > self.best.loglike:
            self.best = point
        return self.origin.loglike - point.loglike, -point.score.dot(self.scaling)

    def _learn_bounds(self, x: np.ndarray) -> None:
        vectors = self.objective.basis.vectors
        violated = self.objective.likelihood.violated(vectors @ x)
        keeps_known = all(known[:-1] @ x - known[-1] > -1e-9 for known in self.constraints)
        if violated and keeps_known:
            self.constraints += [np.append(row @ vectors, least) for row, least in violated]
            raise _NewConstraint


def _climb_within_bounds(objective: Objective, point: Point) -> Point:
    """For identity and log links, whose bounds are linear. Each joins when a step first passes it.

    With an individual covariate there is a bound per animal, and only a few of them matter.
    """
    constraints: list[np.ndarray] = []
    scale = point.information  # at a bound the information is infinite, and no guide
    while len(constraints) < _MOST_CONSTRAINTS and len(point.x):
        loss = _LossWithinBounds(objective, point._replace(information=scale), constraints)
        known = np.reshape(constraints, (-1, len(point.x) + 1))
        rows, least = known[:, :-1], known[:, -1]
        bounds = scipy.optimize.LinearConstraint(rows @ loss.scaling, least - rows @ point.x)
        settings: Any = {"options": {"ftol": 1e-12, "maxiter": 500}}
        settings["constraints"] = [bounds] if constraints else []
        try:
            scipy.optimize.minimize(
                loss, np.zeros(len(point.x)), jac=True, method="SLSQP", **settings
            )
        except _NewConstraint:
            point = loss.best
            continue
        gain, point = loss.best.loglike - point.loglike, loss.best
        if gain < TOLERANCE**2:
            break
    return objective.at(point.x, information=True)
