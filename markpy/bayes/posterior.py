"""The posterior density, in the coordinates of the model's objective."""

from collections.abc import Mapping
from itertools import compress
from typing import Any

import numpy as np
from scipy import linalg, optimize, special

from markpy.bayes import targets
from markpy.bayes.defaults import default_prior
from markpy.data.readers.options import as_list
from markpy.engine.tables.links import LOGIT
from markpy.errors import MarkpyError
from markpy.inference.objective import inverse_root
from markpy.inference.random_effects.effects import Standardised
from markpy.models.compiled import Compiled


class Prior:
    """A user's priors replace the default's margins. The rest keeps the default, given those.

    With `log_constant` its density integrates to 1, if there is no `order`.
    """

    def __init__(self, model: Compiled, priors: Any, order: Any) -> None:
        vectors = model.blocks.basis.vectors
        if any(link.reaches_bounds for link in model.blocks.links):
            raise MarkpyError(
                "Sampling needs links without bounds. Use logit, probit, loglog or cloglog."
            )
        if not isinstance(priors, Mapping | None):
            raise MarkpyError("priors must be a dict, such as {'phi:mass': Normal(0, 0.1)}.")
        given = []
        for target, prior in (priors or {}).items():
            given += targets.pieces(model, target, prior)
        self.pieces = [piece._replace(rows=piece.rows @ vectors) for piece in given]
        self.rows = np.vstack([np.zeros((0, vectors.shape[1])), *(p.rows for p in self.pieces)])
        _require_independent(
            self.rows,
            "The formula cannot carry these priors: they are on more values than it has free "
            "coefficients, or two are on one value. Use a fuller formula, or Normal priors on its "
            "coefficients.",
        )
        # Betas on the logit scale are often many, so they are worked out together.
        is_beta = [p.kind == "shares" and p.link is LOGIT and len(p.rows) == 1 for p in self.pieces]
        chosen = compress(self.pieces, is_beta)
        betas = [[*p.rows[0], *p.offsets, p.constants[0], sum(p.constants)] for p in chosen]
        self._betas = np.reshape(betas, (-1, vectors.shape[1] + 3))
        self._others = [piece for piece, skip in zip(self.pieces, is_beta, strict=True) if not skip]
        default = default_prior(model)
        root = default.rows @ vectors
        precision, self.mean = root.T @ root, np.linalg.lstsq(root, default.means)[0]
        margins = self.rows @ np.linalg.solve(precision, self.rows.T)
        self.precision = precision - self.rows.T @ np.linalg.solve(margins, self.rows)

        # The default's density, over that of its margins.
        self.n_default = len(precision) - len(margins)
        log_ratio = np.linalg.slogdet(precision)[1] + np.linalg.slogdet(margins)[1]
        self.log_constant = (log_ratio - self.n_default * np.log(2 * np.pi)) / 2
        self.log_constant += sum(piece.log_constant for piece in given)
        for effect in model.blocks.effects:
            self.log_constant -= _log_chance_of_positive(given, effect.sd)

        bounds = [targets.inequalities(model, text) for text in as_list("order", order)]
        deviations = [effect.sd for effect in model.blocks.effects]
        bounds.append((np.eye(len(vectors))[deviations], np.zeros(len(deviations))))
        rows = np.vstack([rows for rows, _ in bounds]) @ vectors
        _require_independent(
            rows,
            "The formula cannot carry this order: it makes two sides equal, or one constraint "
            "repeats or contradicts the others.",
        )
        sizes = np.linalg.norm(rows, axis=1)
        self.bounds = rows / sizes[:, None]
        self.least = -np.concatenate([at for _, at in bounds]) / sizes

    def allows(self, y: np.ndarray) -> bool:
        return bool((self.bounds @ y > self.least).all())

    def __call__(self, y: np.ndarray) -> tuple[float, np.ndarray]:
        gradient = self.precision @ (self.mean - y)
        total = float(gradient @ (y - self.mean)) / 2
        eta = self._betas[:, :-3] @ y + self._betas[:, -3]
        a, both = self._betas[:, -2:].T
        total += a @ eta - both @ np.logaddexp(0, eta)
        gradient += (a - both * special.expit(eta)) @ self._betas[:, :-3]
        for piece in self._others:
            value, slope = piece.density(piece.rows @ y + piece.offsets)
            total, gradient = total + value, gradient + slope @ piece.rows
        return total, gradient


