"""A parameter's values for some records, with room for the counts that a kernel adds to them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from markpy._cython.rows import add_rows
from markpy.arrays import reduce_to


class Tally(NamedTuple):
    values: np.ndarray  # (rows, times, *axes); any dimension may have length 1
    counts: np.ndarray  # as `values`; a probability has its successes and failures stacked
    rows: np.ndarray  # (records,) int32
    axes: tuple[str, ...] = ()
    first_time: int = 0  # the occasion of the first cell

    @classmethod
    def of(cls, values: np.ndarray, rows: np.ndarray, axes: tuple[str, ...] = ()) -> "Tally":
        """For probabilities that a part has worked out. It passes their counts back."""
        return cls(values, np.zeros((2, *values.shape)), rows, axes)

    def by_record(self, n_times: int) -> np.ndarray:
        """(records, times): the values of a probability that has no axes."""
        return np.broadcast_to(self.values[self._own_rows], (len(self.rows), n_times))

    def add_by_record(self, successes: np.ndarray, failures: np.ndarray) -> None:
        """Adds counts that have the shape of `by_record`."""
        shape = (len(self.rows), self.values.shape[1])
        for counts, sums in zip((successes, failures), self.counts, strict=True):
            add_rows(np.ascontiguousarray(reduce_to(counts, shape)), self._own_rows, sums)

    @property
    def _own_rows(self) -> np.ndarray:
        return self.rows if len(self.values) > 1 else np.zeros_like(self.rows)


Tallies = Mapping[str, Tally]  # by parameter


class KernelTable(NamedTuple):
    """A tally as the kernel reads it."""

    values: np.ndarray  # (rows, times, cells); either of the first two may have length 1
    counts: np.ndarray  # the tally's, flat
    rows: np.ndarray
    offsets: np.ndarray  # (2, hidden states) int32: the cell, by flag and state
    first_time: int

    @classmethod
    def of(cls, tally: Tally, offsets: np.ndarray | Sequence[int]) -> "KernelTable":
        """`offsets` need not tell the flags apart."""
        values = np.ascontiguousarray(tally.values).reshape(*tally.values.shape[:2], -1)
        by_flag = np.empty((2, np.shape(offsets)[-1]), np.int32)
        by_flag[:] = offsets
        return cls(values, tally.counts.reshape(-1), tally.rows, by_flag, tally.first_time)

    def at(self, t: int, flag: np.ndarray, state: np.ndarray, width: int = 1) -> np.ndarray:
        """Each record's value, or `width` neighbouring ones."""
        n_rows, n_times, _ = self.values.shape
        cells = self.offsets[flag.astype(int), state][:, None] + np.arange(width)
        rows = self.rows[:, None] if n_rows > 1 else 0
        return self.values[rows, t - self.first_time if n_times > 1 else 0, cells]

    def positions(self, records: np.ndarray, times: np.ndarray) -> np.ndarray:
        """(pairs, hidden states): places in the flattened values, with no flag set."""
        n_rows, n_times, n_cells = self.values.shape
        starts = (self.rows[records] % n_rows * n_times + times % n_times) * n_cells
        return np.asarray(starts[:, None] + self.offsets[0])
