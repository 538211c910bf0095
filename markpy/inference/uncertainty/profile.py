"""Profile-likelihood limits of any function g of the coefficients (Venzon and Moolgavkar 1988).

A limit is a value v at which 2 (ln L at its maximum - the largest ln L with g = v) = z^2.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

from markpy._cython.bfgs import update_inverse
from markpy.errors import warn
from markpy.inference.objective import Objective, inverse_root
from markpy.running.threads import serial_blas

Curve = Callable[[np.ndarray], tuple[float, np.ndarray]]  # a value, and its gradient
_MOST_STEPS = 30


class _Scale(NamedTuple):
    """A quantity is searched for on a scale on which it has no bounds."""

    forward: Callable[..., np.ndarray]
    inverse: Callable[..., np.ndarray]
    slope: Callable[..., np.ndarray]  # of `forward`
    ends: tuple[float, float]  # beyond these, a value is as good as on its boundary


_SCALES = {
    "logit": _Scale(special.logit, special.expit, lambda v: 1 / (v * (1 - v)), (-14.0, 14.0)),
    "log": _Scale(np.log, np.exp, np.reciprocal, (-30.0, np.inf)),
    "tanh": _Scale(np.arctanh, np.tanh, lambda v: 1 / (1 - v**2), (-7.0, 7.0)),
    "identity": _Scale(np.copy, np.copy, np.ones_like, (-np.inf, np.inf)),
}


def profile_limits(
    objective: Objective,
    params: np.ndarray,
    quantity: Curve,
    scale: str,
    drop: float,
    root: np.ndarray | None = None,
) -> list[float]:
    """Where the best log-likelihood, with the quantity held, is `drop` below the maximum.

    It is far quicker with a `root` of the covariance, which must come from no boundary.
    """
    with serial_blas(), np.errstate(all="ignore"):
        profile, limits = _Profile(objective, params, quantity, scale), []
        for side in (-1, 1):
            limit = None if root is None else profile.limit_by_steps(side, drop, root)
            limits.append(profile.limit(side, drop) if limit is None else limit)
        return [float(profile.scale.inverse(limit)) for limit in limits]


def profile_fall(
    objective: Objective, params: np.ndarray, quantity: Curve, scale: str, value: float
) -> float:
    """How far the best log-likelihood, with the quantity held at `value`, is below the maximum."""
    with serial_blas(), np.errstate(all="ignore"):
        profile = _Profile(objective, params, quantity, scale)
        target = float(np.clip(profile.scale.forward(value), *profile.ends))
        return profile.fall(target, profile.x)[0] if np.isfinite(target) else np.inf


def lower_limit(
    objective: Objective,
    params: np.ndarray,
    run: np.ndarray,
    value: Callable[[np.ndarray], float],
    gradient: Callable[[np.ndarray], np.ndarray],
    drop: float,
) -> float:
    """The least value within `drop` of the maximum, for a quantity that `run` took to infinity."""
    with serial_blas(), np.errstate(all="ignore"):
        top = objective.at(objective.basis.inverse @ params)

        def slack(x: np.ndarray) -> float:
            return max(objective.at(x).loglike - top.loglike + drop, -1e6)

        back = next((b for b in (1, 1.5, 2, 3) if slack(top.x - b * run) < 0), None)
        if back is None:
            return np.nan
        start = top.x - run * optimize.brentq(lambda b: slack(top.x - b * run), 0, back)
        scaling = inverse_root(objective.at(start, information=True).information, 0.05)
        unit = value(objective.params(start))
        if not 0 < unit < np.inf:
            return np.nan

        def at(step: np.ndarray) -> np.ndarray:
            return start + scaling @ step

        def log_value(step: np.ndarray) -> tuple[float, np.ndarray]:
            params = objective.params(at(step))
            size = max(value(params), 1e-12 * unit)
            return np.log(size / unit), gradient(params) @ objective.basis.vectors @ scaling / size

        within = {"type": "ineq", "fun": lambda step: slack(at(step))}
        within["jac"] = lambda step: objective.at(at(step)).score @ scaling
        least = _constrained(log_value, len(start), within, ftol=1e-5, maxiter=200)
        arrived = least.success and slack(at(least.x)) > -1e-3
        return value(objective.params(at(least.x))) if arrived else np.nan


def _constrained(loss: Curve, size: int, constraint: Any, **options: Any) -> Any:
    settings: Any = {"constraints": [constraint], "options": options}
    return optimize.minimize(loss, np.zeros(size), jac=True, method="SLSQP", **settings)


class _Profile:
    def __init__(self, objective: Objective, params: np.ndarray, quantity: Curve, scale: str):
        self.objective, self.quantity = objective, quantity
        self.scale, self.ends = _SCALES[scale], _SCALES[scale].ends
        top = objective.at(objective.basis.inverse @ params, information=True)
        self.top, self.inward = top.loglike, objective.pulled_back(top, 3.0)
        self.has_edges, self.estimate = bool(top.exhausted.size), self.held(top.x)[0]
        self.x = top.x if self.ends[0] < self.estimate < self.ends[1] else self.inward
        self.scaling = inverse_root(objective.at(self.inward, information=True).information, 0.05)

    def held(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The quantity on its scale, and its gradient by the coordinates."""
        value, gradient = self.quantity(self.objective.params(x))
        by_coordinates = gradient @ self.objective.basis.vectors
        return float(self.scale.forward(value)), self.scale.slope(
            np.float64(value)
        ) * by_coordinates

    def limit_by_steps(self, side: int, drop: float, root: np.ndarray) -> float | None:
        """Quasi-Newton steps to the point, `drop` below the top, at which the score is a multiple
        of the quantity's gradient. It is None unless they arrive, well inside the parameter space.
        """
        point, inverse = self.objective.at(self.x), root @ root.T
        outward = side * self.held(point.x)[1]
        for _ in range(_MOST_STEPS):
            # The step and the multiple that are right if the log-likelihood is quadratic.
            above = point.loglike - (self.top - drop)
            room = 2 * above + point.score @ inverse @ point.score
            multiple = np.sqrt(max(room, 0) / (outward @ inverse @ outward))
            residual = point.score + multiple * outward
            if abs(above) < 1e-7 and np.linalg.norm(residual @ self.scaling) < 1e-4:
                return self.held(point.x)[0] if multiple > 0 else None
            step = inverse @ residual
            step /= max(np.abs(step).max(), 1)
            point = self.objective.at(point.x + step)
            value, gradient = self.held(point.x)
            if not (np.isfinite(point.loglike) and self.ends[0] / 2 < value < self.ends[1] / 2):
                return None
            outward = side * gradient
            update_inverse(inverse, step, residual - (point.score + multiple * outward))
        return None

    def limit(self, side: int, drop: float) -> float:
        """Brackets it with growing steps. It is infinite if the profile never falls that far."""
        step = float(np.linalg.norm(self.held(self.x)[1] @ self.scaling)) * np.sqrt(2 * drop)
        inner, x = self.estimate, self.x
        low, high = self.ends
        if np.isfinite(low):
            step, inner = min(step, 2.0), min(max(inner, low), high)
        for _ in range(12):
            if inner == (high if side > 0 else low):
                break
            outer = min(max(inner + side * step, low), high)
            fall, further = self.fall(outer, x)
            if fall > drop:
                return self._root(inner, outer, x, drop)
            inner, x, step = outer, further, 1.6 * step
        return side * np.inf

    def _root(self, inner: float, outer: float, x: np.ndarray, drop: float) -> float:
        def excess(target: float) -> float:  # nearly straight in the target
            fall = 0.0 if target == self.estimate else self.fall(target, x)[0]
            return float(np.sqrt(np.clip(fall, 0, 1e6)) - np.sqrt(drop))

        try:
            result = optimize.brentq(excess, inner, outer, xtol=1e-5 * abs(outer - inner))
            if abs(excess(result)) < 0.01:
                return result
        except ValueError:
            pass
        warn("A profile is not smooth, so one limit was not found and is left blank.")
        return np.nan

    def fall(self, target: float, x: np.ndarray) -> tuple[float, np.ndarray]:
        """How far the profile lies below the top at `target`, and the coordinates there."""
        starts = [x, self.inward] if self.has_edges else [x]
        return min((self._held_at(target, start) for start in starts), key=lambda result: result[0])

    def _held_at(self, target: float, x: np.ndarray) -> tuple[float, np.ndarray]:
        def loss(step: np.ndarray) -> tuple[float, np.ndarray]:
            point = self.objective.at(x + self.scaling @ step)
            if not np.isfinite(point.loglike):
                return 1e6 + float(step @ step), 2 * step
            return self.top - point.loglike, -(point.score @ self.scaling)

        unit = np.linalg.norm(self.held(x)[1] @ self.scaling)
        constraint: dict[str, object] = {"type": "eq"}
        constraint["fun"] = lambda step: (self.held(x + self.scaling @ step)[0] - target) / unit
        constraint["jac"] = lambda step: self.held(x + self.scaling @ step)[1] @ self.scaling / unit
        result = _constrained(loss, len(x), constraint, ftol=1e-8, maxiter=300)
        x = x + self.scaling @ result.x
        return (float(result.fun) if abs(self.held(x)[0] - target) < 1e-4 * unit else np.inf), x
