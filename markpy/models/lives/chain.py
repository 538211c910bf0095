"""Lives whose hidden state is discrete. The parts fill a chain, and classes surround it."""

from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np
import pandas as pd
from numpy.random import Generator

from markpy.data.study import Study
from markpy.engine.chain.chain import Chain
from markpy.engine.chain.fused import Fused, Traits
from markpy.engine.chain.histories import Histories
from markpy.engine.chain.one_state import one_state_kernel
from markpy.engine.chain.pieces import cut_evenly
from markpy.engine.classes import Copies, in_classes
from markpy.engine.likelihood import Chunk, Kernel, Likelihood, chunked
from markpy.engine.paths import Fate, Mode, repeated
from markpy.engine.possible import KernelHistories
from markpy.engine.sources import Points
from markpy.engine.tables.flat import FlatTable
from markpy.engine.tables.responses import Values
from markpy.models.blocks import Blocks
from markpy.models.lives.chances import ChanceTables, histories_of, read_by_kernel
from markpy.models.lives.composed import ComposedLives, Notebook
from markpy.models.lives.copies import NestedCopies, class_columns, state_columns
from markpy.models.parts.interfaces import Parts
from markpy.models.records import by_animal_and_time
from markpy.models.simulation import Drawn
from markpy.running.threads import in_parallel


