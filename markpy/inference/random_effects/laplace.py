"""The marginal likelihood of a model with random effects, by Laplace's approximation.

    ln L = ln p(data | z) - z'z / 2 - ln det(H) / 2

at the most likely standardised effects z, where H is the curvature in z (Tierney and Kadane 1986).
All derivatives come from differences of the exact score, so this serves every family. A deviation
may take either sign while it is fitted: 0 is then an ordinary point, and no boundary.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from markpy.errors import warn
from markpy.inference.basis import CoefficientBasis
from markpy.inference.ml import Solution
from markpy.inference.objective import Evaluation, LogLikelihood, Objective, Point
from markpy.inference.random_effects.effects import Effect, Standardised
from markpy.inference.random_effects.pattern import Pattern

_SMALL, _WIDE = 1e-5, 0.02  # steps for first and for second differences
_MOST_STEPS = 60
_NODES, _NODES_BETWEEN = 8, 4
_LEAST_CURVATURE = 1e-2  # where the effects' own density gives 1
_TOLERATED = 0.3  # in -2lnL


class _Mode(NamedTuple):
    """The most likely random effects, at given values of the other coordinates."""

    point: Point  # with their Normal density included
    root: np.ndarray  # root @ root.T is their covariance


class Marginal(LogLikelihood):
    """Its coefficients are those of the whole model, less the levels of the random effects."""

    def __init__(self, whole: Objective, effects: Iterable[Effect], shown: np.ndarray) -> None:
        self.whole, self.shown, self.joint = whole, shown, Standardised(whole, effects)
        self.z = self.joint.levels  # the levels' positions among the whole model's coordinates
        self.others = np.setdiff1d(np.arange(len(whole.centre)), self.z)
        basis, cut = whole.basis, np.ix_(shown, self.others)
        self.basis = CoefficientBasis(
            vectors=basis.vectors[cut],
            inverse=basis.inverse.T[cut].T,
            aliased=basis.aliased[shown],
            scale=basis.scale[shown],
            constant=basis.constant[self.others],
            offset=basis.offset[self.others],
        )
        self.objective = Objective(self, self.basis, whole.centre[self.others])
        self._last = np.zeros(len(self.z)), np.zeros((0, 0))  # speeds up the next search

    def evaluate(self, params: np.ndarray, information: bool = False) -> Evaluation:
        mode = self._mode(params)
        if mode is None:
            matrix = np.eye(len(params) if information else 0)
            return Evaluation(-np.inf, np.zeros(len(params)), matrix)
        point, root = mode
        # The gradient of the log determinant is a sum of third derivatives along the root.
        steps = _WIDE * (root @ self._pattern.members).T
        pairs = (self._moved(point, step).score + self._moved(point, -step).score for step in steps)
        bend = sum(both_sides - 2 * point.score for both_sides in pairs)
        slope = point.score + bend / (2 * _WIDE**2)
        # The mode moves with the other coordinates, and carries its own slope into theirs.
        carried = root @ (slope[self.z] @ root)
        length = max(np.abs(carried).max(), 1e-300)
        change = self._moved(point, carried * (_SMALL / length)).score - point.score
        score = (slope + change * (length / _SMALL))[self.others] @ self.basis.inverse
        loglike = point.loglike + np.log(np.diag(root)).sum()  # it is triangular, if reordered
        matrix = self._information(point.x) if information else np.zeros((0, 0))
        return Evaluation(loglike, score, matrix)

    def whole_solution(self, solution: Solution) -> Solution:
        """With the shrunken effects, whose errors allow for those of the other estimates."""
        mode, known = self._mode(solution.params), solution.uncertainty
        assert mode is not None
        y = mode.point.x
        # Both take a step in the other coordinates to the whole. With `lift` the mode moves too.
        placed = np.eye(len(y))[:, self.others]
        lift = placed.copy()
        changes = [self._at(y + _SMALL * step).score - mode.point.score for step in placed.T]
        lift[self.z] = mode.root @ mode.root.T @ np.transpose(changes)[self.z] / _SMALL
        about_mode = np.eye(len(y))[:, self.z] @ mode.root
        slopes = self.joint.jacobian(y)
        uncertainty = replace(
            known,
            root=slopes @ np.hstack([lift @ known.root, about_mode]),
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
        for members in self._pattern.members.T:
            axes = mode.root[:, members > 0]
            excess = self._heights(mode.point, axes, nodes) + nodes[:, None] ** 2 / 2
            total -= special.logsumexp(excess, axis=0, b=weights[:, None] / weights.sum()).sum()
        return float(total)

    def _heights(self, mode: Point, axes: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """(nodes, axes): the rise from the mode along each of some axes that share no animal.

        A step along all at once gives only the rises' sum, so each is the integral of its score.
        """
        ends = np.sort(np.r_[nodes, 0])
        places, weights = np.polynomial.legendre.leggauss(_NODES_BETWEEN)
        rises = np.zeros((len(ends), axes.shape[1]))
        for at, (low, high) in enumerate(pairwise(ends), 1):
            steps = np.outer((low + high + (high - low) * places) / 2, axes.sum(axis=1))
            scores = np.array([self._moved(mode, step).score[self.z] for step in steps])
            rises[at] = rises[at - 1] + (high - low) / 2 * weights @ scores @ axes
        return np.asarray((rises - rises[ends == 0])[ends != 0])

    @cached_property
    def _pattern(self) -> Pattern:
        # Not the centre itself, where a slope of 0 may hide a link.
        size = len(self.whole.centre)
        start = self._at(self.whole.centre + np.sin(np.arange(1.0, size + 1)) / 5)

        def score_after(step: np.ndarray) -> np.ndarray:
            point = self._moved(start, step)
            return point.score[self.z] if np.isfinite(point.loglike) else np.nan * step

        return Pattern.of(score_after, len(self.z))

    def _moved(self, point: Point, step: np.ndarray) -> Point:
        """By a step in the effects alone."""
        y = point.x.copy()
        y[self.z] += step
        return self._at(y)

    def _at(self, y: np.ndarray) -> Point:
        """ln p(data | z) - z'z / 2, with its score."""
        point = self.joint.at(y)
        point.score[self.z] -= y[self.z]
        return point._replace(loglike=point.loglike - y[self.z] @ y[self.z] / 2)

    def _mode(self, params: np.ndarray) -> _Mode | None:
        """By Newton's method, from the last mode and with its curvature. None if it fails."""
        y = np.zeros(len(self.whole.centre))
        y[self.others], (y[self.z], inverse) = self.basis.inverse @ params, self._last
        point, size = self._at(y), np.inf
        for _ in range(_MOST_STEPS):
            if not np.isfinite(point.loglike):
                break
            step = inverse @ point.score[self.z] if inverse.size else np.full(1, np.inf)
            before, size = size, float(np.abs(step).max())
            if size < 1e-10 or not size < before / 3:  # there, or the old curvature is too slow
                inverse, root = self._inverse_curvature(point)
                step = inverse @ point.score[self.z]
                if np.abs(step).max() < 1e-9 and root is not None:
                    self._last = point.x[self.z], inverse
                    return _Mode(point, root)
                size = np.inf
            point = self._stepped(point, step)
        self._last = np.zeros(len(self.z)), np.zeros((0, 0))
        return None

    def _inverse_curvature(self, point: Point) -> tuple[np.ndarray, np.ndarray | None]:
        """With its root, if the curvature is that of a maximum. Otherwise it only gives a step."""
        beside = [self._moved(point, _SMALL * step).score for step in self._pattern.members.T]
        by_group = np.nan_to_num((point.score - beside).T[self.z] / _SMALL)
        curvature = self._pattern.curvature(by_group)
        with suppress(np.linalg.LinAlgError):
            root = self._pattern.root(curvature)
            if (root**2).sum(axis=1).max() < 1 / _LEAST_CURVATURE:
                return root @ root.T, root
        sizes, turns = np.linalg.eigh(curvature)
        return turns / np.abs(sizes).clip(min=_LEAST_CURVATURE) @ turns.T, None

    def _stepped(self, point: Point, step: np.ndarray) -> Point:
        for _ in range(20):
            trial, step = self._moved(point, step), step / 2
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
    """A deviation's sign does not change the likelihood, so the positive one is reported."""
    params, root = solution.params, solution.uncertainty.root
    for effect in [effect for effect in effects if params[effect.sd] < 0]:
        signs = np.where(np.arange(len(params)) == effect.sd, -1, 1)
        params = signs * params
        root = (objective.basis.inverse * signs) @ objective.basis.vectors @ root
    return replace(solution, params=params, uncertainty=replace(solution.uncertainty, root=root))
