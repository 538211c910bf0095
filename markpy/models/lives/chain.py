"""Lives whose hidden state is discrete. The parts fill a chain, and classes surround it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

from markpy.codes import NOT_SAMPLED, NOT_SEEN, STATE_UNKNOWN
from markpy.data.study import Study
from markpy.engine.chain.chain import Chain
from markpy.engine.chain.drawing import DrawnLives
from markpy.engine.chain.histories import UNSAMPLED, Histories
from markpy.engine.chain.one_state import one_state_kernel
from markpy.engine.chain.tallies import Tallies, Tally
from markpy.engine.classes import ByClass, in_classes, posterior
from markpy.engine.likelihood import Chunk, Kernel, Likelihood
from markpy.engine.never_seen import with_never_seen
from markpy.engine.paths import EvenFate, Fate, Mode, pick, repeated
from markpy.engine.possible import KernelHistories
from markpy.engine.tables.linear import Table
from markpy.engine.tables.responses import Values
from markpy.formula.parameter import Timing
from markpy.models.blocks import Block, Blocks
from markpy.models.parts.interfaces import Lives, Parts, Window
from markpy.models.records import Pool, by_animal_and_time, chunked
from markpy.models.simulation import Drawn

_ANIMALS_AT_ONCE = 5_000


class _Copies(NamedTuple):
    """Records, each in a known class. The kernel has a history for each copy."""

    records: np.ndarray
    owner: np.ndarray  # per copy: its place among those records
    classes: np.ndarray

    @classmethod
    def in_every_class(cls, records: np.ndarray, n_classes: int) -> "_Copies":
        return cls(records, *np.divmod(np.arange(len(records) * n_classes), n_classes))


class ChainLives(Lives):
    def __init__(self, study: Study, parts: Parts, blocks: Blocks) -> None:
        self.study, self.parts, self.blocks = study, parts, blocks
        of_classes = {parameter.name for parameter in parts.classes.parameters()}
        others = (block for block in blocks.values() if block.name not in of_classes)
        self._chances = [block for block in others if block.parameter.is_probability]
        self._cells_per_record = study.n_occasions * parts.state.hidden.size * parts.classes.size
        self.pool = Pool.of(study, blocks.designs)
        chunks = [self._chunk(*chunk) for chunk in self.pool.chunks(self._cells_per_record)]
        self.likelihood = Likelihood(chunks, parts.entry.constant, blocks.links)

    def draw(self, params: np.ndarray, animals: np.ndarray, random: Generator) -> Drawn:
        batches = np.array_split(animals, max(-(-len(animals) // _ANIMALS_AT_ONCE), 1))
        return _joined([self._draw(params, batch, random, Fate()) for batch in batches])

    def draw_possible(
        self, records: np.ndarray, random: Generator, window: Window | None = None
    ) -> Drawn:
        window = window or self.parts.entry.window(self.study, records)
        moves_on, batches = self._histories(self.study, records[:1]).still == 0, []
        for part in chunked(len(records), self._cells_per_record):
            fate = EvenFate(len(part), moves_on, random)
            entering = (window[0][part], window[1][part])
            batches.append(self._draw(self.blocks.start, records[part], random, fate, entering))
        return _joined(batches)

    def scores_of(self, records: np.ndarray, drawn: Study) -> KernelHistories:
        parts = chunked(len(records), self._cells_per_record)
        chunks = [self._histories_chunk(records[at], drawn, at, np.ones(len(at))) for at in parts]
        return KernelHistories(Likelihood(chunks, links=self.blocks.links))

    def caught_at_all(self, params: np.ndarray, records: np.ndarray) -> np.ndarray:
        periods = self.parts.entry.periods
        weights = np.zeros((1 + len(periods)) * len(records))
        chunk = self._histories_chunk(records, self.study, records, weights, periods)
        log_chances = Likelihood([chunk]).by_record(params).reshape(-1, len(records))
        return np.asarray(-np.expm1(log_chances[1:].T))

    def presence(
        self, params: np.ndarray, records: np.ndarray, last: np.ndarray | None
    ) -> np.ndarray:
        occupancy = self._occupancy(params, records, Mode.EXPECT, np.random.default_rng(0), last)
        return np.asarray(occupancy.sum(axis=1)[:, self.study.session_starts])

    def paths(
        self, params: np.ndarray, records: np.ndarray, mode: Mode, random: Generator
    ) -> pd.DataFrame:
        hidden, histories = self.parts.state.hidden, self._histories(self.study, records)
        occupancy = self._occupancy(params, records, mode, random)
        if names := self.parts.classes.names:
            by_name = occupancy.sum(axis=3).transpose(0, 2, 1)
        else:
            names = hidden.names
            by_name = occupancy.sum(axis=1) @ np.eye(len(names))[hidden.shown]
        occasions = np.arange(self.study.n_occasions)
        known = occasions >= histories.enters_from[:, None]
        known &= (occasions <= histories.end[:, None]) | (histories.recovered >= 0)[:, None]
        alive = by_name.sum(axis=2)[known].clip(max=1)
        columns = {"alive": alive if mode is Mode.EXPECT else alive > 0}
        if len(names) > 1 and mode is Mode.EXPECT:
            columns |= {f"in_{name}": by_name[known, at] for at, name in enumerate(names)}
        elif len(names) > 1:
            state = np.where(alive > 0, by_name[known].argmax(axis=1), -1)
            columns["stratum"] = pd.Categorical.from_codes(state, names)
        row, occasion = np.nonzero(known)
        table = by_animal_and_time(self.study, records[row], occasion)
        return table.assign(seen=self.study.seen[records][known], **columns)

    def why_impossible(self, record: int) -> str:
        copies = _Copies.in_every_class(np.array([record]), 1)
        histories = self._histories(self.study, copies.records)
        chain = self._chain(self._tallies_at(self.blocks.start, copies), histories)
        return self.parts.state.why_impossible(record, chain)

    def _chunk(self, records: np.ndarray, weights: np.ndarray) -> Chunk:
        entry = self.parts.entry
        chunk = self._histories_chunk(records, self.study, records, weights, entry.periods)
        never_seen = entry.never_seen(self.blocks, records)
        return chunk if never_seen is None else with_never_seen(chunk, never_seen)

    def _histories_chunk(
        self,
        records: np.ndarray,
        observed: Study,
        rows: np.ndarray,
        weights: np.ndarray,
        periods: Sequence[tuple[int, int]] = (),
    ) -> Chunk:
        """The chances of those rows of `observed`, and then of no capture in each period, for
        animals with these records' covariates."""
        classes = self.parts.classes
        copies = _Copies.in_every_class(records, classes.size)
        (tables, table_rows), rows = self._tables(copies), rows[copies.owner]

        def by_chain() -> Kernel:
            histories = self._histories(observed, rows)
            empty = histories.never_caught(periods)

            def kernel(
                weights: np.ndarray, values: list[Values], counts: list[np.ndarray]
            ) -> np.ndarray:
                chain = self._chain(self._tallies(values, counts, table_rows), histories)
                pairs = zip(weights.reshape(-1, len(rows)), [None, *empty], strict=True)
                log_chances = np.concatenate([chain.expect(*pair) for pair in pairs])
                chain.pass_counts_back()
                return log_chances

            return kernel

        def sampler(
            weights: np.ndarray, values: list[Values], counts: list[np.ndarray], random: Generator
        ) -> np.ndarray:
            animals, log_chances = repeated(weights), np.zeros(len(rows))
            tallies = self._tallies(values, counts, [each[animals] for each in table_rows])
            chain = self._chain(tallies, self._histories(observed, rows[animals]))
            log_chances[animals] = chain.draw(random)
            chain.pass_counts_back()
            return log_chances

        if self._has_one_plain_state:
            arrays = (observed.codes, observed.first, observed.last, observed.lost)
            kernel = one_state_kernel([array[rows] for array in arrays], table_rows)
        else:
            kernel = by_chain()
        chunk = Chunk(tables, kernel, weights, sampler)
        if classes.size == 1:
            return chunk
        return in_classes(chunk, classes.shares(self.blocks, records), weights)

    @property
    def _has_one_plain_state(self) -> bool:
        """Survival and recapture alone, given first capture."""
        axes = {block.name: self._axes(block) for block in self._chances}
        return self.parts.entry.is_capture and axes == {"phi": ("seen_now",), "p": ("seen_before",)}

    def _axes(self, block: Block) -> tuple[str, ...]:
        """Those that a copy still has, once its class is known."""
        names = tuple(axis.name for axis in block.parameter.axes)
        return names if self.parts.classes.positions(block.name) is None else names[:-1]

    def _tables(self, copies: _Copies) -> tuple[list[Table], list[np.ndarray]]:
        """Each probability's table, and each copy's row in it."""
        tables: list[Table] = []
        table_rows = []
        for block in self._chances:
            table, rows = block.table(copies.records)
            positions = self.parts.classes.positions(block.name)
            if positions is None:
                tables.append(table)
                table_rows.append(rows[copies.owner])
            else:
                tables.append(by_class := ByClass(table))
                table_rows.append(by_class.rows_of(rows[copies.owner], positions[copies.classes]))
        return tables, table_rows

    def _tallies(
        self, values: list[Values], counts: list[np.ndarray], rows: list[np.ndarray]
    ) -> Tallies:
        tallies = {}
        for at, block in enumerate(self._chances):
            axes, first_time = self._axes(block), int(block.parameter.timing is Timing.RECAPTURE)
            tallies[block.name] = Tally(values[at].table, counts[at], rows[at], axes, first_time)
        return tallies

    def _tallies_at(self, params: np.ndarray, copies: _Copies) -> Tallies:
        tables, rows = self._tables(copies)
        with np.errstate(all="ignore"):
            values = [table.values(params) for table in tables]
        counts = [table.no_counts(each) for table, each in zip(tables, values, strict=True)]
        return self._tallies(values, counts, rows)

    def _chain(self, tallies: Tallies, histories: Histories) -> Chain:
        chain = Chain(self.parts.state.hidden, histories, tallies)
        for part in self.parts:
            part.fill(chain)
        return chain

    def _histories(
        self, study: Study, records: np.ndarray, window: Window | None = None
    ) -> Histories:
        """A capture's event is its state's number. One in an unknown state comes after those."""
        codes, last = study.codes[records], study.last[records]
        events = codes.astype(np.int32) - 1
        events[codes == STATE_UNKNOWN] = len(study.states)
        events[codes == NOT_SAMPLED] = UNSAMPLED
        seen_before = np.zeros(codes.shape, np.uint8)
        seen_before[:, 1:] = events[:, :-1] >= 0
        recovered = np.full(len(codes), -1) if study.recovered is None else study.recovered[records]
        end = np.where(study.lost[records], last, study.n_occasions - 1)
        enters_from, enters_by = window or self.parts.entry.window(study, records)
        histories = Histories(
            events=events,
            flags=seen_before,
            enters_from=enters_from.astype(np.int32),
            enters_by=enters_by.astype(np.int32),
            last=np.where((events >= 0).any(axis=1), last, -1).astype(np.int32),
            end=np.where(recovered >= 0, recovered + 1, end).astype(np.int32),
            recovered=recovered.astype(np.int32),
            still=np.r_[study.intervals == 0, True].astype(np.uint8),
            remembers=np.zeros(study.n_occasions, bool),
            forgets=np.zeros(study.n_occasions, bool),
            detects_entry=not self.parts.entry.is_capture,
        )
        for observation in self.parts.observations:
            histories = observation.read(histories)
        return histories

    def _occupancy(
        self,
        params: np.ndarray,
        records: np.ndarray,
        mode: Mode,
        random: Generator,
        last: np.ndarray | None = None,
    ) -> np.ndarray:
        """(records, classes, occasions, hidden states): the chance of each, or one path."""
        classes = self.parts.classes
        copies = _Copies.in_every_class(records, classes.size)
        histories = self._histories(self.study, records)
        if last is not None:
            histories = histories.unobserved_after(last)
        chain = self._chain(self._tallies_at(params, copies), histories.take(copies.owner))
        occupancy, log_chances = chain.occupancy(mode, random)
        occupancy = occupancy.reshape(len(records), classes.size, *occupancy.shape[1:])
        if classes.size == 1:
            return occupancy
        shares = classes.shares(self.blocks, records).at(params)
        _, chances = posterior(log_chances.reshape(shares.shape), shares)
        if mode is not Mode.EXPECT:
            chosen = pick(chances, random) if mode is Mode.DRAW else chances.argmax(axis=1)
            chances = np.arange(classes.size) == chosen[:, None]
        return np.asarray(occupancy * chances[..., None, None])

    def _draw(
        self,
        params: np.ndarray,
        animals: np.ndarray,
        random: Generator,
        fate: Fate,
        window: Window | None = None,
    ) -> Drawn:
        parts, copies = self.parts, _Copies.in_every_class(animals, 1)
        if parts.classes.size > 1:
            shares = parts.classes.shares(self.blocks, animals).at(params)
            copies = copies._replace(classes=pick(fate.choice(shares), random))
        tallies = self._tallies_at(params, copies)
        chain = self._chain(tallies, self._histories(self.study, animals, window))
        lives = DrawnLives.draw(chain, random, parts.state.first_states(animals), fate)
        codes = parts.state.codes(lives.states)
        for observation in parts.observations:
            if not isinstance(fate, EvenFate):
                observation.check_simulation(chain)
            codes = observation.recorded(codes, lives.states, chain, random)
        codes = np.where(lives.seen, codes, NOT_SEEN).astype(np.int8)
        codes[self.study.codes[animals] == NOT_SAMPLED] = NOT_SAMPLED
        return Drawn(codes, lives.recovered)


def _joined(batches: list[Drawn]) -> Drawn:
    codes, recovered, _ = zip(*batches, strict=True)
    return Drawn(np.vstack(codes), np.concatenate(recovered))
