"""What the kernel for discrete hidden states takes: histories, and tables wired to those states."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from markpy._cython.chain import expected_counts
from markpy._cython.rows import add_rows
from markpy.arrays import reduce_to
from markpy.codes import NOT_SAMPLED, STATE_UNKNOWN
from markpy.data.study import Study
from markpy.engine.paths import Mode
from markpy.formula.parameter import TIME, Parameter, Timing

MISSED, UNSAMPLED = -1, -2  # events; a capture is a row of the emission table
FLAGS = ("seen_now", "seen_before", "c")


class Histories(NamedTuple):
    events: np.ndarray  # (records, occasions) int32
    flags: np.ndarray  # (records, occasions) uint8: the position on p's axis of earlier capture
    enters_from: np.ndarray  # (records,) int32: the first and the last occasion of possible entry
    enters_by: np.ndarray
    last: np.ndarray  # the last capture, or -1
    end: np.ndarray  # the last occasion that says anything
    recovered: np.ndarray  # the interval in which it was found dead, or -1
    still: np.ndarray  # (occasions,) uint8: nothing can happen before the next occasion
    remembers: np.ndarray  # (occasions,) a flag that is set stays set on the next occasion
    forgets: np.ndarray  # (occasions,) no flag is set on the next occasion
    detects_entry: bool  # False to condition on the first capture

    @classmethod
    def from_first_capture(cls, study: Study, records: np.ndarray) -> "Histories":
        """A capture's event is its state's number; one in an unknown state comes after those."""
        codes, first, last = study.codes[records], study.first[records], study.last[records]
        events = codes.astype(np.int32) - 1
        events[codes == STATE_UNKNOWN] = len(study.states)
        events[codes == NOT_SAMPLED] = UNSAMPLED
        flags = np.zeros(codes.shape, np.uint8)
        flags[:, 1:] = events[:, :-1] >= 0
        recovered = np.full(len(codes), -1) if study.recovered is None else study.recovered[records]
        end = np.where(study.lost[records], last, study.n_occasions - 1)
        end = np.where(recovered >= 0, recovered + 1, end).astype(np.int32)
        still = np.r_[study.intervals == 0, True].astype(np.uint8)
        found = recovered.astype(np.int32)
        return cls(
            events, flags, first, first, last, end, found, still, 0 * still, 0 * still, False
        )

    def take(self, records: np.ndarray) -> "Histories":
        return self._replace(**{name: getattr(self, name)[records] for name in self._fields[:7]})

    def unobserved_after(self, last: np.ndarray) -> "Histories":
        """As if the animals were let go then, and nobody looked again."""
        later = np.arange(self.events.shape[1]) > last[:, None]
        events = np.where(later, UNSAMPLED, self.events).astype(np.int32)
        return self._replace(events=events, end=np.full_like(self.end, events.shape[1] - 1))


class Slot(NamedTuple):
    """One parameter's table for some records."""

    values: np.ndarray
    counts: np.ndarray
    rows: np.ndarray


class Lookup(NamedTuple):
    """A slot as the kernel reads it."""

    values: np.ndarray  # (rows, times, cells); either of the first two may have length 1
    counts: np.ndarray  # flat; for a probability, the successes and then the failures
    rows: np.ndarray  # (records,) int32
    offsets: np.ndarray  # (2, hidden states) int32: the cell, by flag and state
    first_time: int

    def at(self, t: int, flag: np.ndarray, state: np.ndarray, width: int = 1) -> np.ndarray:
        """Each record's value, or `width` neighbouring ones."""
        cells = self.offsets[flag.astype(int), state][:, None] + np.arange(width)
        rows = self.rows[:, None] * (len(self.values) > 1)
        return self.values[rows, (t - self.first_time) * (self.values.shape[1] > 1), cells]


