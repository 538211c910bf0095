"""A data type's likelihood, put together from the pieces that the formulas' parts use too."""

import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from markpy.codes import NOT_SAMPLED
from markpy.engine.chain import deaths, entries, moves
from markpy.engine.chain.chain import Chain
from markpy.engine.chain.histories import UNSAMPLED, Histories
from markpy.engine.chain.one_state import one_state_kernel
from markpy.engine.chain.tallies import HiddenStates, Tally
from markpy.engine.likelihood import Chunk, Likelihood, chunked
from markpy.engine.never_seen import NeverSeen, UnseenTable, with_never_seen
from markpy.engine.tables.links import LINKS
from markpy.engine.tables.normal import Linear
from markpy.engine.tables.responses import Values
from markpy.standin.layout import Cells
from markpy.standin.read_data import Header
from markpy.standin.real_table import Flat
from markpy.standin.reals import Reals
from markpy.standin.records import Records
from markpy.standin.tallies import Tallies
from markpy.standin.types import Entry

Expect = Callable[[np.ndarray], np.ndarray]  # from the weights to the log-likelihoods
Window = tuple[np.ndarray, np.ndarray]  # per record: the first and last occasion of possible entry


class Lives:
    """Makes the likelihood of any records, under one input file's model."""

    def __init__(
        self, header: Header, layout: dict[str, Cells], reals: Reals, seen: np.ndarray
    ) -> None:
        """`seen` is the number of animals by group, and in a closed type by session."""
        self.header, self.layout, self.reals, self.seen = header, layout, reals, seen
        self.type, self.session_of = header.type, header.session_of
        self.intervals = header.intervals[::-1] if self.type.is_reversed else header.intervals
        self.starts = header.session_starts
        # Emigration, for good or for a while, adds a hidden state.
        size = header.n_states * header.n_classes + ("F" in layout) + ("away" in layout)
        is_catchable = np.array([True, False]) if "F" in layout else None
        self.hidden = HiddenStates.of(tuple(map(str, range(size))), is_catchable)
        # The first and last occasion of each stretch in which an animal may go wholly unseen.
        self.periods: list[tuple[int, int]] = []
        if self.type.entry in (Entry.CLOSED, Entry.RECRUITMENT):
            ends = np.r_[self.starts[1:], len(self.session_of)] - 1
            self.periods = list(zip(self.starts.tolist(), ends.tolist(), strict=True))

    def likelihood(
        self, records: Records, constant: float = 0.0, are_chances: bool = False
    ) -> Likelihood:
        """With `are_chances`, it is of the histories alone, with nothing for the unseen."""
        # With covariates, each animal has its own reals, tables and counts.
        size, is_individual = self.hidden.size, self.reals.is_individual.any()
        cells = records.n_occasions * size * (2 + 4 * size * is_individual)
        make = self.chances if are_chances else self._chunk
        chunks = [make(records.take(at)) for at in chunked(len(records), int(cells))]
        is_chance = self.reals.is_free & ~self.reals.is_rate
        return Likelihood(
            chunks, constant, [LINKS[name] for name in set(self.reals.links[is_chance])]
        )

    def histories(self, records: Records, window: Window | None = None) -> Histories:
        entry, events = self.type.entry, records.codes.astype(np.int32) - 1
        events[records.codes == NOT_SAMPLED] = UNSAMPLED
        first = records.first
        if entry is Entry.CLOSED:
            first = self.starts[self.session_of[first]]
        if window is None and entry in (Entry.BIRTHS, Entry.RECRUITMENT):
            latest = np.where(records.seen.any(axis=1), first, records.n_occasions - 1)
            window = np.zeros_like(first), latest
        elif window is None:
            window = first, first
        detects_entry = entry not in (Entry.FIRST_CAPTURE, Entry.TRACKED, Entry.NESTS)
        histories = Histories.of(events, records.lost, records.recovered, window, detects_entry)
        if entry is Entry.CLOSED:
            return histories.in_sessions(self.session_of)
        if entry is Entry.TRACKED:
            return histories.as_tracked()
        return histories.until_the_last_check() if entry is Entry.NESTS else histories

    def chain(self, histories: Histories, tallies: dict[str, Tally]) -> Chain:
        chain, entry = Chain(self.hidden, histories, tallies), self.type.entry
        chain.phi, chain.r, chain.psi = (
            chain.table(n) if n in tallies else None for n in ("phi", "r", "psi")
        )
        if "p" in tallies:
            chain.capture_by(tallies["p"])
        if "psi" in tallies:
            moves.show_states(chain)
        if "F" in tallies:
            moves.emigrate_for_good(chain, tallies["F"])
        if "away" in tallies and "pi" in tallies:
            moves.emigrate_and_change_class(chain, tallies["away"], tallies["pi"])
        elif "away" in tallies:
            moves.emigrate_for_a_while(chain, tallies["away"])
        elif "pi" in tallies:
            chain.starts.append(chain.table("pi"))
        if entry is Entry.BIRTHS:
            entries.enter_by_shares(chain, tallies["pent"], np.ones(len(histories.still), bool))
        elif entry is Entry.RECRUITMENT:
            entries.recruit(chain, self.type.parameters[-1], self.intervals)
        elif entry is Entry.TRACKED:
            deaths.track(chain)
        elif entry is Entry.NESTS:
            chain.p = chain.constant([1.0])
        elif "f" in tallies:
            deaths.recover_as_brownie(chain)
        return chain

    def tallies(self, records: Records) -> Tallies:
        return Tallies(self.reals, self.layout, self.intervals, records)

    def chances(self, records: Records, with_empty: bool = False) -> Chunk:
        """Of each history; and then, `with_empty`, of no capture in each period."""
        tallies, is_recruited = self.tallies(records), self.type.entry is Entry.RECRUITMENT
        if self.layout.keys() == {"phi", "p"} and self.type.entry is Entry.FIRST_CAPTURE:
            kernel = _Kernel(tallies, _fast_path(records, tallies.by_name))
        else:
            histories = self.histories(records)
            with np.errstate(all="ignore"):  # the tallies have no values yet
                chain = self.chain(histories, tallies.by_name)
            periods = self.periods if with_empty else []
            passes = chain.passes(histories.never_caught(periods, is_recruited))
            kernel = _Kernel(tallies, partial(chain.expect_all, passes=passes), chain)
        weights = np.where(records.freq > 0, records.freq, 1.0)  # a group's unseen count once
        return Chunk([tallies.reals], kernel, weights)

    def unseen(self, groups: np.ndarray, sessions: np.ndarray) -> UnseenTable:
        """f0 in those cells."""
        reals, cells = self.reals, self.layout["f0"].indices[groups, 0, sessions]
        predictor = reals.predictor(cells, np.ones((1, 1)))
        predictor = replace(predictor, index=predictor.index[0], shape=cells.shape)
        f0 = Linear(predictor, LINKS["log"], reals.fixed[cells], slice(0, reals.n_betas))
        return UnseenTable(f0, self.seen[groups, sessions])

    def _chunk(self, records: Records) -> Chunk:
        """The chances of the histories, with what the type makes of the animals never seen."""
        chunk = self.chances(records, with_empty=True)
        entry, size = self.type.entry, records.n_occasions
        is_real, f0 = records.freq > 0, None
        if not is_real.all():
            session, row = np.indices((self.seen.shape[1], int((~is_real).sum()))).reshape(2, -1)
            f0 = self.unseen(records.group[~is_real][row], session)
        if entry is Entry.CLOSED:
            is_seen = records.seen_in_sessions(self.starts)
            return with_never_seen(
                chunk, NeverSeen.in_sessions(is_seen, is_real, self.type.estimates_size, f0, size)
            )
        if entry is Entry.RECRUITMENT:
            return with_never_seen(chunk, NeverSeen.given_any_capture(len(records), size))
        if f0 is None:
            return chunk
        return with_never_seen(chunk, NeverSeen.counted_apart(is_real, f0, size))


