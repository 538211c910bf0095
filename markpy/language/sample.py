"""Summaries of frequency-weighted values, equal to R's on the values written out in full."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Sample:
    values: np.ndarray  # finite
    weights: np.ndarray  # positive

    @property
    def size(self) -> float:
        return float(self.weights.sum())

    def min(self) -> float:
        return float(self.values.min())

    def max(self) -> float:
        return float(self.values.max())

    def mean(self) -> float:
        return float(self.weights @ self.values / self.size)

    def spread(self, center: float) -> float:
        """The root mean square about `center`, with the divisor n - 1."""
        return float(np.sqrt(self.weights @ (self.values - center) ** 2 / (self.size - 1)))

    def sd(self) -> float:
        return self.spread(self.mean())

    def median(self) -> float:
        return float(self.quantiles(np.array([0.5]))[0])

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        """R's default (type 7) quantiles."""
        order = np.argsort(self.values)
        ends = np.cumsum(self.weights[order])
        rank = max(self.size - 1, 0) * shares
        below = np.floor(rank)
        places = np.searchsorted(ends, [below, below + 1], "right").clip(max=len(order) - 1)
        low, high = self.values[order[places]]
        return low + (rank - below) * (high - low)

    def within(self, low: float, high: float) -> "Sample":
        inside = (self.values >= low) & (self.values <= high)
        return Sample(self.values[inside], self.weights[inside])
