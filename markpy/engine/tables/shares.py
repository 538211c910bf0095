"""Probabilities that sum to 1 along a table's last axis, such as the moves out of one state.

In a table of fixed values, REFERENCE marks the cell that takes what the others leave.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy

from markpy.engine.tables.links import LINKS, Link
from markpy.engine.tables.responses import Response, Values, probability, ratio, where_free

REFERENCE = -1.0


def shares(link: str) -> Response:
    return Multinomial() if link == "mlogit" else SeparateShares(LINKS[link])


class _Shares(Response):
    """The counts are the numbers of animals that took each cell."""

    def values(self, eta: np.ndarray, fixed: np.ndarray | None) -> Values:
        real = self.real(eta, fixed)
        return Values(eta, fixed, real, real)

    def no_counts(self, values: Values) -> np.ndarray:
        return np.zeros(values.table.shape)

    def trials(self, counts: np.ndarray) -> np.ndarray:
        return np.broadcast_to(_total(counts), counts.shape)

    def complete_loglike(self, values: Values, counts: np.ndarray) -> float:
        return float(scipy.special.xlogy(counts, values.table).sum())


class Multinomial(_Shares):
    """MARK's mlogit: the free cells and the reference share 1 minus the fixed ones."""

    link = LINKS["mlogit"]

    def real(self, eta: np.ndarray, fixed: np.ndarray | None) -> np.ndarray:
        set_aside = _set_aside(fixed)
        return set_aside + (1 - _total(set_aside)).clip(min=0) * self._parts(eta, fixed)

    def jacobian(self, eta: np.ndarray, fixed: np.ndarray | None, matrix: np.ndarray) -> np.ndarray:
        rows = np.where(np.isnan(_required(fixed))[..., None], matrix, 0.0)
        parts = self._parts(eta, fixed)[..., None]
        left = (1 - _total(_set_aside(fixed))).clip(min=0)[..., None]
        return left * parts * (rows - (parts * rows).sum(axis=-2, keepdims=True))

    def score(self, values: Values, counts: np.ndarray) -> np.ndarray:
        parts, trials = self._among_sharers(values, counts)
        return where_free(counts - trials * parts, values.fixed)

    def information(self, values: Values, counts: np.ndarray) -> np.ndarray:
        parts, trials = self._among_sharers(values, counts)
        return where_free(trials * parts * (1 - parts), values.fixed)

    def _parts(self, eta: np.ndarray, fixed: np.ndarray | None) -> np.ndarray:
        fixed = _required(fixed)
        eta = np.where(np.isnan(fixed), eta, np.where(fixed == REFERENCE, 0.0, -np.inf))
        odds = np.exp(eta - eta.max(axis=-1, keepdims=True))
        return odds / _total(odds)

    def _among_sharers(self, values: Values, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sharing = ~(_required(values.fixed) >= 0)
        shared = values.table * sharing
        return ratio(shared, _total(shared)), _total(counts * sharing)


@dataclass(frozen=True, eq=False)
class SeparateShares(_Shares):
    """Each free cell has its own link, as with MARK's logit on psi. Their sum may pass 1."""

    link: Link

    def real(self, eta: np.ndarray, fixed: np.ndarray | None) -> np.ndarray:
        others = where_free(probability(self.link, eta), fixed) + _set_aside(fixed)
        left = 1 - _total(others)
        return np.where(fixed == REFERENCE, np.where(left < -1e-12, np.nan, left.clip(0)), others)

    def jacobian(self, eta: np.ndarray, fixed: np.ndarray | None, matrix: np.ndarray) -> np.ndarray:
        slopes = where_free(self.link.slope(eta), fixed)[..., None] * matrix
        is_reference = (_required(fixed) == REFERENCE)[..., None]
        return np.where(is_reference, -slopes.sum(axis=-2, keepdims=True), slopes)

    def score(self, values: Values, counts: np.ndarray) -> np.ndarray:
        by_real = ratio(counts, values.table)
        by_real = by_real - _total(by_real * (values.fixed == REFERENCE))
        return where_free(by_real * self.link.slope(values.eta), values.fixed)

    def information(self, values: Values, counts: np.ndarray) -> np.ndarray:
        per_real = ratio(_total(counts), values.table)
        per_real = per_real + _total(per_real * (values.fixed == REFERENCE))
        return where_free(per_real * self.link.slope(values.eta) ** 2, values.fixed)


def _required(fixed: np.ndarray | None) -> np.ndarray:
    assert fixed is not None, "shares always have a reference"
    return fixed


def _set_aside(fixed: np.ndarray | None) -> np.ndarray:
    return np.fmax(_required(fixed), 0.0)


def _total(table: np.ndarray) -> np.ndarray:
    # NumPy sums a short last axis slowly; a product with ones is several times faster.
    return table @ _ones(table.shape[-1])


@cache
def _ones(size: int) -> np.ndarray:
    return np.ones((size, 1))
