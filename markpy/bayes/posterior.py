"""The posterior density, in coordinates that suit a sampler."""

import numpy as np
from scipy import linalg, optimize, special

from markpy.bayes.prior import Prior
from markpy.errors import MarkpyError
from markpy.inference.objective import inverse_root
from markpy.inference.random_effects.effects import Standardised
from markpy.models.compiled import Compiled


class Posterior:
    """Samplers move in `w`, which has no bounds and is roughly standard Normal.

    v = middle + root w, from the posterior's mode and curvature. Each of the first `n_bounds`
    entries of v puts a constraint log(1 + exp(v)) above its least value, and the others move
    along the constraints. Together they give y, the coordinates of the prior and the objective.
    """

    def __init__(self, model: Compiled, prior: Prior) -> None:
        self.prior, self.joint = prior, Standardised(model.objective, model.blocks.effects)
        self.n_bounds = len(prior.bounds)
        free = linalg.null_space(prior.bounds) if self.n_bounds else np.eye(len(prior.mean))
        self._to_y = np.hstack([np.linalg.pinv(prior.bounds), free])
        self._middle = np.r_[np.zeros(self.n_bounds), model.objective.centre @ free]
        self._root = np.eye(len(free))
        self._middle[: self.n_bounds] = -0.4  # about 0.5 inside each constraint
        self._standardise(has_effects=bool(len(self.joint.levels)))
        # Any quadrature is chosen anew, for the place where the posterior lies.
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
        """The logarithm of the density, less `log_constant`, and its gradient."""
        with np.errstate(all="ignore"):
            y = self.y(w)
            point, (value, slope) = self.joint.at(y), self.prior(y)
            value, slope = value + point.loglike, (slope + point.score) @ self._to_y
            if self.n_bounds:  # the Jacobian of log(1 + exp(v)) is expit(v)
                bounded = (self._middle + self._root @ w)[: self.n_bounds]
                value += special.log_expit(bounded).sum()
                slope[: self.n_bounds] *= special.expit(bounded)
                slope[: self.n_bounds] += special.expit(-bounded)
        if not np.isfinite(value + slope.sum()):
            return -np.inf, np.zeros_like(w)
        return value, slope @ self._root

    def loss(self, w: np.ndarray) -> tuple[float, np.ndarray]:
        """For a minimiser. Where the data are impossible, a steep bowl leads it back to 0."""
        value, slope = self(w)
        return (-value, -slope) if np.isfinite(value) else (1e12 + w @ w, 2 * w)

    def _standardise(self, has_effects: bool) -> None:
        """Moves w = 0 to the mode, and scales w by the curvature there.

        Deviations stay as they start, since at the joint mode they would be too large.
        """
        held = self.n_bounds if has_effects else 0
        size = len(self._middle)
        y = self.y(np.zeros(size))
        information = self._to_y.T @ self.joint.at(y, information=True).information @ self._to_y
        moving = np.eye(size)[:, held:]

        def scale_by(curvature: np.ndarray) -> None:
            moving_root = inverse_root(curvature[held:, held:], 0.1)
            self._root = linalg.block_diag(0.5 * np.eye(held), moving_root)

        def loss(step: np.ndarray) -> tuple[float, np.ndarray]:
            value, slope = self.loss(moving @ step)
            return value, slope @ moving

        scale_by(information + np.eye(size))
        mode = optimize.minimize(loss, np.zeros(size - held), jac=True, method="L-BFGS-B")
        self._middle, self._root = self._middle + self._root @ moving @ mode.x, np.eye(size)
        value, slope = self(np.zeros(size))
        if not np.isfinite(value):
            raise MarkpyError(
                "The data are impossible wherever the search began. Check the priors and offsets."
            )
        curvature = np.array([slope - self(1e-5 * unit)[1] for unit in np.eye(size)]) / 1e-5
        scale_by((curvature + curvature.T) / 2)
