"""A user's priors as densities of linear predictors, each with its Jacobian.

Calling one gives its logarithm, less `log_constant`, and the gradient. `rough_precision` only
scales the proposals of the Gibbs sampler.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from markpy.engine.tables.links import Link

_STEP = 1e-5


@dataclass(frozen=True)
class NormalDensity:
    mean: float
    sd: float

    def __call__(self, eta: np.ndarray) -> tuple[float, np.ndarray]:
        gap = self.mean - eta
        return float(-(gap[0] ** 2) / (2 * self.sd**2)), gap / self.sd**2

    @property
    def log_constant(self) -> float:
        return float(-np.log(self.sd * np.sqrt(2 * np.pi)))

    @property
    def rough_precision(self) -> float:
        return self.sd**-2


@dataclass(frozen=True)
class _OfVariance:
    """The variance v is inverse gamma: its density is as v^-(shape + 1) exp(-scale / v)."""

    shape: float
    scale: float

    @property
    def log_constant(self) -> float:
        return float(self.shape * np.log(self.scale) - special.gammaln(self.shape))

    @property
    def rough_precision(self) -> float:
        return min(self.shape, self.scale)


class LogVarianceDensity(_OfVariance):
    """Of eta = log v, whose Jacobian is v."""

    def __call__(self, eta: np.ndarray) -> tuple[float, np.ndarray]:
        ratio = self.scale * np.exp(-eta)
        return float(-self.shape * eta[0] - ratio[0]), ratio - self.shape


class DeviationDensity(_OfVariance):
    """Of eta = sqrt(v), whose Jacobian is 2 eta."""

    def __call__(self, eta: np.ndarray) -> tuple[float, np.ndarray]:
        power = 2 * self.shape + 1
        log_density = -power * np.log(eta[0]) - self.scale / eta[0] ** 2
        return float(log_density), 2 * self.scale / eta**3 - power / eta

    @property
    def log_constant(self) -> float:
        return float(super().log_constant + np.log(2))


@dataclass(frozen=True)
class LogOddsDensity:
    """Of the log-odds of Dirichlet shares against their reference. A Beta has two shares.

    The Jacobian is the product of the shares, so the density is as the product of share^weight.
    """

    weights: tuple[float, ...]  # the reference's is last

    def __call__(self, eta: np.ndarray) -> tuple[float, np.ndarray]:
        weights, with_reference = np.array(self.weights), np.append(eta, 0)
        log_shares = with_reference - np.logaddexp.reduce(with_reference)
        return float(weights @ log_shares), (weights - weights.sum() * np.exp(log_shares))[:-1]

    @property
    def log_constant(self) -> float:
        return float(special.gammaln(sum(self.weights)) - special.gammaln(self.weights).sum())

    @property
    def rough_precision(self) -> float:
        return min(self.weights)


@dataclass(frozen=True)
class LinkedBetaDensity:
    """Of a Beta probability's predictor under any other link. The Jacobian is the link's slope."""

    a: float
    b: float
    link: Link

    def __call__(self, eta: np.ndarray) -> tuple[float, np.ndarray]:
        # A link has no second derivative, so the gradient is a central difference.
        near = eta[0] + np.array([0, _STEP, -_STEP])
        real = self.link.inverse(near)
        logs = special.xlogy(self.a - 1, real) + special.xlog1py(self.b - 1, -real)
        logs += np.log(self.link.slope(near))
        return float(logs[0]), (logs[1:2] - logs[2]) / (2 * _STEP)

    @property
    def log_constant(self) -> float:
        return float(-special.betaln(self.a, self.b))

    @property
    def rough_precision(self) -> float:
        return min(self.a, self.b)


Density = NormalDensity | LogVarianceDensity | DeviationDensity | LogOddsDensity | LinkedBetaDensity


class PriorTerm(NamedTuple):
    """One factor of the prior: a density of `rows @ params + offsets`."""

    rows: np.ndarray
    offsets: np.ndarray
    density: Density
