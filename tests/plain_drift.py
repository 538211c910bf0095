"""The drift likelihood of one history, by dense Gauss-Legendre quadrature, going forward."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.stats import norm


@dataclass
class Walker:
    """phi, p, drift and variance take the occasion and the covariate in its own units."""

    phi: Any
    p: Any
    drift: Any
    variance: Any
    span: tuple  # of z, the covariate on the scale on which it walks
    lengths: Any
    log: bool = False
    error: float = 0.0  # a variance
    initial: tuple | None = None  # mean and variance
    rounding: float = 0.0
    limit: float = np.inf

    def __post_init__(self):
        x, w = leggauss(10)
        cuts = np.linspace(*self.span, 61)
        half = np.diff(cuts)[:, None] / 2
        self.z, self.w = (cuts[:-1, None] + half * (x + 1)).ravel(), (half * w).ravel()

    def to_z(self, value):
        return np.log(value) if self.log else value

    def units(self, z):
        return np.exp(z) if self.log else z

    def reading(self, value, z, variance):
        """The chance or density of a measurement whose unrounded z is Normal."""
        sd = np.sqrt(variance)
        below = norm.cdf(self.to_z(value - self.rounding / 2), z, sd)
        if value >= self.limit:
            return 1 - below
        if self.rounding:
            return norm.cdf(self.to_z(value + self.rounding / 2), z, sd) - below
        return norm.pdf(self.to_z(value), z, sd) / (value if self.log else 1)

    def probability(self, history, values, lost=False, entry=None):
        """From the first measured capture, which it conditions on; or from an unseen `entry`."""
        start = int(np.isfinite(values).argmax()) if entry is None else entry
        z, mass = self.z, None
        if self.initial:
            mass = self.w * norm.pdf(z, self.initial[0], np.sqrt(self.initial[1]))
        dead = 0.0
        for t in range(start, history.rindex("1") + 1 if lost else len(history)):
            exact = np.isfinite(values[t]) and not self.error
            new = np.array([self.to_z(values[t])]) if exact else self.z
            jacobian = 1 / values[t] if exact and self.log else 1
            if t == start and exact:
                z, mass = new, np.ones(1)
                if self.initial:
                    mass = norm.pdf(z, self.initial[0], np.sqrt(self.initial[1])) * jacobian
            elif t > start and (length := self.lengths[t - 1]):
                x = self.units(z)
                survival = self.phi(t - 1, x) ** length + 0 * z
                mean, variance = z + self.drift(t - 1, x) * length, self.variance(t - 1, x) * length
                dead += mass @ (1 - survival)
                steps = norm.pdf(new[:, None], mean, np.sqrt(variance))
                z, mass = new, steps @ (mass * survival) * (jacobian if exact else self.w)
            if history[t] != "." and (t > start or entry is not None):
                capture = self.p(t, self.units(z))
                mass = mass * (capture if history[t] == "1" else 1 - capture)
            if self.error and np.isfinite(values[t]):
                mass = mass * self.reading(values[t], z, self.error)
            dead *= history[t] != "1"
        return mass.sum() + dead