@dataclass(frozen=True, eq=False)
class Hidden:
    """The hidden states of a live animal."""

    names: tuple[str, ...]  # of the states that users know
    shown: np.ndarray  # (hidden,) which of those each is
    successors: np.ndarray  # (hidden,) int32: a move to the j-th state leads to this plus j
    positions: Mapping[str, np.ndarray]  # each hidden state's place on the parameters' axes
    _offsets: dict[tuple[object, ...], np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, names: tuple[str, ...], axis: str = "stratum", moves: bool = True) -> "Hidden":
        states = np.arange(len(names), dtype=np.int32)
        return cls(names, states, states * np.int32(not moves), {axis: states})

    @classmethod
    def with_memory(cls, names: tuple[str, ...]) -> "Hidden":
        before, now = np.divmod(np.arange(len(names) ** 2, dtype=np.int32), len(names))
        return cls(names, now, now * len(names), {"prevstratum": before, "stratum": now})

    @property
    def size(self) -> int:
        return len(self.shown)

    def lookup(self, parameter: Parameter, slot: Slot) -> Lookup:
        shape = slot.values.shape
        key = (shape[TIME + 1 :], *(axis.name for axis in parameter.axes))
        if key not in self._offsets:
            offsets = np.zeros((2, self.size), np.int32)
            for axis, length in zip(parameter.axes, shape[TIME + 1 :], strict=True):
                offsets *= length
                if length > 1:
                    flag = np.array([[0], [1]]) * (axis.name in FLAGS)
                    offsets += self.positions.get(axis.name, flag)
            self._offsets[key] = offsets
        values = np.ascontiguousarray(slot.values).reshape(*shape[: TIME + 1], -1)
        first_time = int(parameter.timing is Timing.RECAPTURE)
        return Lookup(values, slot.counts.reshape(-1), slot.rows, self._offsets[key], first_time)


@dataclass(eq=False)
class Wiring:
    successors: np.ndarray
    emission: np.ndarray  # (events, hidden states): the chance of what a capture shows
    p: Lookup
    phi: Lookup | None = None  # may be absent if every interval is still
    psi: Lookup | None = None
    r: Lookup | None = None
    starts: tuple[Lookup, ...] = ()  # their product is the chance of entering then, in that state
    width: int = 1  # the number of states that a move can lead to

    def __post_init__(self) -> None:
        self.emission_counts = np.zeros(self.emission.shape)

    def run(self, histories: Histories, weights: np.ndarray) -> np.ndarray:
        """Each history's log-likelihood. Adds its weighted expected counts."""
        return expected_counts(histories, self, weights, Mode.EXPECT, np.zeros((0, 0)), _NOTHING)

    def draw(self, histories: Histories, random: np.random.Generator) -> np.ndarray:
        """As `run`, but adds the counts of one random path per history."""
        count, occasions = histories.events.shape
        uniforms = random.random((count, occasions + 1))
        return expected_counts(histories, self, np.ones(count), Mode.DRAW, uniforms, _NOTHING)

    def occupancy(
        self, histories: Histories, mode: Mode, random: np.random.Generator
    ) -> np.ndarray:
        """(records, occasions, hidden states): the chance of being alive there, or one path."""
        count, occasions = histories.events.shape
        found = np.zeros((count, occasions, len(self.successors)))
        uniforms = random.random((count, occasions + 1))
        expected_counts(histories, self, np.ones(count), mode, uniforms, found)
        return found


_NOTHING = np.zeros((0, 0, 0))


class Spread:
    """A probability's table written out per record, for a family that rearranges it."""

    def __init__(self, slot: Slot, *shape: int) -> None:
        self.slot, self.rows = slot, slot.rows * np.int32(len(slot.values) > 1)
        self.values = np.broadcast_to(slot.values[self.rows], (len(slot.rows), *shape))

    def pass_back(self, successes: np.ndarray, failures: np.ndarray) -> None:
        shape = (len(self.rows), *self.slot.values.shape[1:])
        for counts, sums in zip((successes, failures), self.slot.counts, strict=True):
            flat = np.ascontiguousarray(reduce_to(counts, shape)).reshape(shape[0], -1)
            add_rows(flat, self.rows, sums.reshape(len(sums), -1))


def derived_lookup(
    values: np.ndarray, offsets: np.ndarray | list[list[int]], first_time: int = 0
) -> Lookup:
    """A table of (records, times, ...) that a family has made, with counts of its own."""
    flat = np.ascontiguousarray(values, float).reshape(*values.shape[:2], -1)
    places = np.ascontiguousarray(np.broadcast_to(offsets, (2, np.shape(offsets)[-1])), np.int32)
    return Lookup(
        flat, np.zeros(2 * flat.size), np.arange(len(flat), dtype=np.int32), places, first_time
    )


def counts_of(lookup: Lookup, *shape: int) -> np.ndarray:
    """Successes and failures; for shares, the first alone."""
    return lookup.counts.reshape(2, *lookup.values.shape[:2], *shape)
