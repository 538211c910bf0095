"""What closed and robust-design models share: sessions within which nothing changes.

Both are one animal's Markov model, times powers of each session's chance of a capture, p*. That
comes from the same kernel, as the chance of an empty history.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import gammaln

from markpy.codes import NOT_SAMPLED
from markpy.data.study import Study
from markpy.engine.likelihood import Chunk, Likelihood
from markpy.errors import MarkpyError, listing
from markpy.formula.designs.variables import group_factor
from markpy.formula.parameter import Parameter, Timing
from markpy.formula.statements import Statement, Submodel
from markpy.inference.uncertainty.counting import KernelHistories
from markpy.models import possible, simulation
from markpy.models import records as pooling
from markpy.models.blocks import Block
from markpy.models.chain import MISSED, Histories, Slot
from markpy.models.discrete import DiscreteModel
from markpy.models.estimand import Estimand, by_differences
from markpy.models.unseen import population
from markpy.models.unseen.counts import (
    NO_EM,
    UnseenTable,
    in_poisson_form,
    never_seen,
    require_countable,
)
from markpy.models.unseen.sharing import Pair


class SessionModel(DiscreteModel):
    _pairs: list[Pair]
    _starts_at: np.ndarray  # each session's first occasion

    @property
    def _is_full(self) -> bool:
        return not self._options["conditional"]

    def _with_sessions(
        self, study: Study, statements: list[Statement], starts: np.ndarray
    ) -> Study:
        population.require_live_histories(study)
        if not isinstance(self._options["conditional"], bool):
            raise MarkpyError(
                f"conditional must be True or False, not {self._options['conditional']!r}."
            )
        if len(study.states) > 1 or study.unknown is not None:
            raise MarkpyError(
                f"These data have the states {listing(study.states)}. Fit them with POPAN."
            )
        self._starts_at = starts
        self._session_of = np.searchsorted(starts, np.arange(study.n_occasions), "right") - 1
        if not self._is_full:
            return study
        population.require_known_for_the_unseen(
            study, statements, "Pass conditional=True, for Huggins's form."
        )
        return population.with_never_seen(study)

    def _capture_pair(self, statements: list[Statement], *axes: Any) -> Pair:
        is_first = np.isin(np.arange(self._study.n_occasions), self._starts_at)
        return Pair.of(Parameter("p", Timing.OCCASION, axes=axes), "c", is_first, statements)

    def _for_blocks(self, statements: list[Statement]) -> list[Statement]:
        for pair in self._pairs:
            statements = pair.for_blocks(statements)
        return statements

    def _block(self, parameter: Parameter, submodel: Submodel, start: int = 0) -> Block:
        if parameter.name == "f0":
            require_countable(submodel)
        return super()._block(parameter, submodel, start)

    def _reported(self) -> Mapping[str, Block]:
        found = self._blocks
        for pair in self._pairs:
            found = {
                name: side
                for block in found.values()
                for name, side in pair.reported(block).items()
            }
        return found

    def _typical(self, parameter: Parameter) -> float:
        study = self._study
        if parameter.name == "f0":
            return max(float(self._seen_in_sessions().mean()) / 2, 1)
        if parameter.name in ("p", "c"):
            return float(
                np.clip(study.freq @ study.seen.mean(axis=1) / study.freq.sum(), 0.05, 0.5)
            )
        return super()._typical(parameter)

    def _in_sessions(self, records: np.ndarray | slice = slice(None)) -> np.ndarray:
        return np.maximum.reduceat(self._study.seen[records], self._starts_at, axis=1)

    def _seen_in_sessions(self) -> np.ndarray:
        return population.seen_by_group(self._study, self._in_sessions())

    def _histories_in(self, study: Study, records: np.ndarray) -> Histories:
        found = super()._histories_in(study, records)
        session, starts = self._session_of, self._starts_at
        caught = found.events >= 0
        before = caught.cumsum(axis=1) - caught
        is_last = np.r_[np.diff(session) > 0, True]
        entry = starts[session[found.enters_from]].astype(np.int32)
        return found._replace(
            flags=(before > before[:, starts[session]]).view(np.uint8),
            enters_from=entry,
            enters_by=entry,
            last=np.where(caught.any(axis=1), found.last, -1).astype(np.int32),
            still=np.r_[~is_last[:-1], True].view(np.uint8),
            remembers=~is_last,
            forgets=is_last,
            detects_entry=True,
        )

    def _empty_histories(self, histories: Histories) -> list[Histories]:
        """Per session: of animals like these that are there for it alone, and are never caught."""
        count, ends = len(histories.last), np.r_[self._starts_at[1:], len(self._session_of)] - 1
        never = histories._replace(
            events=np.minimum(histories.events, MISSED),
            flags=np.zeros_like(histories.flags),
            last=np.full(count, -1, np.int32),
        )
        bounds = (
            (np.full(count, start, np.int32), np.full(count, end, np.int32))
            for start, end in zip(self._starts_at, ends, strict=True)
        )
        return [
            never._replace(enters_from=start, enters_by=start, end=end) for start, end in bounds
        ]

    def _chunk(self, records: np.ndarray, weights: np.ndarray) -> Chunk:
        study = self._study
        tables, rows = zip(*(block.table(records) for block in self._chances.values()), strict=True)
        seen, is_real = self._in_sessions(records), study.freq[records] > 0
        powers = seen * float(self._is_full) - (seen & (seen.cumsum(axis=1) == 1))
        histories = self._histories(records)
        empty, ghosts = (
            self._empty_histories(histories),
            np.nonzero(np.broadcast_to(~is_real[:, None], seen.shape)),
        )
        extra = []
        if len(ghosts[0]):
            at = records[ghosts[0]], ghosts[1]
            counted = self._seen_in_sessions()[group_factor(study).codes[at[0]], at[1]]
            extra = [UnseenTable.of(self._blocks["f0"], at[0], self._starts_at[at[1]], counted)]

        def kernel(weights: np.ndarray, values: list[Any], counts: list[np.ndarray]) -> np.ndarray:
            slots = {
                name: Slot(v.table, c, r)
                for name, v, c, r in zip(self._chances, values, counts, rows, strict=False)
            }
            with self._wired(slots, histories) as (wiring, wired):
                loglike = np.where(is_real, wiring.run(wired, weights * is_real), 0)
                missed = np.transpose([wiring.run(each, np.zeros(len(weights))) for each in empty])
                missed = never_seen(missed, study.n_occasions)
                caught = np.where(powers != 0, -np.expm1(missed), 1)
                terms, copies = powers * np.log(caught), -powers * np.exp(missed) / caught
                if extra:
                    terms[ghosts] = values[-1].loglike(missed[ghosts])
                    copies[ghosts] = values[-1].copies(lambda: missed[ghosts])
                    counts[-1][:] = weights[ghosts[0]], missed[ghosts]
                for each, in_session in zip(empty, copies.T, strict=True):
                    wiring.run(each, weights * in_session)
            return np.asarray(loglike + terms.sum(axis=1))

        return Chunk([*tables, *extra], kernel, weights)

    def _caught_at_all(self, params: np.ndarray, records: np.ndarray) -> np.ndarray:
        """(records, sessions): p*."""
        histories, no_counts = self._histories(records), np.zeros(len(records))
        with self._wired(self._slots(params, records), histories) as (wiring, _):
            missed = [wiring.run(each, no_counts) for each in self._empty_histories(histories)]
        return -np.expm1(np.transpose(missed))

    def _possible_histories(self, size: int, random: np.random.Generator) -> KernelHistories:
        """Of animals that are first caught in a given session."""
        study, n_sessions = self._study, len(self._starts_at)
        if self._is_full:
            ghosts = np.flatnonzero(study.freq == 0)
            n_cells = len(ghosts) * n_sessions
            cells = np.arange(max(size, 20 * n_cells)) % n_cells
            records, sessions = ghosts[cells // n_sessions], cells % n_sessions
        else:
            examples = self._pool.examples
            records = possible.releases(
                study, self._designs, examples, study.first[examples], size, random
            )
            sessions = self._session_of[study.first[records]]
        start = self._starts_at[sessions].astype(np.int32)
        histories = self._histories(records)._replace(enters_from=start, enters_by=start)
        drawn = self._draw_evenly(records, histories, None, random)
        kept = np.flatnonzero(drawn.seen.any(axis=1) & (self._session_of[drawn.first] == sessions))
        likelihood = self._likelihood_of(records[kept], drawn.take(kept))
        if self._is_full:
            return KernelHistories(likelihood, partial(self._unseen().size_score, cells[kept]))
        return KernelHistories(likelihood, alike=records[kept])

    def _poisson_form(self, likelihood: Likelihood) -> Likelihood | None:
        return in_poisson_form(likelihood) if self._is_full else None

    def _unseen(self) -> UnseenTable:
        """f0, by group and then by session."""
        ghosts, starts = np.flatnonzero(self._study.freq == 0), self._starts_at
        cells = ghosts.repeat(len(starts)), np.tile(starts, len(ghosts))
        return UnseenTable.of(self._blocks["f0"], *cells, self._seen_in_sessions().ravel())

    def _unsampled(self) -> np.ndarray:
        """By group and then by session: whether no animal could have been caught."""
        objective, examples = self._compiled.objective, self._pool.examples
        n_sessions, group = len(self._starts_at), group_factor(self._study).codes
        could_be_caught = np.zeros((group.max() + 1, n_sessions), bool)
        chances = self._caught_at_all(objective.params(objective.centre), examples)
        for session in np.flatnonzero((self._seen_in_sessions() == 0).any(axis=0)):
            catchable = (chances[:, session] > 1e-12)[self._pool.kind] & self._at_large(
                int(session)
            )
            could_be_caught[:, session] = np.bincount(group, catchable) > 0
        return np.asarray(~could_be_caught & (self._seen_in_sessions() == 0)).ravel()

    def _at_large(self, session: int) -> np.ndarray:
        """Per record: it was not yet removed, so its history says whether anyone looked."""
        study = self._study
        return np.asarray(~study.lost | (self._session_of[study.last] > session))

    def _population(self) -> Estimand:
        return self._abundance()

    def _why_unbounded(self, name: str) -> str:
        design = self._blocks["p"].design
        if "mixture" in design.variables:
            return (
                "The p of one class runs to 0, and that class can then hold any number of animals "
                "that were never seen. Try fewer classes, or more occasions."
            )
        if "c" in self._blocks or "c" in design.variables:
            return (
                "Recaptures have a probability of their own, so only a decline in first captures "
                "can show how many are left, and these do not decline."
            )
        return "There is no recapture to show what share of the animals was caught."

    def _derived(self) -> Mapping[str, Callable[[], Estimand]]:
        return {"abundance": self._abundance}

    def _abundance(self) -> Estimand:
        study, starts, seen = self._study, self._starts_at, self._seen_in_sessions().ravel()
        cells = population.cells_of(
            study, **{"session": [study.times[at] for at in starts]} if len(starts) > 1 else {}
        )
        basis = self._compiled.objective.basis
        if self._is_full:
            f0 = self._unseen().f0
            unseen = by_differences("abundance", cells, f0, basis, "count")
            return replace(
                unseen,
                value=lambda at: seen + unseen.value(at),
                least=seen,
                unsampled=self._unsampled(),
            )
        record, session = np.nonzero(self._in_sessions())
        examples, kind = self._pool.examples, self._pool.kind[record]
        cell = group_factor(study).codes[record] * len(starts) + session

        def total(each: Callable[[np.ndarray], np.ndarray]) -> Callable[[np.ndarray], np.ndarray]:
            return lambda at: np.bincount(
                cell,
                study.freq[record] * each(self._caught_at_all(at, examples)[kind, session]),
                len(seen),
            )

        found = by_differences("abundance", cells, total(np.reciprocal), basis, "count")
        variance = total(lambda caught: (1 - caught) / caught**2)
        return replace(found, least=seen, own_variance=variance, unsampled=self._unsampled())

    def _simulate(self, params: np.ndarray, random: np.random.Generator) -> Study:
        """Each animal stands for 1 / p* that were there in its first session."""
        study, session = self._study, self._session_of[self._study.first]
        if self._is_full and len(self._starts_at) == 1:
            sizes = np.zeros(study.n_records)
            sizes[study.freq == 0] = self._abundance().value(params).round()
        else:
            real = np.flatnonzero(study.freq)
            sizes = (
                study.freq[real]
                / self._caught_at_all(params, real)[np.arange(len(real)), session[real]]
            )
            for design in self._designs:
                design.require_values_until_the_end()
        animals = simulation.population(sizes, study.n_occasions, random)
        codes = simulation.in_batches(lambda some: self._draw(params, some, random)[0], animals)
        on_time = ((codes > 0) & (self._session_of == session[animals, None])).any(axis=1)
        codes = np.where(on_time[:, None] | (codes == NOT_SAMPLED), codes, 0).astype(np.int8)
        return simulation.those_seen(study, animals, codes, random)[0]

    def _why_no_em(self) -> str:
        return NO_EM if self._is_full else "a conditional likelihood"

    def _can_resample(self) -> bool:
        return False

    def _saturated(self) -> float:
        if len(self._starts_at) > 1:
            return np.nan
        shares = pooling.saturated_neg2lnl(self._study, self._designs, False, by_cohort=False)
        return float(shares - 2 * self._is_full * gammaln(self._seen_in_sessions() + 1).sum())

    def _describes(self) -> Mapping[str, str]:
        kind = f"{self._family} {self._is_full} {self._starts_at.tolist()}"
        return {**population.describes(self._study, kind, self._is_full), **super()._describes()}
