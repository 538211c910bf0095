"""Finds the distinct rows of a set of columns, fast enough for millions of rows."""

from collections.abc import Iterable

import numpy as np

_KEY_LIMIT = 2**62


def distinct_rows(columns: Iterable[np.ndarray], size: int) -> tuple[np.ndarray, np.ndarray]:
    """One row of each kind, and each row's kind.

    Kinds are sorted by the first column, then by the second, and so on. Missing values are equal.
    """
    key, kinds = np.zeros(size, np.int64), 1
    for column in columns:
        digits, base = _digits(column)
        if kinds * base >= _KEY_LIMIT:
            key, kinds = _ranks(key)
        key *= base
        key += digits
        kinds *= base
    if kinds > 4 * size + 1024:
        key, kinds = _ranks(key)
    # With few enough possible keys, a table of them does without sorting.
    example = np.full(kinds, -1)
    example[key[::-1]] = np.arange(size)[::-1]
    present = example >= 0
    return example[present], (np.cumsum(present) - 1)[key]


def _digits(column: np.ndarray) -> tuple[np.ndarray, int]:
    if column.dtype.kind == "f" or not column.size:
        return _ranks(column)
    low = int(column.min())
    return column.astype(np.int64) - low, int(column.max()) - low + 1


def _ranks(column: np.ndarray) -> tuple[np.ndarray, int]:
    values, ranks = np.unique(column, return_inverse=True)
    return ranks, max(len(values), 1)
