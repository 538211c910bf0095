"""Counts the parameters that the data can identify, and says which estimates have an error."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from markpy.formula.basis import CoefficientBasis
from markpy.inference.newton import FLAT, Peak
from markpy.inference.surface import EXHAUSTED, Surface

BOUNDARY, CONFOUNDED, FIXED = "boundary", "confounded", "fixed"
_RANK_TOLERANCE = 1e-10
_SPARE_ROWS = 4

Jacobian = Callable[[np.ndarray], np.ndarray]  # coefficients to (quantities, coefficients)


class Errors(NamedTuple):
    factor: np.ndarray  # factor @ factor.T is the covariance; meaningless where a flag is set
    confounded: np.ndarray  # the data cannot identify it, wherever the maximum lies
    on_edge: np.ndarray  # it moves along a direction that has run to a boundary
    on_ridge: np.ndarray  # or along another in which the likelihood is flat here

    @property
    def undetermined(self) -> np.ndarray:
        return self.confounded | self.on_edge | self.on_ridge

    @property
    def se(self) -> np.ndarray:
        return np.where(self.undetermined, np.nan, np.linalg.norm(self.factor, axis=1))


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """All directions are in the basis's coordinates."""

    rank: int
    root: np.ndarray  # root @ root.T is the covariance, with the flat directions held still
    edges: np.ndarray
    ridges: np.ndarray
    interior: np.ndarray  # coefficients at which `null` was found
    null: np.ndarray  # directions there that change no history's probability

    def errors(self, basis: CoefficientBasis, params: np.ndarray, jacobian: Jacobian) -> Errors:
        """Delta-method errors of any quantities."""
        at_maximum = inside = jacobian(params)
        if self.null.size:
            inside = jacobian(self.interior)
        confounded = _leans(inside / basis.scale, basis.aliased, 1e-7)
        confounded |= _leans(inside @ basis.vectors, self.null, 1e-6)
        rows = at_maximum @ basis.vectors
        flat = [_leans(rows, directions, 1e-3) for directions in (self.edges, self.ridges)]
        return Errors(rows @ self.root, confounded, *flat)


def uncertainty_at(surface: Surface, peak: Peak) -> Uncertainty:
    size = len(surface.centre)
    interior, null = surface.centre, np.zeros((size, 0))
    if not peak.regular:  # a regular maximum proves full rank
        interior, null = _structure(surface)
    slopes = np.abs(peak.point.score @ peak.directions)
    noise = 1e-9 * peak.curvatures.max(initial=0)
    # On the way to a boundary the curvature falls in step with the slope.
    is_flat = peak.curvatures < np.maximum(max(FLAT, noise), 10 * slopes * peak.converged)
    is_flat[: max(null.shape[1] - peak.pinned.shape[1], 0)] = True
    flat = peak.directions[:, is_flat]
    sizes, turns = np.linalg.eigh(flat.T @ peak.point.information @ flat)
    flat, at_edge = flat @ turns, sizes < 10 * EXHAUSTED
    return Uncertainty(
        rank=size - null.shape[1],
        root=peak.directions[:, ~is_flat] / np.sqrt(peak.curvatures[~is_flat]),
        edges=np.hstack([flat[:, at_edge], peak.pinned]),
        ridges=flat[:, ~at_edge],
        interior=surface.params(interior),
        null=null,
    )


def _structure(surface: Surface) -> tuple[np.ndarray, np.ndarray]:
    """The interior point at which the histories' scores span most, and what they leave out."""
    random = np.random.default_rng(0)
    found: list[tuple[np.ndarray, np.ndarray]] = []
    while len(found) < 3:
        x = surface.possible(surface.centre + random.normal(0, 0.3, len(surface.centre)))
        found.append((x, _null_space(surface, x, random)))
        nullities = [null.shape[1] for _, null in found]
        if nullities[-1] == 0 or (len(found) == 2 and nullities[0] == nullities[1]):
            break
    return min(found, key=lambda pair: pair[1].shape[1])


def _null_space(surface: Surface, x: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Scores under random weights span what the histories' own do, and need no new kernel."""
    params = surface.params(x)
    scores = [
        surface.likelihood.randomly_weighted(int(random.integers(2**63))).evaluate(params).score
        for _ in range(len(x) + _SPARE_ROWS)
    ]
    _, singular, directions = np.linalg.svd(np.array(scores) @ surface.basis.vectors)
    return directions[singular <= _RANK_TOLERANCE * max(singular.max(initial=0), 1e-3)].T


def _leans(rows: np.ndarray, directions: np.ndarray, tolerance: float) -> np.ndarray:
    largest = np.abs(rows).max(axis=1, keepdims=True, initial=0)
    rows = rows / np.where(largest > 0, largest, 1)  # squares of tiny slopes would underflow
    return np.linalg.norm(rows @ directions, axis=1) > tolerance * np.linalg.norm(rows, axis=1)
