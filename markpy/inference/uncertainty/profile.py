"""Profile-likelihood limits of any function of the coefficients."""

from collections.abc import Callable

import numpy as np
from scipy import optimize, special

from markpy.errors import warn
from markpy.inference.objective import Objective, inverse_root
from markpy.running.threads import serial_blas

Curve = Callable[[np.ndarray], tuple[float, np.ndarray]]  # a value, and its gradient
# Beyond these, a value is as good as on its boundary.
_ENDS = {"logit": (-14.0, 14.0), "log": (-30.0, np.inf), "identity": (-np.inf, np.inf)}
_SCALES: dict[str, tuple[Callable[..., np.ndarray], ...]] = {
    "logit": (special.logit, special.expit, lambda v: 1 / (v * (1 - v))),
    "log": (np.log, np.exp, np.reciprocal),
    "identity": (np.copy, np.copy, np.ones_like),
}


def profile_limits(
    objective: Objective, params: np.ndarray, quantity: Curve, scale: str, drop: float
) -> list[float]:
    """Where the best log-likelihood, with the quantity held, is `drop` below the maximum."""
    with serial_blas(), np.errstate(all="ignore"):
        profile = _Profile.of(objective, params, quantity, scale)
        return [float(_SCALES[scale][1](profile.limit(side, drop))) for side in (-1, 1)]


def profile_fall(
    objective: Objective, params: np.ndarray, quantity: Curve, scale: str, value: float
) -> float:
    """How far the best log-likelihood, with the quantity held at `value`, is below the maximum."""
    with serial_blas(), np.errstate(all="ignore"):
        profile = _Profile.of(objective, params, quantity, scale)
        target = float(np.clip(_SCALES[scale][0](value), *profile.ends))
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

        within: dict[str, object] = {
            "type": "ineq",
            "fun": lambda step: slack(at(step)),
            "jac": lambda step: objective.at(at(step)).score @ scaling,
        }
        least = optimize.minimize(
            lambda step: np.log(max(value(objective.params(at(step))) / unit, 1e-12)),
            np.zeros(len(start)),
            jac=lambda step: (
                gradient(objective.params(at(step)))
                @ objective.basis.vectors
                @ scaling
                / max(value(objective.params(at(step))), 1e-12 * unit)
            ),
            method="SLSQP",
            constraints=[within],
            options={"ftol": 1e-5, "maxiter": 200},
        )  # type: ignore[call-overload]
        arrived = least.success and slack(at(least.x)) > -1e-3
        return value(objective.params(at(least.x))) if arrived else np.nan


class _Profile:
    def __init__(
        self, objective: Objective, x: np.ndarray, held: Curve, ends: tuple[float, float]
    ) -> None:
        self.objective, self.held, self.ends = objective, held, ends
        self.top = objective.at(x).loglike
        # Far out on a link the likelihood is flat, and nothing would draw an estimate back in.
        sizes, directions = np.linalg.eigh(objective.at(x, information=True).information)
        away = directions[:, sizes < 1e-3]
        distances = (x - objective.centre) @ away
        self.inward = x - away @ (distances - distances.clip(-3, 3))
        self.has_edges, self.estimate = bool(away.size), held(x)[0]
        self.x = x if ends[0] < self.estimate < ends[1] else self.inward
        self.scaling = inverse_root(objective.at(self.inward, information=True).information, 0.05)

    @classmethod
    def of(
        cls, objective: Objective, params: np.ndarray, quantity: Curve, scale: str
    ) -> "_Profile":
        forward, _, slope = _SCALES[scale]

        def held(x: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = quantity(objective.params(x))
            by_coordinates = gradient @ objective.basis.vectors
            return float(forward(value)), slope(np.float64(value)) * by_coordinates

        return cls(objective, objective.basis.inverse @ params, held, _ENDS[scale])

    def limit(self, side: int, drop: float) -> float:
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
        starts = [x, self.inward] if self.has_edges else [x]
        return min((self._held_at(target, start) for start in starts), key=lambda result: result[0])

    def _held_at(self, target: float, x: np.ndarray) -> tuple[float, np.ndarray]:
        def loss(step: np.ndarray) -> tuple[float, np.ndarray]:
            point = self.objective.at(x + self.scaling @ step)
            if not np.isfinite(point.loglike):
                return 1e6 + float(step @ step), 2 * step
            return self.top - point.loglike, -(point.score @ self.scaling)

        unit = np.linalg.norm(self.held(x)[1] @ self.scaling)
        constraint: dict[str, object] = {
            "type": "eq",
            "fun": lambda step: (self.held(x + self.scaling @ step)[0] - target) / unit,
            "jac": lambda step: self.held(x + self.scaling @ step)[1] @ self.scaling / unit,
        }
        options = {"ftol": 1e-8, "maxiter": 300}
        result = optimize.minimize(
            loss, 0 * x, jac=True, method="SLSQP", constraints=[constraint], options=options
        )  # type: ignore[call-overload]
        x = x + self.scaling @ result.x
        return (float(result.fun) if abs(self.held(x)[0] - target) < 1e-4 * unit else np.inf), x
