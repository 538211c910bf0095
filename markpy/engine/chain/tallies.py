"""A parameter's values with room for their counts, and the cell that each hidden state reads."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from markpy._cython.rows import add_rows
from markpy.arrays import distinct_rows, reduce_to

FLAGS = ("seen_now", "seen_before", "c")  # the axes that the history decides


class Layout(NamedTuple):
    """How a kernel finds its way in a parameter's table."""

    rows: np.ndarray  # each record's
    axes: tuple[str, ...]
    first_time: int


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
        """(records, times): the values of a probability that has no axes, as `alike` gives it."""
        table = np.empty((len(self.rows), n_times))
        table[:] = self.values.take(self.rows, axis=0)
        return table

    def add_by_record(self, successes: np.ndarray, failures: np.ndarray) -> None:
        """Adds counts that have the shape of `by_record`."""
        shape = (len(self.rows), self.values.shape[1])
        for counts, sums in zip((successes, failures), self.counts, strict=True):
            add_rows(np.ascontiguousarray(reduce_to(counts, shape)), self.rows, sums)


def alike(*tallies: Tally) -> tuple[list[Tally], np.ndarray]:
    """The tallies for one record of each kind that they tell apart, and each record's kind."""
    rows = [each.rows * (len(each.values) > 1) for each in tallies]
    examples, kind = distinct_rows(rows, len(rows[0]))
    pairs = zip(tallies, rows, strict=True)
    for_examples = [each._replace(rows=by_record[examples]) for each, by_record in pairs]
    return for_examples, kind.astype(np.int32)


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
        by_flag = np.empty((2, np.shape(offsets)[-1]), np.int32)
        by_flag[:] = offsets
        return cls.by_flag(tally, by_flag)

    @classmethod
    def by_flag(cls, tally: Tally, offsets: np.ndarray) -> "KernelTable":
        values, counts, rows, _, first_time = tally
        values = np.ascontiguousarray(values).reshape(len(values), values.shape[1], -1)
        return cls(values, counts.reshape(-1), rows, offsets, first_time)

    def at(self, t: int, flag: np.ndarray, state: np.ndarray, width: int = 1) -> np.ndarray:
        """Each record's value, or `width` neighbouring ones."""
        n_rows, n_times, _ = self.values.shape
        cells = self.offsets[flag.astype(int), state][:, None] + np.arange(width)
        rows = self.rows[:, None] if n_rows > 1 else 0
        return self.values[rows, t - self.first_time if n_times > 1 else 0, cells]

    def positions(self, records: np.ndarray, times: np.ndarray) -> np.ndarray:
        """(pairs, hidden states): places in the flattened values, with no flag set."""
        n_rows, n_times, n_cells = self.values.shape
        rows = self.rows[records] if n_rows > 1 else 0
        starts = rows * n_times + (times - self.first_time) % n_times
        return np.asarray(starts[:, None] * n_cells + self.offsets[0])


@dataclass(frozen=True, eq=False)
class HiddenStates:
    names: tuple[str, ...]  # of the states that users know
    shown: np.ndarray  # (hidden,) which of those each is
    successors: np.ndarray  # (hidden,) int32: a move to the j-th state leads to this plus j
    positions: Mapping[str, np.ndarray]  # each hidden state's place on the parameters' axes
    is_catchable: np.ndarray | None = None  # None if all are
    _offsets: dict[tuple[object, ...], np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, names: tuple[str, ...], is_catchable: np.ndarray | None = None) -> "HiddenStates":
        states = np.arange(len(names), dtype=np.int32)
        return cls(names, states, np.zeros_like(states), {"stratum": states}, is_catchable)

    @classmethod
    def with_memory(cls, names: tuple[str, ...]) -> "HiddenStates":
        """Each is a pair of the previous state and the present one."""
        before, now = np.divmod(np.arange(len(names) ** 2, dtype=np.int32), len(names))
        return cls(names, now, now * len(names), {"prevstratum": before, "stratum": now})

    @property
    def size(self) -> int:
        return len(self.shown)

    @cached_property
    def own_cells(self) -> np.ndarray:
        """The offsets of a table that has a cell for each hidden state."""
        return np.tile(np.arange(self.size, dtype=np.int32), (2, 1))

    @cached_property
    def emission(self) -> np.ndarray:
        """A capture shows its state. The last event, a capture in an unknown state, suits all."""
        size = len(self.names)
        return np.vstack([np.eye(size), np.ones(size)])[:, self.shown]

    def places(self, states: np.ndarray) -> dict[str, np.ndarray]:
        return {axis: positions[states] for axis, positions in self.positions.items()}

    def table(self, tally: Tally) -> KernelTable:
        lengths = tally.values.shape[2:]
        if (lengths, tally.axes) not in self._offsets:
            offsets = np.zeros((2, self.size), np.int32)
            for axis, length in zip(tally.axes, lengths, strict=True):
                offsets *= length
                if length > 1:
                    offsets += [[0], [1]] if axis in FLAGS else self.positions.get(axis, 0)
            self._offsets[lengths, tally.axes] = offsets
        return KernelTable.by_flag(tally, self._offsets[lengths, tally.axes])