class ChainLives(ComposedLives):
    def __init__(self, study: Study, parts: Parts, blocks: Blocks) -> None:
        super().__init__(study, parts, blocks)
        self._cells_per_record = (
            study.n_occasions * parts.state.hidden.size * self.copies_per_record()
        )

        def chunk(pooled: tuple[np.ndarray, np.ndarray]) -> Chunk:
            nest, periods = self.nest(pooled[0]), parts.entry.periods
            histories = self._histories_chunk(nest.points, study, nest.points.records, periods)
            return nest.likelihood_chunk(histories, pooled[1])

        chunks = in_parallel(chunk, [*self.pool.chunks(self._cells_per_record // self._pooling())])
        self.likelihood = Likelihood(chunks, parts.entry.constant, blocks.links)

    def live(
        self,
        params: np.ndarray,
        animals: Points,
        histories: Histories,
        random: Generator,
        fate: Fate,
    ) -> Drawn:
        chain = self._tables(animals).chain_at(histories, params)
        return self.followed(Notebook(chain, self.parts, random), animals, fate)

    def scores_of(self, records: np.ndarray, drawn: Study) -> KernelHistories:
        chunks = []
        for at in chunked(len(records), self._cells_per_record // self._pooling()):
            nest = self.nest(records[at], drawn, at)
            histories = self._histories_chunk(nest.points, drawn, at[nest.owner])
            chunks.append(nest.chances_chunk(histories, np.ones(len(at))))
        return KernelHistories(Likelihood(chunks, links=self.blocks.links))

    def stands_for(self, params: np.ndarray, animals: Points) -> np.ndarray:
        """For an animal with a blank, 1 / p* is averaged over the values, given its history."""
        by_batch = []
        for at in chunked(len(animals.records), self._cells_per_record):
            batch = animals.take(at)
            if batch.values:  # a simulation has drawn their blanks
                nest = NestedCopies(self.parts, self.blocks, batch)
            else:
                nest = self.nest(batch.records)
            log_chances, sizes = self._by_outer_copy(params, nest)
            outer = nest.outer._replace(log_weights=nest.outer.log_shares_at(params), shares=())
            log_chances += self._log_first_size(outer.points.records, sizes)
            chances = outer.followed(log_chances, Mode.EXPECT, np.random.default_rng(0))
            with np.errstate(invalid="ignore"):
                by_batch.append(
                    np.nan_to_num(outer.summed(chances, sizes), nan=np.inf, posinf=np.inf)
                )
        return np.vstack(by_batch)

    def presence(
        self, params: np.ndarray, records: np.ndarray, last: np.ndarray | None
    ) -> np.ndarray:
        copies, chances, occupancy = self._occupancy(
            params, records, Mode.EXPECT, np.random.default_rng(0), last
        )
        return copies.summed(chances, occupancy[:, self.study.session_starts])

    def paths(
        self, params: np.ndarray, records: np.ndarray, mode: Mode, random: Generator
    ) -> pd.DataFrame:
        hidden, histories = self.parts.state.hidden, histories_of(self.study, self.parts, records)
        copies, chances, occupancy = self._occupancy(params, records, mode, random)
        occasions = np.arange(self.study.n_occasions)
        known = occasions >= histories.enters_from[:, None]
        known &= (occasions <= histories.end[:, None]) | (histories.recovered >= 0)[:, None]
        by_name = copies.summed(chances, occupancy)[known] @ np.eye(len(hidden.names))[hidden.shown]
        alive, (row, occasion) = by_name.sum(axis=1).clip(max=1), np.nonzero(known)
        table = by_animal_and_time(self.study, records[row], occasion).assign(
            seen=self.study.seen[records][known],
            alive=alive if mode is Mode.EXPECT else alive > 0,
            **state_columns(hidden.names, by_name, mode),
        )
        classes = class_columns(self.parts.classes, copies, chances, mode)
        return pd.concat([table, classes.take(row).reset_index(drop=True)], axis=1)

    def why_impossible(self, record: int) -> str:
        return self.parts.state.why_impossible(record, self._chain_of(record))

    @cached_property
    def _traits(self) -> Traits:
        """What the chain is like, from which the engine picks its fast paths."""
        # Any axes of classes come first, and the kernel never sees them.
        axes = {
            b.name: [a.name for a in b.parameter.axes[-1:]] for b in read_by_kernel(self.blocks)
        }
        is_plain = axes == {"phi": ["seen_now"], "p": ["seen_before"]}
        if is_plain and self.study.intervals.all() and self.parts.entry.is_capture:
            return Traits.of_one_state()
        return Traits.of(self._chain_of(self.pool.examples[0]))

    def _pooling(self) -> int:
        """How many times larger a chunk can be, if its tables are shared and its kernel quick."""
        if self.parts.classes or any(design.individual for design in self.blocks.designs):
            return 1
        is_quick = self._traits.hides_nothing or self._traits.revealing.any()
        return min(8, self._cells_per_record) if is_quick else 1

    def _chain_of(self, record: int) -> Chain:
        """At the starting values, in the first of any classes."""
        example = self.nest(np.array([record])).points.take(np.zeros(1, int))
        histories = histories_of(self.study, self.parts, example.records)
        return self._tables(example).chain_at(histories, self.blocks.start)

    def _histories_chunk(
        self,
        points: Points,
        observed: Study,
        rows: np.ndarray,
        periods: Sequence[tuple[int, int]] = (),
    ) -> Chunk:
        """The chances of those rows of `observed`, and then of no capture in each period, for
        animals with these points' covariates and classes."""
        tables = self._tables(points)

        def sampler(
            weights: np.ndarray, values: list[Values], counts: list[np.ndarray], random: Generator
        ) -> np.ndarray:
            animals, log_chances = repeated(weights), np.zeros(len(rows))
            chain = tables.chain(
                histories_of(observed, self.parts, rows[animals]), values, counts, animals
            )
            log_chances[animals] = chain.draw(random)
            chain.pass_counts_back()
            return log_chances

        @cache
        def fast_path() -> Fused:
            histories = histories_of(observed, self.parts, rows)
            return Fused(tables.tables, tables.layouts, histories, self._traits, tables.filled)

        if self._traits.is_one_state:
            arrays = (observed.codes, observed.first, observed.last, observed.lost)
            kernel = one_state_kernel(
                [a[rows] for a in arrays], [layout.rows for layout in tables.layouts.values()]
            )
        else:
            kernel = self._kernel(tables, histories_of(observed, self.parts, rows), periods)
        is_fast = (
            self._traits.is_direct and not periods and all(map(FlatTable.suits, tables.tables))
        )
        return Chunk(
            tables.tables, kernel, np.ones(len(rows)), sampler, fast_path if is_fast else None
        )

    def _kernel(
        self, tables: ChanceTables, histories: Histories, periods: Sequence[tuple[int, int]]
    ) -> Kernel:
        """On distinct pieces of the histories where it can be, else on each whole."""
        empty = histories.never_caught(periods, self.parts.entry.arrives_late)

        def whole(
            weights: np.ndarray, values: list[Values], counts: list[np.ndarray]
        ) -> np.ndarray:
            chain = tables.chain(histories, values, counts)
            return chain.expect_all(weights, chain.passes(empty))

        if not self._traits.hides_nothing:
            return whole
        points = np.tile(np.arange(len(histories.end)), 1 + len(empty))
        rows = [layout.rows[points] for layout in tables.layouts.values()]
        pieces = cut_evenly(histories.followed_by(empty), rows)
        if pieces is None:
            return whole

        def in_pieces(
            weights: np.ndarray, values: list[Values], counts: list[np.ndarray]
        ) -> np.ndarray:
            chain = tables.chain(pieces.histories, values, counts, points[pieces.examples])
            return pieces.by_record(chain.expect_all(pieces.weights(weights), chain.passes([])))

        return in_pieces

    def _tables(self, points: Points) -> ChanceTables:
        return ChanceTables(self.parts, self.blocks, lambda _: points)

    def _by_outer_copy(
        self, params: np.ndarray, nest: NestedCopies
    ) -> tuple[np.ndarray, np.ndarray]:
        """ln P(history); and (copies, periods) 1 over the chance of any capture."""
        periods, count = self.parts.entry.periods, len(nest.outer.owner)
        histories = self._histories_chunk(nest.points, self.study, nest.points.records, periods)
        chunk = in_classes(histories, nest.inner, np.zeros((1 + len(periods)) * count))
        log_chances = Likelihood([chunk]).by_record(params).reshape(-1, count)
        with np.errstate(divide="ignore"):
            return log_chances[0], 1 / np.abs(np.expm1(log_chances[1:].T))

    def _log_first_size(self, records: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """What conditioning on capture in an animal's first period adds to its log-likelihood."""
        ends = [last for _, last in self.parts.entry.periods]
        first = sizes[np.arange(len(records)), np.searchsorted(ends, self.study.first[records])]
        return np.asarray(np.log(first.clip(max=1e300)))

    def _occupancy(
        self,
        params: np.ndarray,
        records: np.ndarray,
        mode: Mode,
        random: Generator,
        last: np.ndarray | None = None,
    ) -> tuple[Copies, np.ndarray, np.ndarray]:
        """The copies, their chances, and (copies, occasions, hidden states) the chance of each.
        For one path, all those chances are 0 or 1."""
        nest, histories = self.nest(records), histories_of(self.study, self.parts, records)
        if last is not None:
            histories = histories.unobserved_after(last)
        chain = self._tables(nest.points).chain_at(histories.take(nest.owner), params)
        occupancy, log_chances = chain.occupancy(mode, random)
        if not nest.outer.is_plain:
            sizes = self._by_outer_copy(params, nest)[1]
            log_chances += self._log_first_size(nest.outer.points.records, sizes)[nest.inner.owner]
        copies = nest.at(params)
        return copies, copies.followed(log_chances, mode, random), occupancy
