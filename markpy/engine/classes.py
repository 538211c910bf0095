"""Hidden classes, fixed for life, around any kernel (Pledger 2000).

    P(history) = sum over classes k of share(k) P(history | k)

The kernel sees a copy of each record per class. A copy's counts are weighted by the chance of its
class, given the history.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from markpy.engine.likelihood import Chunk
from markpy.engine.paths import Mode, repeated
from markpy.engine.sources import Points
from markpy.engine.tables.linear import Table
from markpy.engine.tables.normal import Normal
from markpy.engine.tables.responses import Values, ratio


class Share(ABC):
    """A factor of each copy's share."""

    table: Table

    @abstractmethod
    def log_chance(self, values: Any) -> np.ndarray: ...

    @abstractmethod
    def count(self, values: Any, numbers: np.ndarray, counts: np.ndarray) -> None:
        """Adds the expected number of animals that each copy stands for."""


@dataclass(eq=False)
class Category(Share):
    table: Table  # of shares
    rows: np.ndarray
    picks: np.ndarray

    def log_chance(self, values: Values) -> np.ndarray:
        return np.log(values.table[self.rows, 0, self.picks])

    def count(self, values: Values, numbers: np.ndarray, counts: np.ndarray) -> None:
        np.add.at(counts[:, 0], (self.rows, self.picks), numbers)


@dataclass(eq=False)
class Density(Share):
    table: Table  # of Normal distributions
    x: np.ndarray

    def log_chance(self, values: Normal) -> np.ndarray:
        return values.log_density([self.x])

    def count(self, values: Normal, numbers: np.ndarray, counts: np.ndarray) -> None:
        counts += values.counts_at([self.x], numbers)


class Copies(NamedTuple):
    """Each record's copies stand together."""

    points: Points
    owner: np.ndarray  # the place of each one's record
    log_weights: np.ndarray  # the factor of its share that is known
    shares: Sequence[Share] = ()

    @property
    def is_plain(self) -> bool:
        return not self.shares and not self.log_weights.any()

    def log_shares(self, values: Sequence[Any]) -> np.ndarray:
        pairs = zip(self.shares, values, strict=True)
        return np.asarray(self.log_weights + sum(share.log_chance(each) for share, each in pairs))

    def log_shares_at(self, params: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.log_shares([share.table.values(params) for share in self.shares])

    def posterior(self, log_joint: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """ln P(history), and each copy's chance given its history. The copies are the last axis."""
        firsts = np.flatnonzero(np.diff(self.owner, prepend=-1))
        largest = np.maximum.reduceat(log_joint, firsts, axis=-1).clip(min=-1e300)
        with np.errstate(all="ignore"):
            joint = np.exp(log_joint - largest[..., self.owner])
            total = np.add.reduceat(joint, firsts, axis=-1)
            return largest + np.log(total), ratio(joint, total[..., self.owner])

    def drawn(self, chances: np.ndarray, animals: np.ndarray, random: Generator) -> np.ndarray:
        """A copy for each of these records' places."""
        ends = chances.cumsum()
        first, last = (np.searchsorted(self.owner, animals, side) for side in ("left", "right"))
        low, high = ends[first] - chances[first], ends[last - 1]
        return np.searchsorted(ends, random.uniform(low, high), "right").clip(first, last - 1)

    def followed(self, log_chances: np.ndarray, mode: Mode, random: Generator) -> np.ndarray:
        """Given each copy's history: its chance; or 1 for the one copy that a path goes through."""
        if self.is_plain and len(self.owner) == self.owner[-1] + 1:
            return np.ones(len(self.owner))
        chances = self.posterior(self.log_weights + log_chances)[1]
        if mode is Mode.EXPECT:
            return chances
        if mode is Mode.DRAW:
            chosen = self.drawn(chances, np.arange(self.owner[-1] + 1), random)
        else:
            chosen = self.likeliest(chances)
        return 1.0 * np.bincount(chosen, minlength=len(chances))

    def summed(self, weights: np.ndarray, values: np.ndarray) -> np.ndarray:
        """By record, the weighted sum of its copies' values."""
        weighted = values * weights.reshape(-1, *[1] * (values.ndim - 1))
        return np.add.reduceat(weighted, np.flatnonzero(np.diff(self.owner, prepend=-1)))

    def likeliest(self, chances: np.ndarray) -> np.ndarray:
        order = np.lexsort([-chances, self.owner])
        return np.asarray(order[np.flatnonzero(np.diff(self.owner, prepend=-1))])


def in_classes(chunk: Chunk, copies: Copies, weights: np.ndarray) -> Chunk:
    """`chunk` has a history per copy; or several, with the copies varying fastest."""
    if copies.is_plain:
        return replace(chunk, weights=weights)
    n_tables, n_copies, n_records = len(chunk.tables), len(copies.owner), copies.owner[-1] + 1

    def run(
        weights: np.ndarray,
        values: list[Any],
        counts: list[np.ndarray],
        random: Generator | None = None,
    ) -> np.ndarray:
        by_history = weights.reshape(-1, n_records)
        kernel_tables = (values[:n_tables], counts[:n_tables])
        log_chances = chunk.kernel(np.zeros(len(by_history) * n_copies), *kernel_tables)
        log_joint = log_chances.reshape(-1, n_copies) + copies.log_shares(values[n_tables:])
        loglike, chances = copies.posterior(log_joint)
        numbers = by_history[:, copies.owner] * chances
        if random is not None and chunk.sampler is not None:
            drawn = copies.drawn(chances[0], repeated(weights), random)
            numbers[0] = np.bincount(drawn, minlength=n_copies)
            chunk.sampler(numbers[0], *kernel_tables, random)
        elif weights.any():
            chunk.kernel(numbers.ravel(), *kernel_tables)
        for at, share in enumerate(copies.shares, n_tables):
            share.count(values[at], numbers.sum(axis=0), counts[at])
        return loglike.ravel()

    tables = [*chunk.tables, *(share.table for share in copies.shares)]
    return Chunk(tables, kernel=run, weights=weights, sampler=run)
