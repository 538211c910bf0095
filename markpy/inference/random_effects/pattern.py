"""Which levels of the random effects share an animal, and so which can be probed together.

The curvature has no entry for two levels that share none, as two sites do. One difference of the
score then gives a column for each of them (Curtis, Powell and Reid 1974).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

_PROBE = 0.3  # a step wide enough that no real link is lost in rounding
_NO_LINK = 1e-11


class Pattern(NamedTuple):
    """Levels fall into blocks that only the levels of the border link, as years link sites."""

    block: np.ndarray  # each level's; -1 on the border
    group: np.ndarray  # levels of one group are in different blocks; each of the border is alone

    @classmethod
    def of(cls, score_after: Callable[[np.ndarray], np.ndarray], size: int) -> "Pattern":
        """`score_after` takes a step in the levels, and gives their scores. NaN links them all."""
        score = score_after(np.zeros(size))
        changes = np.abs([score_after(step) - score for step in _PROBE * np.eye(size)])
        is_linked = ~(changes <= _NO_LINK * np.abs(score).max())
        is_linked |= is_linked.T
        n_links = is_linked.sum(axis=1)
        # Try each number of links above which a level goes to the border.
        choices = (cls._with_border(is_linked, n_links > most) for most in np.unique(n_links))
        return min(choices, key=lambda pattern: pattern.n_groups)

    @classmethod
    def _with_border(cls, is_linked: np.ndarray, is_border: np.ndarray) -> "Pattern":
        block, group = np.full((2, len(is_linked)), -1)
        inner = np.flatnonzero(~is_border)
        links = is_linked[np.ix_(inner, inner)]
        block[inner] = scipy.sparse.csgraph.connected_components(links, directed=False)[1]
        for members in (np.flatnonzero(block == each) for each in range(block.max() + 1)):
            group[members] = np.arange(len(members))
        group[is_border] = group.max() + 1 + np.arange(is_border.sum())
        return cls(block, group)

    @property
    def n_groups(self) -> int:
        return int(self.group.max()) + 1

    @property
    def members(self) -> np.ndarray:
        """(levels, groups): 1 where a level is in the group."""
        return np.asarray(np.eye(self.n_groups)[self.group])

    def curvature(self, by_group: np.ndarray) -> np.ndarray:
        """The whole matrix, from its product with `members`."""
        is_border = self.block < 0
        is_read = (self.block[:, None] == self.block) | is_border
        matrix = np.where(is_read, by_group[:, self.group], 0.0)
        # A border level's row has sums over whole groups, so it is taken from its column.
        matrix[np.ix_(is_border, ~is_border)] = matrix[np.ix_(~is_border, is_border)].T
        return (matrix + matrix.T) / 2

    def root(self, curvature: np.ndarray) -> np.ndarray:
        """root @ root.T is its inverse, and a block's columns are 0 outside that block."""
        order = np.argsort(self.block < 0, kind="stable")
        lower = np.linalg.cholesky(curvature[np.ix_(order, order)])
        root = np.empty_like(curvature)
        inverse = scipy.linalg.solve_triangular(lower, np.eye(len(order)), lower=True)
        root[np.ix_(order, order)] = inverse.T
        return root
