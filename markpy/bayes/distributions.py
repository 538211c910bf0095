"""The distributions that a prior can have."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special

from markpy.errors import MarkpyError


def _require(owner: object, *values: Any, least: float = 0) -> None:
    are_valid = [isinstance(v, numbers.Real) and least < float(v) < np.inf for v in values]
    if not values or not all(are_valid):
        raise MarkpyError(f"{owner} needs finite numbers, and all but a mean must be above 0.")


@dataclass(frozen=True)
class Normal:
    """For a coefficient, in its own units. For a random effect's deviation, its positive part."""

    mean: float
    sd: float

    def __post_init__(self) -> None:
        _require(self, self.mean, least=-np.inf)
        _require(self, self.sd)


@dataclass(frozen=True)
class InverseGamma:
    """For a variance: cells of `variance` or `error`, or the square of a random effect's sd."""

    shape: float
    scale: float

    def __post_init__(self) -> None:
        _require(self, self.shape, self.scale)


@dataclass(frozen=True)
class Beta:
    """For cells of a probability."""

    a: float
    b: float

    def __post_init__(self) -> None:
        _require(self, self.a, self.b)

    @classmethod
    def from_mean(cls, mean: float, precision: float) -> "Beta":
        """Dupuis's Be(mean, precision): as if from `precision` earlier trials."""
        _require("Beta.from_mean", mean, precision)
        return cls(mean * precision, (1 - mean) * precision)

    @classmethod
    def from_interval(cls, mean: float, lower: float, upper: float) -> "Beta":
        """The Beta with this mean that has 95% between the limits, and a precision of 2 or more."""
        _require("Beta.from_interval", mean, lower, upper, least=-np.inf)
        if not (0 <= lower < mean < upper <= 1):
            raise MarkpyError("The mean must lie between the limits, and they between 0 and 1.")

        def excess(precision: Any) -> Any:
            shapes = mean * precision, (1 - mean) * precision
            return special.betainc(*shapes, upper) - special.betainc(*shapes, lower) - 0.95

        # The coverage need not rise steadily, so take the last precision that falls short.
        grid = np.geomspace(2, 1e14, 600)
        short = np.flatnonzero(excess(grid) < 0)
        if not len(short) or short[-1] == len(grid) - 1:
            raise MarkpyError(
                f"No precision from 2 up puts just 95% in [{lower}, {upper}]. Change the interval."
            )
        return cls.from_mean(mean, optimize.brentq(excess, *grid[short[-1] : short[-1] + 2]))


@dataclass(frozen=True)
class Dirichlet:
    """For shares that sum to 1, such as the moves out of a state.

    `weights` is one number for all, a list in the order of the states, or a dict by state.
    """

    weights: Any

    def __post_init__(self) -> None:
        is_named = isinstance(self.weights, Mapping)
        _require(self, *(self.weights.values() if is_named else np.ravel(self.weights).tolist()))

    @classmethod
    def from_interval(cls, means: Any, component: Any, lower: float, upper: float) -> "Dirichlet":
        """With these means, and 95% of one component (a key, or a position) between the limits."""
        named = dict(means if isinstance(means, Mapping) else enumerate(np.ravel(means).tolist()))
        _require("Dirichlet.from_interval", *named.values())
        if abs(sum(named.values()) - 1) > 1e-6 or component not in named:
            raise MarkpyError(
                f"The means must sum to 1, and the component be one of {list(named)}."
            )
        margin = Beta.from_interval(named[component], lower, upper)
        weights = {key: mean * (margin.a + margin.b) for key, mean in named.items()}
        return cls(weights if isinstance(means, Mapping) else tuple(weights.values()))
