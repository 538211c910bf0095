"""Animals are there from the start of a session, within which none arrives, leaves or dies.

With p* a session's chance of any capture, an animal contributes P(history) / p* of its first
session (Huggins 1989). The full likelihood multiplies that by p* for each session in which it was
caught, and by N! / f0! x (1 - p*)^f0 for each group and session (Otis et al. 1978; Kendall, Nichols
and Hines 1997).
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy.special import gammaln

from markpy.data.study import Study
from markpy.engine.never_seen import NeverSeen, UnseenTable
from markpy.engine.possible import KernelHistories
from markpy.engine.sources import Points
from markpy.errors import MarkpyError, listing
from markpy.formula.designs.variables import group_factor
from markpy.formula.parameter import Parameter, Timing
from markpy.formula.statements import Formula
from markpy.models import possible, simulation
from markpy.models.blocks import Block, Blocks
from markpy.models.estimand import Estimand, by_differences
from markpy.models.parts.entry import population
from markpy.models.parts.interfaces import Entry, Lives, Window
from markpy.models.parts.timing import Sessions, from_the_start
from markpy.models.process import Derived
from markpy.models.records import captures, splits_groups

# What the chance of no capture in a session does not depend on.
_OF_THE_MARKED = ("phi", "gammaprime", "gammadoubleprime", "distribution", "variance")


class ClosedSessions(Entry):
    """With `is_full`, `study` has a never-seen record for each group."""

    def __init__(self, study: Study, sessions: Sessions, is_full: bool) -> None:
        self.study, self.sessions, self.estimates_size = study, sessions, is_full
        self.periods, self.is_closed = sessions.bounds, len(sessions.starts) == 1
        self.why_no_em = population.NO_EM if is_full else "a conditional likelihood"
        self.is_seen = np.maximum.reduceat(study.seen, sessions.starts, axis=1)  # by session
        self.seen = population.seen_by_group(study, self.is_seen)
        n_trials = float(study.freq.sum() * study.n_occasions)
        self.n_effective = n_trials if self.is_closed else captures(study)

    def parameters(self) -> list[Parameter]:
        if not self.estimates_size:
            return []
        f0 = population.unseen_parameter("f0", self.seen)
        if self.is_closed:
            return [f0]
        return [from_the_start(replace(f0, timing=Timing.SESSION, default="session"), self.study)]

    def check(self, block: Block) -> None:
        if block.name == "f0":
            population.require_countable(block.design.submodel)

    def window(self, study: Study, records: np.ndarray) -> Window:
        start = self.sessions.starts[self.sessions.of_occasion[study.first[records]]]
        return start, start

    def never_seen(self, blocks: Blocks, records: np.ndarray) -> NeverSeen:
        is_seen, is_real = self.is_seen[records], self.study.freq[records] > 0
        session, unseen = np.nonzero(np.tile(~is_real, (len(self.periods), 1)))
        f0 = self._unseen(blocks, records[unseen], session) if len(unseen) else None
        return NeverSeen.in_sessions(
            is_seen, is_real, self.estimates_size, f0, self.study.n_occasions
        )

    def saturated(self, blocks: Blocks) -> float:
        if not self.is_closed:
            return np.nan
        shares = population.saturated_shares(self.study, blocks)
        return float(shares - 2 * gammaln(self.seen + 1).sum()) if self.estimates_size else shares

    def describes(self) -> dict[str, str]:
        kind = f"closed {self.estimates_size} {self.periods}"
        return population.describes(self.study, kind, self.estimates_size)

    def simulate(self, lives: Lives, params: np.ndarray, random: Generator) -> Study:
        """Each animal stands for 1 / p* that were there in its first session."""
        study, session_of = self.study, self.sessions.of_occasion
        session = session_of[study.first]
        if self.estimates_size and self.is_closed:
            kinds = Points(np.flatnonzero(study.freq == 0))
            sizes = self.size(lives).value(params).round()
        else:
            kinds, freq = lives.marked(params, random)
            by_session = lives.stands_for(params, kinds)
            sizes = freq * by_session[np.arange(len(freq)), session[kinds.records]]
            for design in lives.blocks.designs:
                design.require_values_until_the_end()
        animals = kinds.take(simulation.population(sizes, study.n_occasions, random))
        drawn = lives.draw(params, animals, random)
        # One that is missed in its own session is already among those of a later one.
        on_time = (drawn.seen & (session_of == session[animals.records, None])).any(axis=1)
        return simulation.those_seen(study, animals.records[on_time], drawn.take(on_time), random)

    def possible_histories(self, lives: Lives, size: int, random: Generator) -> KernelHistories:
        """Of animals that are first caught in a given session."""
        study, designs, session_of = self.study, lives.blocks.designs, self.sessions.of_occasion
        group, records, sessions = group_factor(study).codes, np.zeros(0, int), np.zeros(0, int)
        if self.estimates_size:
            cells = np.arange(max(size, 20 * self.seen.size)) % self.seen.size
            records, sessions = (each[cells] for each in self._cells())
        if not self.estimates_size or any(splits_groups(d, group) for d in designs):
            examples = lives.pool.examples[study.freq[lives.pool.examples] > 0]
            marked = possible.releases(
                study, designs, examples, study.first[examples], size, random
            )
            records = np.r_[records, marked]
            sessions = np.r_[sessions, session_of[study.first[marked]]]
        cells = group[records] * len(self.periods) + sessions
        start = self.sessions.starts[sessions]
        lived = lives.draw_possible(records, random, (start, start))
        drawn = possible.as_study(study, designs, records, lived)
        kept = np.flatnonzero(drawn.seen.any(axis=1) & (session_of[drawn.first] == sessions))
        histories = lives.scores_of(records[kept], drawn.take(kept))
        if not self.estimates_size:
            return replace(histories, alike=records[kept])
        size_score = self._unseen(lives.blocks, *self._cells()).size_score
        return replace(histories, size_score=partial(size_score, cells[kept]))

    def derived(self, lives: Lives) -> Derived:
        return {"abundance": partial(self.size, lives)}

    def size(self, lives: Lives) -> Estimand:
        """M + f0; or, given capture, the sum of 1 / p* (Horvitz and Thompson 1952)."""
        study, seen, basis = self.study, self.seen.ravel(), lives.blocks.basis
        starts = [study.times[t] for t in self.sessions.starts]
        times = {} if self.is_closed else {"session": starts}
        cells = population.cells_of(study, **times)
        if self.estimates_size:
            f0 = self._unseen(lives.blocks, *self._cells()).f0
            unseen = by_differences("abundance", cells, f0, basis, "count")
            abundance = replace(unseen, value=lambda at: seen + unseen.value(at))
        else:
            total = partial(self._sum_over_the_seen, lives, lambda size: size)
            variance = partial(self._sum_over_the_seen, lives, lambda size: size * (size - 1))
            abundance = by_differences("abundance", cells, total, basis, "count")
            abundance = replace(abundance, own_variance=variance)
        return replace(abundance, least=seen, unsampled=self._unsampled(lives))

    def why_unbounded(self, name: str, blocks: Blocks) -> str:
        return "There is no recapture to show what share of the animals was caught."

    def _sum_over_the_seen(
        self, lives: Lives, term: Callable[[np.ndarray], np.ndarray], params: np.ndarray
    ) -> np.ndarray:
        """The sum over the animals seen of a `term` in 1 / p*, by group and then by session."""
        record, session = np.nonzero(self.is_seen)
        by_kind = lives.stands_for(params, Points(lives.pool.examples))
        sizes = by_kind[lives.pool.kind[record], session]
        cell = group_factor(self.study).codes[record] * len(self.periods) + session
        return np.bincount(cell, self.study.freq[record] * term(sizes), self.seen.size)

    def _unsampled(self, lives: Lives) -> np.ndarray:
        """By group and then by session: whether no animal could have been caught."""
        study, pool = self.study, lives.pool
        is_catchable = lives.stands_for(lives.blocks.start, Points(pool.examples))[pool.kind] < 1e12
        # After a loss, a history no longer says whether anyone looked.
        last_session = self.sessions.of_occasion[study.last, None]
        is_catchable &= ~study.lost[:, None] | (last_session > np.arange(len(self.periods)))
        was_sampled = self.seen > 0
        np.logical_or.at(was_sampled, group_factor(study).codes, is_catchable)
        return np.asarray(~was_sampled.ravel())

    def _cells(self) -> tuple[np.ndarray, np.ndarray]:
        """Each group's never-seen record, with each session."""
        records, n_sessions = np.flatnonzero(self.study.freq == 0), len(self.periods)
        return records.repeat(n_sessions), np.tile(np.arange(n_sessions), len(records))

    def _unseen(self, blocks: Blocks, records: np.ndarray, sessions: np.ndarray) -> UnseenTable:
        seen = self.seen[group_factor(self.study).codes[records], sessions]
        return population.unseen_table(blocks["f0"], records, self.sessions.starts[sessions], seen)


def with_closed_sessions(study: Study, formula: Formula, conditional: bool) -> Study:
    """With never-seen records unless it is conditional. What cannot be closed is refused."""
    population.require_live_histories(study)
    if not isinstance(conditional, bool):
        raise MarkpyError(f"conditional must be True or False, not {conditional!r}.")
    if study.has_states:
        raise MarkpyError(
            f"These data have the states {listing(study.states)}. Fit them with POPAN."
        )
    if conditional:
        return study
    of_the_marked = [s for s in formula if s.target.kind in _OF_THE_MARKED]
    others = [s for s in formula if s not in of_the_marked]
    population.require_known_for_the_unseen(
        study, others, "Pass conditional=True, for Huggins's form."
    )
    unread = (
        population.column_behind(study, node) for s in of_the_marked for node in s.variables()
    )
    return population.with_unseen_records(study, list(filter(None, unread)))
