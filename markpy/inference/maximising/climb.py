"""Quasi-Newton ascent from one start, scaled by the complete-data information."""

import math
from itertools import islice
from typing import Any

import numpy as np
import scipy

from markpy._cython.rows import largest_size
from markpy.inference.maximising.bfgs import descent
from markpy.inference.objective import Objective, Point, inverse_root

TOLERANCE = 1e-4  # on the score, in complete-data standard errors
_ROUNDS = 30
_STEPS_PER_ROUND = 60
_SEVERAL = 5
_MOST_CONSTRAINTS = 2_000


class _NewConstraint(Exception):
    pass


def climb(objective: Objective, x: np.ndarray, least_gain: float = 0.0) -> Point:
    """A point near a local maximum. `newton.finish` says whether it is one.

    It stops early once several steps together have gained less than `least_gain`.
    """
    point = objective.at(x, information=True)
    if objective.likelihood.passes_bounds:
        return _climb_within_bounds(objective, point)
    heights = [point.loglike]
    for _ in range(_ROUNDS):
        # Scaling afresh keeps the steps long while an estimate runs to a boundary.
        loss, has_slowed = _Scaled(objective, point), False
        first_slope = -(point.score @ loss.scaling)
        if largest_size(first_slope) < TOLERANCE:
            break
        for slope in islice(descent(loss, first_slope, loss.scaling), _STEPS_PER_ROUND):
            heights.append(loss.best.loglike)
            has_slowed = (
                len(heights) > _SEVERAL and heights[-1] - heights[-1 - _SEVERAL] < least_gain
            )
            if has_slowed or largest_size(slope) < TOLERANCE:
                break
        gain = loss.best.loglike - point.loglike
        point = objective.at(loss.best.x, information=True)
        if has_slowed or gain < TOLERANCE**2:
            break
    return point


class _Scaled:
    """The loss since a point, with its gradient, in that point's standard errors."""

    def __init__(self, objective: Objective, origin: Point) -> None:
        self.objective, self.origin, self.best = objective, origin, origin
        # A direction with little information may still be steep: its first step stays short.
        self.scaling = inverse_root(origin.information, floor=1e-2)

    def __call__(self, step: np.ndarray) -> tuple[float, np.ndarray]:
        point = self.objective.at(self.x(step))
        if not math.isfinite(point.loglike):
            return self.wall(step)
        if point.loglike > self.best.loglike:
            self.best = point
        return self.origin.loglike - point.loglike, -point.score.dot(self.scaling)

    def x(self, step: np.ndarray) -> np.ndarray:
        return self.origin.x + self.scaling.dot(step)

    def wall(self, step: np.ndarray) -> tuple[float, np.ndarray]:
        """A finite loss that sends the line search back, where infinity would end it."""
        return 1.0 + float(step @ step), 2 * step


class _ScaledWithinBounds(_Scaled):
    def __init__(self, objective: Objective, origin: Point, constraints: list[np.ndarray]) -> None:
        super().__init__(objective, origin)
        self.constraints = constraints  # each is a row of coordinates, then its least value

    def wall(self, step: np.ndarray) -> tuple[float, np.ndarray]:
        x, vectors = self.x(step), self.objective.basis.vectors
        found = self.objective.likelihood.violated(vectors @ x)
        known = all(constraint[:-1] @ x - constraint[-1] > -1e-9 for constraint in self.constraints)
        if found and known:
            self.constraints += [np.append(row @ vectors, least) for row, least in found]
            raise _NewConstraint
        return super().wall(step)


def _climb_within_bounds(objective: Objective, point: Point) -> Point:
    """For identity and log links, whose bounds are linear. Each joins when a step first passes it.

    With an individual covariate there is a bound per animal, and only a few of them matter.
    """
    constraints: list[np.ndarray] = []
    scale = point.information  # at a bound the information is infinite, and no guide
    while len(constraints) < _MOST_CONSTRAINTS and len(point.x):
        loss = _ScaledWithinBounds(objective, point._replace(information=scale), constraints)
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