class _Kernel:
    """Building a chain takes longer than running a small one, so it is built once."""

    def __init__(self, tallies: Tallies, expect: Expect, chain: Chain | None = None) -> None:
        self.tallies, self.expect, self.chain = tallies, expect, chain
        self._lock = threading.Lock()
        self._ready_for: Flat | None = None  # the tables have these values, and no counts

    def __call__(
        self, weights: np.ndarray, values: list[Flat], counts: list[np.ndarray]
    ) -> np.ndarray:
        with self._lock:
            flat, ready_for, self._ready_for = values[0], self._ready_for, None
            if flat is not ready_for:
                self.tallies.fill(flat)
                if self.chain is not None:
                    self.chain.refresh()
            log_chances = self.expect(weights)
            if np.count_nonzero(weights):
                self.tallies.count(flat, counts[0])
            else:
                self._ready_for = flat
            return log_chances


def _fast_path(records: Records, tallies: dict[str, Tally]) -> Expect:
    """Survival and recapture alone need no sums over hidden states."""
    both = tallies["phi"], tallies["p"]
    bounds = records.first.astype(np.int32), records.last.astype(np.int32)
    kernel = one_state_kernel((records.codes, *bounds, records.lost), [each.rows for each in both])
    tables = [each.values[..., None] for each in both]
    values = [Values(eta=table, fixed=None, real=table, table=table) for table in tables]
    counts = [each.counts[..., None] for each in both]
    return lambda weights: kernel(weights, values, counts)
