"""The marginal likelihood of a model with random effects, by Laplace's approximation.

    ln L = ln p(data | z) - z'z / 2 - ln det(H) / 2

at the most likely standardised effects z, where H is the curvature in z (Tierney and Kadane 1986).
All derivatives come from differences of the exact score, so this serves every family. A deviation
may take either sign while it is fitted: 0 is then an ordinary point, and no boundary.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from markpy.errors import warn
from markpy.inference.basis import CoefficientBasis
from markpy.inference.ml import Solution
from markpy.inference.objective import Evaluation, LogLikelihood, Objective, Point
from markpy.inference.random_effects.effects import Effect, Standardised

_SMALL, _WIDE = 1e-5, 0.02  # steps for first and for second differences
_MOST_STEPS = 60
_NODES = 8
_TOLERATED = 0.3  # in -2lnL


class _Mode(NamedTuple):
    """The most likely random effects, at given values of the other coordinates."""

    point: Point  # with their Normal density included
    root: np.ndarray  # root @ root.T is their covariance
    pull: np.ndarray  # (effects, others): how they move with the others


class Marginal(LogLikelihood):
    """Its coefficients are those of the whole model, less the levels of the random effects."""

    def __init__(self, whole: Objective, effects: Iterable[Effect], shown: np.ndarray) -> None:
        self.whole, self.shown, self.joint = whole, shown, Standardised(whole, effects)
        self.z = self.joint.levels
        self.others = np.setdiff1d(np.arange(len(whole.centre)), self.z)
        basis, cut = whole.basis, np.ix_(shown, self.others)
        parts = (basis.aliased[shown], basis.scale[shown])
        middles = (basis.constant[self.others], basis.offset[self.others])
        self.basis = CoefficientBasis(basis.vectors[cut], basis.inverse.T[cut].T, *parts, *middles)
        self.objective = Objective(self, self.basis, whole.centre[self.others])
        self._last = np.zeros(len(self.z)), np.zeros((0, 0))  # speeds up the next search

    def evaluate(self, params: np.ndarray, information: bool = False) -> Evaluation:
        mode = self._mode(params)
        if mode is None:
            return Evaluation(-np.inf, np.zeros(len(params)), np.eye(len(params) * information))
        y, steps = mode.point.x, np.zeros((len(self.z), len(mode.point.x)))
        steps[:, self.z] = _WIDE * mode.root.T
        # The gradient of the log determinant is a sum of third derivatives along the root.
        pairs = (self._at(y + step).score + self._at(y - step).score for step in steps)
        bend = sum(both_sides - 2 * mode.point.score for both_sides in pairs)
        slope = mode.point.score + bend / (2 * _WIDE**2)
        score = (slope[self.others] + slope[self.z] @ mode.pull) @ self.basis.inverse
        loglike = mode.point.loglike + np.log(np.diag(mode.root)).sum()
        return Evaluation(loglike, score, self._information(y) if information else np.zeros((0, 0)))

    def whole_solution(self, solution: Solution) -> Solution:
        """With the shrunken effects, whose errors allow for those of the other estimates."""
        mode, known = self._mode(solution.params), solution.uncertainty
        assert mode is not None
        y = mode.point.x
        lift = np.eye(len(y))[:, self.others]
        placed = lift.copy()
        lift[self.z] = mode.pull
        own = np.eye(len(y))[:, self.z] @ mode.root
        slopes = self.joint.jacobian(y)
        uncertainty = replace(
            known,
            root=slopes @ np.hstack([lift @ known.root, own]),
            interior=self.whole.params(placed @ self.basis.inverse @ known.interior),
            **{name: placed @ getattr(known, name) for name in ("edges", "ridges", "null")},
        )
        return replace(solution, params=self.whole.params(self.joint.x(y)), uncertainty=uncertainty)

    def error(self, params: np.ndarray) -> float:
        """How far the log-likelihood lies above the integral, by quadrature along each axis.

        That is the whole error where the levels are independent, and its main part elsewhere.
        """
        mode = self._mode(params)
        assert mode is not None
        nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES)
        total = 0.0
        for axis in mode.root.T:
            step = np.zeros(len(mode.point.x))
            step[self.z] = axis
            heights = [self._at(mode.point.x + node * step).loglike for node in nodes]
            excess = np.array(heights) - mode.point.loglike + nodes**2 / 2
            total -= float(special.logsumexp(excess, b=weights / weights.sum()))
        return total

    def _at(self, y: np.ndarray) -> Point:
        point = self.joint.at(y)
        point.score[self.z] -= y[self.z]
        return point._replace(loglike=point.loglike - y[self.z] @ y[self.z] / 2)

    def _mode(self, params: np.ndarray) -> _Mode | None:
        y = np.zeros(len(self.whole.centre))
        y[self.others], (y[self.z], inverse) = self.basis.inverse @ params, self._last
        point, size = self._at(y), np.inf
        for _ in range(_MOST_STEPS):
            if not np.isfinite(point.loglike):
                break
            step = inverse @ point.score[self.z] if inverse.size else np.full(1, np.inf)
            before, size = size, float(np.abs(step).max())
            if size < 1e-10 or not size < before / 3:  # there, or the old curvature is too slow
                steps = _SMALL * np.eye(len(y))[self.z]
                columns = np.array([point.score - self._at(point.x + step).score for step in steps])
                columns /= _SMALL
                curvature = np.nan_to_num(columns[:, self.z] + columns[:, self.z].T) / 2
                sizes, turns = np.linalg.eigh(curvature)
                inverse = turns / np.abs(sizes).clip(min=1e-2) @ turns.T
                step = inverse @ point.score[self.z]
                if np.abs(step).max() < 1e-9 and sizes[0] > 1e-2:
                    self._last = point.x[self.z], inverse
                    pull = -inverse @ columns[:, self.others]
                    return _Mode(point, np.linalg.cholesky(inverse), pull)
                size = np.inf
            point = self._stepped(point, step)
        self._last = np.zeros(len(self.z)), np.zeros((0, 0))
        return None

    def _stepped(self, point: Point, step: np.ndarray) -> Point:
        for _ in range(20):
            y = point.x.copy()
            y[self.z] += step
            trial, step = self._at(y), step / 2
            if trial.loglike > point.loglike - 1e-9 * abs(point.loglike):
                return trial
        return point

    def _information(self, y: np.ndarray) -> np.ndarray:
        """Of the complete data, and rough for the deviations. It only scales the search."""
        matrix, z, others = self.joint.at(y, information=True).information, self.z, self.others
        n_levels = np.bincount(self.joint.sd_of, minlength=len(y))
        matrix += np.diag(np.isin(np.arange(len(y)), z) + n_levels)
        across = matrix[np.ix_(z, others)]
        explained = across.T @ np.linalg.solve(matrix[np.ix_(z, z)], across)
        kept = matrix[np.ix_(others, others)] - explained
        return self.basis.inverse.T @ kept @ self.basis.inverse


def warn_if_inexact(marginal: Marginal, params: np.ndarray, formula: str) -> None:
    error = -2 * marginal.error(params)
    if abs(error) > _TOLERATED:
        warn(
            f"Laplace's approximation makes the -2lnL of {formula} about {abs(error):.1f} too "
            f"{'high' if error > 0 else 'low'}, because each level of a random effect has few "
            "animals. Allow for that in ranking models; pool levels, or use sample()."
        )


def with_positive_deviations(
    solution: Solution, objective: Objective, effects: Iterable[Effect]
) -> Solution:
    params, root = solution.params, solution.uncertainty.root
    for effect in [effect for effect in effects if params[effect.sd] < 0]:
        signs = np.where(np.arange(len(params)) == effect.sd, -1, 1)
        params = signs * params
        root = (objective.basis.inverse * signs) @ objective.basis.vectors @ root
    return replace(solution, params=params, uncertainty=replace(solution.uncertainty, root=root))
