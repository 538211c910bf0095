"""Operations on arrays that NumPy lacks, fast enough for millions of rows."""

from collections.abc import Iterable

import numpy as np

_KEY_LIMIT = 2**62


def distinct_rows(columns: Iterable[np.ndarray], size: int) -> tuple[np.ndarray, np.ndarray]:
    """One row of each kind, and each row's kind.

    Kinds are sorted by the first column, then by the second, and so on. Missing values are equal.
    """
    # Each column is one digit of a row's key, which is renumbered before it can overflow.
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
    example[key[::-1]] = np.arange(size)[::-1]  # the last write wins, so the first row does
    present = example >= 0
    return example[present], (np.cumsum(present) - 1)[key]


def _digits(column: np.ndarray) -> tuple[np.ndarray, int]:
    """Whole numbers from 0, in the column's order, and a base that is above them all."""
    if not column.size or (column.dtype.kind == "f" and not _are_small_counts(column)):
        return _ranks(column)
    low = int(column.min())
    return column.astype(np.int64) - low, int(column.max()) - low + 1


def _are_small_counts(column: np.ndarray) -> bool:
    """Then they need no sorting."""
    return bool((column == column.round()).all() and np.abs(column).max() < 1000)


def _ranks(column: np.ndarray) -> tuple[np.ndarray, int]:
    values, ranks = np.unique(column, return_inverse=True)
    return ranks, max(len(values), 1)


def ragged(starts: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Runs of consecutive numbers, laid end to end: each entry's run, and its number."""
    run = np.repeat(np.arange(len(lengths)), lengths)
    return run, np.arange(len(run)) + (starts - lengths.cumsum() + lengths)[run]


def reduce_to(array: np.ndarray, shape: tuple[int, ...], how: np.ufunc = np.add) -> np.ndarray:
    """Undo broadcasting: reduce `array` along each axis that has length 1 in `shape`."""
    if array.shape == shape:
        return array
    if not shape:
        return np.asarray(how.reduce(array, axis=None))
    axes = tuple(axis for axis, size in enumerate(shape) if size == 1 != array.shape[axis])
    return how.reduce(array, axis=axes, keepdims=True) if axes else array


def entries_at(table: np.ndarray, places: Iterable[np.ndarray]) -> np.ndarray:
    """With a place per dimension. A dimension of length 1 serves every place."""
    return np.asarray(table[tuple(at * (n > 1) for at, n in zip(places, table.shape, strict=True))])