class Posterior:
    """Samplers move in `w`, which has no bounds and is roughly standard Normal."""

    def __init__(self, model: Compiled, prior: Prior) -> None:
        self.prior, self.joint = prior, Standardised(model.objective, model.blocks.effects)
        self.n_bounds = len(prior.bounds)
        free = linalg.null_space(prior.bounds) if self.n_bounds else np.eye(len(prior.mean))
        self._to_y = np.hstack([np.linalg.pinv(prior.bounds), free])
        self._middle = np.r_[np.zeros(self.n_bounds), model.objective.centre @ free]
        self._root = np.eye(len(free))
        self._middle[: self.n_bounds] = -0.4
        self._standardise(bool(len(self.joint.levels)))
        checked = model.objective_at(self.params(self.y(np.zeros(len(free)))))
        self.joint = Standardised(checked, model.blocks.effects)

    def y(self, w: np.ndarray) -> np.ndarray:
        v = self._middle + self._root @ w
        v[: self.n_bounds] = self.prior.least + np.logaddexp(0, v[: self.n_bounds])
        return self._to_y @ v

    def w_near(self, y: np.ndarray) -> np.ndarray:
        """The inverse of `y`, but with anything that is bounded at its usual value."""
        v = np.linalg.solve(self._to_y, y)
        v[: self.n_bounds] = self._middle[: self.n_bounds]
        return np.linalg.solve(self._root, v - self._middle)

    @property
    def log_constant(self) -> float:
        """With it, the density's integral over `w` is the marginal likelihood."""
        return float(self.prior.log_constant + np.linalg.slogdet(self._to_y @ self._root)[1])

    def params(self, y: np.ndarray) -> np.ndarray:
        return self.joint.objective.params(self.joint.x(y))

    def __call__(self, w: np.ndarray) -> tuple[float, np.ndarray]:
        with np.errstate(all="ignore"):
            y = self.y(w)
            point, (value, slope) = self.joint.at(y), self.prior(y)
            value, slope = value + point.loglike, (slope + point.score) @ self._to_y
            if self.n_bounds:
                bounded = (self._middle + self._root @ w)[: self.n_bounds]
                value += special.log_expit(bounded).sum()
                slope[: self.n_bounds] *= special.expit(bounded)
                slope[: self.n_bounds] += special.expit(-bounded)
        return (value, slope @ self._root) if np.isfinite(value + slope.sum()) else (-np.inf, 0 * w)

    def _standardise(self, has_effects: bool) -> None:
        """Deviations stay as they start, since at the joint mode they would be too large."""
        held = self.n_bounds * has_effects
        size, y = len(self._middle), self.y(0 * self._middle)
        information = self._to_y.T @ self.joint.at(y, information=True).information @ self._to_y
        moving = np.eye(size)[:, held:]

        def scale_by(curvature: np.ndarray) -> None:
            moving_root = inverse_root(curvature[held:, held:], 0.1)
            self._root = linalg.block_diag(0.5 * np.eye(held), moving_root)

        def loss(step: np.ndarray) -> tuple[float, np.ndarray]:
            value, slope = self(moving @ step)
            if not np.isfinite(value):
                return 1e12 + step @ step, 2 * step
            return -value, -slope @ moving

        scale_by(information + np.eye(size))
        found = optimize.minimize(loss, np.zeros(size - held), jac=True, method="L-BFGS-B")
        self._middle, self._root = self._middle + self._root @ moving @ found.x, np.eye(size)
        value, slope = self(np.zeros(size))
        if not np.isfinite(value):
            raise MarkpyError(
                "The data are impossible wherever the search began. Check the priors and offsets."
            )
        curvature = np.array([slope - self(1e-5 * unit)[1] for unit in np.eye(size)]) / 1e-5
        scale_by((curvature + curvature.T) / 2)


def _log_chance_of_positive(pieces: list[targets.Piece], deviation: int) -> float:
    """A deviation's Normal prior is cut off at 0."""
    for piece in pieces:
        if piece.rows[0, deviation]:
            mean, sd = piece.constants[:2]
            return float(special.log_ndtr(mean / sd)) if piece.kind == "normal" else 0.0
    return float(np.log(0.5))


def _require_independent(rows: np.ndarray, problem: str) -> None:
    sizes = np.linalg.norm(rows, axis=1, keepdims=True)
    if len(rows) and (not sizes.all() or np.linalg.matrix_rank(rows / sizes, 1e-9) < len(rows)):
        raise MarkpyError(problem)
