"""The hidden states of a live animal, and the cell of each table that they read."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from markpy.engine.chain.tallies import KernelTable, Tally

FLAGS = ("seen_now", "seen_before", "c")  # the axes that the history decides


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

    def table(self, tally: Tally) -> KernelTable:
        lengths = tally.values.shape[2:]
        if (lengths, tally.axes) not in self._offsets:
            offsets = np.zeros((2, self.size), np.int32)
            for axis, length in zip(tally.axes, lengths, strict=True):
                offsets *= length
                if length > 1:
                    offsets += [[0], [1]] if axis in FLAGS else self.positions.get(axis, 0)
            self._offsets[lengths, tally.axes] = offsets
        return KernelTable.of(tally, self._offsets[lengths, tally.axes])
