"""The hidden Markov model of one animal's life, which a model's parts fill with their tables.

Let b(t, r) be the chance of the history after t, for an animal alive in the hidden state r at t:

    b(t, r) = phi(t, r) sum over s of psi(t, r, s) e(t + 1, s) b(t + 1, s) + (1 - phi(t, r)) d(t, r)

e is p times the emission for a capture, and 1 - p for a miss. d is r for an animal found dead in
that interval, 1 - r for one that is never met again, and else 0 (Dupuis 2002; Pradel 2005).
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.random import Generator

from markpy._cython.chain import Pass
from markpy.engine.chain.histories import Histories
from markpy.engine.chain.tallies import HiddenStates, KernelTable, Tallies, Tally
from markpy.engine.paths import Mode

_NO_OCCUPANCY = np.zeros((0, 0, 0))


class Chain:
    """A table that no part sets has no effect: nothing is caught, moves or is found dead."""

    def __init__(self, hidden: HiddenStates, histories: Histories, tallies: Tallies) -> None:
        self.hidden, self.histories, self.tallies = hidden, histories, tallies
        self.successors = hidden.successors
        self.p = self.constant(np.zeros(hidden.size))
        self.phi: KernelTable | None = None  # may be absent if every interval is still
        self.psi: KernelTable | None = None
        self.r: KernelTable | None = None
        # Their product is the chance of entering on an occasion, in a state.
        self.starts: list[KernelTable] = []
        self.emit(np.ones((1, hidden.size)))
        self._own_tallies: list[Tally] = []
        self._ways_in: list[Callable[[], None]] = []
        self._ways_back: list[Callable[[], None]] = []

    @property
    def width(self) -> int:
        """The number of states that a move can lead to."""
        return 1 if self.psi is None else len(self.hidden.names)

    @property
    def has_own_tables(self) -> bool:
        """Whether some part must work on the values or the counts at each evaluation."""
        return bool(self._own_tallies or self._ways_in or self._ways_back)

    def table(self, name: str) -> KernelTable:
        """A parameter's own values, of which each hidden state reads its cell."""
        return self.hidden.table(self.tallies[name])

    def constant(self, by_state: Sequence[float] | np.ndarray) -> KernelTable:
        values, rows = np.array([[by_state]], float), np.zeros(len(self.histories.end), np.int32)
        return KernelTable(values, np.zeros(2 * values.size), rows, self.hidden.own_cells, 0)

    def emit(self, emission: np.ndarray) -> None:
        """(events, hidden states): the chance of what a capture shows. It replaces any before."""
        self.emission, self.emission_counts = emission, np.zeros(emission.shape)

    @cached_property
    def captures(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each one's record, time and event. From now on each has its own row of `emission`."""
        events = self.histories.events.copy()
        record, time = np.nonzero(events >= 0)
        shown, events[record, time] = events[record, time], np.arange(len(record))
        self.histories = self.histories._replace(events=events)
        self.emit(self.emission[shown])
        return record, time, shown

    def emit_trial(self, name: str, has_failed: np.ndarray) -> None:
        """Multiplies each of the `captures`' emissions by a probability, or by 1 minus it."""
        table = self.table(name)
        cells = table.positions(*self.captures[:2])
        chances = table.values.reshape(-1)[cells]
        self.emission *= np.where(has_failed, 1 - chances, chances)

        @self.afterwards
        def pass_back() -> None:
            places = (cells + has_failed * table.values.size).ravel()  # the failures come second
            table.counts[:] += np.bincount(places, self.emission_counts.ravel(), len(table.counts))

    def capture_by(self, p: Tally) -> None:
        is_catchable = self.hidden.is_catchable
        self.p = (
            self.hidden.table(p) if is_catchable is None else self.except_in(p, ~is_catchable, 0)
        )

    def except_in(self, tally: Tally, where: np.ndarray, value: float) -> KernelTable:
        """The tally's table, but with this value `where`, which is by flag and hidden state."""
        table = self.hidden.table(tally)
        n_cells = table.values.shape[2]
        padded = self.own(np.full((*table.values.shape[:2], n_cells + 1), float(value)), tally.rows)
        counts = table.counts.reshape(2, *table.values.shape)

        @self.beforehand
        def work_out() -> None:
            padded.values[..., :n_cells] = table.values

        @self.afterwards
        def pass_back() -> None:
            counts[:] += padded.counts[..., :n_cells]

        padded = padded._replace(first_time=tally.first_time)
        return KernelTable.of(padded, np.where(where, n_cells, table.offsets))

    def own(self, values: np.ndarray, rows: np.ndarray) -> Tally:
        """For a table that a part works out from the parameters."""
        self._own_tallies.append(Tally.of(values, rows))
        return self._own_tallies[-1]

    def beforehand(self, work_out: Callable[[], None]) -> None:
        """How such a table is filled. That is done now, and at each `refresh`."""
        work_out()
        self._ways_in.append(work_out)

    def refresh(self) -> None:
        """For another evaluation, once the tallies have new values and no counts."""
        for tally in self._own_tallies:
            tally.counts.fill(0)
        for work_out in self._ways_in:
            work_out()

    def afterwards(self, pass_back: Callable[[], None]) -> None:
        """For a part that has worked out a table: how its counts go back to the parameters."""
        self._ways_back.append(pass_back)

    def pass_counts_back(self) -> None:
        for pass_back in reversed(self._ways_back):
            pass_back()

    def passes(self, empty: Sequence[Histories]) -> list[Pass]:
        """Over its own histories, and then over each of the `empty` sets."""
        return [Pass(histories, self) for histories in (self.histories, *empty)]

    def expect_all(self, weights: np.ndarray, passes: Sequence[Pass]) -> np.ndarray:
        """Each history's log-likelihood, pass by pass. Adds its weighted expected counts."""
        if len(passes) == 1:
            log_chances = passes[0].run(weights)
        else:
            pairs = zip(passes, weights.reshape(len(passes), -1), strict=True)
            log_chances = np.concatenate([each.run(its_weights) for each, its_weights in pairs])
        if self._ways_back and np.count_nonzero(weights):
            self.pass_counts_back()
        return log_chances

    def draw(self, random: Generator) -> np.ndarray:
        """Each history's log-likelihood. Adds the counts of one random path for each."""
        return self._follow(Mode.DRAW, random, _NO_OCCUPANCY)

    def occupancy(self, mode: Mode, random: Generator) -> tuple[np.ndarray, np.ndarray]:
        """By record, occasion and hidden state, the chance of being alive there, or one path.

        With it comes the log-likelihood of each history, or that of its best path.
        """
        occupancy = np.zeros((*self.histories.events.shape, self.hidden.size))
        return occupancy, self._follow(mode, random, occupancy)

    def _follow(self, mode: Mode, random: Generator, occupancy: np.ndarray) -> np.ndarray:
        count, occasions = self.histories.events.shape
        followed = Pass(self.histories, self)
        followed.record(mode, random.random((count, occasions + 1)), occupancy)
        return followed.run(np.ones(count))
