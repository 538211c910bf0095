"""Tests on one contingency table, with U-CARE's rules for sparse counts."""

from typing import NamedTuple

import numpy as np
from scipy import special

from markpy.selection.goodness.mixtures import mixture_statistic

LOW = 2  # an expected count below this is too small for Pearson's statistic


class Outcome(NamedTuple):
    statistic: float = 0.0
    df: int = 0
    z: float = np.nan  # for a 2 x 2 table: positive if its first cell is fuller than expected


def expected(table: np.ndarray) -> np.ndarray:
    return np.outer(table.sum(axis=1), table.sum(axis=0)) / max(table.sum(), 1e-300)


def independence(table: np.ndarray) -> Outcome:
    """Pooling has left a table that is either 2 x 2 or well filled."""
    table = table[table.any(axis=1)][:, table.any(axis=0)]
    if min(table.shape) < 2:
        return Outcome()
    fitted, df = expected(table), (table.shape[0] - 1) * (table.shape[1] - 1)
    statistic = float(((table - fitted) ** 2 / fitted).sum())
    if df == 1 and fitted.min() < LOW:
        statistic = float(special.chdtri(1, max(_fisher(table.round()), 1e-300)))
    z = np.sign(table[0, 0] - fitted[0, 0]) * np.sqrt(statistic) if df == 1 else np.nan
    return Outcome(statistic, df, z)


def _fisher(table: np.ndarray) -> float:
    from scipy.stats import fisher_exact  # slow to import

    p = float(fisher_exact(table.astype(np.int64)).pvalue)
    return 1.0 if p > 1 - 1e-12 else p


def pooled_from_the_ends(table: np.ndarray) -> np.ndarray:
    """For two rows and ordered columns."""
    while table.shape[1] > 2 and table.any() and expected(table).min() < LOW:
        table = _merged(table, 1, table.shape[1] - 2, table.shape[1] - 1)
        if table[:, 0].sum() < table[:, -1].sum():
            table = table[:, ::-1]
    return table


def pooled_by_size(table: np.ndarray) -> np.ndarray:
    # A long study has hundreds of empty columns, which would join the first of them one by one.
    table = np.delete(table, np.flatnonzero(~table.any(axis=0))[1:], axis=1)
    while min(table.shape) >= 2 and table.shape != (2, 2) and expected(table).min() < LOW:
        cell = _smallest(expected(table))
        axis = int(table[cell[0]].mean() > table[:, cell[1]].mean())
        axis = 1 - axis if table.shape[axis] == 2 else axis
        table = _with_the_smallest_other(table, axis, cell[axis], table.shape[axis])
    return table


def mixture(mixed: np.ndarray, bases: np.ndarray) -> Outcome:
    """Whether each row of `mixed` is a mixture of the rows of `bases`."""
    bases = bases[bases.any(axis=1)]
    size = len(bases)
    if not size or not mixed.any():
        return Outcome()
    table = _pooled_mixtures(np.vstack([mixed, bases]), size)
    table = table[table.any(axis=1)][:, table.any(axis=0)]
    df = (len(table) - size) * (table.shape[1] - size)
    if df <= 0 or len(table) <= size:
        return Outcome()
    return Outcome(mixture_statistic(table, size), df)


def _pooled_mixtures(table: np.ndarray, n_bases: int) -> np.ndarray:
    """Bases are never merged, and one degree of freedom always remains."""
    while True:
        fitted, n_mixed = expected(table), len(table) - n_bases
        can_merge = (n_mixed > 1, table.shape[1] > n_bases + 1)
        cell = _smallest(fitted if can_merge[1] else fitted[:n_mixed])
        if fitted[cell] >= LOW or not any(can_merge):
            return table
        axis = int(cell[0] >= n_mixed or table[cell[0]].mean() > table[:, cell[1]].mean())
        axis = axis if can_merge[axis] else 1 - axis
        n_poolable = table.shape[1] if axis else n_mixed
        table = _with_the_smallest_other(table, axis, cell[axis], n_poolable)


def _smallest(table: np.ndarray) -> tuple[int, int]:
    """Ties go to the earliest column."""
    column, row = divmod(int(table.T.argmin()), len(table))
    return row, column


def _with_the_smallest_other(table: np.ndarray, axis: int, at: int, among: int) -> np.ndarray:
    totals = table.sum(axis=1 - axis)[:among]
    totals[at] = np.inf
    return _merged(table, axis, at, int(totals.argmin()))


def _merged(table: np.ndarray, axis: int, kept: int, gone: int) -> np.ndarray:
    lines = np.moveaxis(table, axis, 0).copy()
    lines[kept] += lines[gone]
    return np.moveaxis(np.delete(lines, gone, 0), 0, axis)
