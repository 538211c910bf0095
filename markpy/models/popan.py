"""POPAN: an open population with births, and with states or a drifting covariate if it has them."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
from scipy.special import gammaln

from markpy.codes import NOT_SAMPLED
from markpy.data.encounters import Encounters, study_of
from markpy.data.names import formula_name
from markpy.data.study import Study, Varying
from markpy.engine.likelihood import Chunk, Likelihood
from markpy.engine.paths import Mode
from markpy.engine.walk.quadrature import Quadrature
from markpy.engine.walk.tables import WalkTables
from markpy.engine.walk.visits import Lifelines, Visits
from markpy.errors import MarkpyError, known_options, warn
from markpy.formula.designs.design import Points
from markpy.formula.designs.variables import group_factor, sessions
from markpy.formula.expressions.values import Column, from_pandas
from markpy.formula.parameter import Axis, Parameter, Timing
from markpy.formula.statements import Statement, Submodel, read_statements
from markpy.inference.uncertainty.counting import KernelHistories
from markpy.models import records as pooling
from markpy.models import simulation
from markpy.models.base import Model
from markpy.models.blocks import Block
from markpy.models.chain import Histories, Lookup, Wiring
from markpy.models.cjs import P
from markpy.models.discrete import Slots
from markpy.models.drifting import covariate as drifting
from markpy.models.drifting import possible as possible_walks
from markpy.models.drifting.base import DriftingModel, Part
from markpy.models.drifting.simulation import draw_lives
from markpy.models.estimand import Estimand
from markpy.models.strata import StrataModel, with_states
from markpy.models.unseen import demography, population
from markpy.models.unseen.counts import (
    NO_EM,
    Total,
    UnseenTable,
    in_poisson_form,
    never_seen,
    require_countable,
)


class POPAN(Model):
    """Survival `phi`, capture `p`, entry `pent`, and the number `N` that were ever there.

    With states it has those of `ArnasonSchwarz` too, with `pi` for the state on entry. With a
    drifting covariate it has those of `Drift`, with `initial` for the value on entry.

    Parameters
    ----------
    formula : such as "phi ~ 1, p ~ 1, pent ~ time"
    data : from `markpy.read`. Occasions may be nested in sessions, by intervals of 0.
    states, reference : as in `ArnasonSchwarz`
    covariate, rounding, limit : as in `Drift`
    """

    _family = "POPAN"

    def __new__(cls, formula: str, data: Encounters, **options: Any) -> "POPAN":
        statements = read_statements(formula)
        drifts = drifting.is_asked_for(study_of(data), statements, options)
        return super().__new__(_Drifting if drifts else _Discrete)

    @known_options
    def __init__(
        self,
        formula: str,
        data: Encounters,
        *,
        states: Any = None,
        reference: Any = None,
        covariate: str | None = None,
        rounding: float | None = None,
        limit: Any = None,
    ) -> None:
        super().__init__(
            formula,
            data,
            states=states,
            reference=reference,
            covariate=covariate,
            rounding=rounding,
            limit=limit,
        )

    @abstractmethod
    def _presence(
        self, params: np.ndarray, records: np.ndarray, last: np.ndarray | None
    ) -> np.ndarray:
        """(records, sessions, states): the chance of being there, if nobody looked after `last`."""

    def _number_present(self, params: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(groups, sessions, states), given how many of each pooled record each group has."""
        return np.tensordot(weights, self._presence(params, self._pool.examples, None), 1)

    def _completed(self, study: Study, statements: list[Statement]) -> Study:
        population.require_live_histories(study)
        if not study.intervals.any():
            raise MarkpyError(
                "These data have one session, so nothing arrives or dies. Fit Closed."
            )
        for node in (
            n for s in statements for n in s.variables() if n.value in ("seen_now", "prevstratum")
        ):
            raise node.error(f"POPAN cannot use {node}. ArnasonSchwarz and CJS can.")
        way_out = (
            "If it is measured on each capture, read it so, and add initial({}) ~ 1. Else fit CJS."
        )
        population.require_known_for_the_unseen(study, statements, way_out)
        p_is_known = any(s.target.name == "p" and not (s.terms or s.conditions) for s in statements)
        if (study.first == study.last).all() and not p_is_known:
            self._notes.append(
                "There is no recapture, so nothing shows what share of the animals was caught, or "
                "how many survived. These data cannot give an abundance."
            )
            warn(self._notes[-1])
        return population.with_never_seen(study)

    def _with_entry(self, phi: Parameter, p: Parameter, *others: Parameter) -> list[Parameter]:
        study = self._study
        starts, times = study.session_starts, sessions(study, study.session_starts)
        variables: dict[str, Column] = {
            "time": times,
            "Time": study.elapsed[starts] - study.elapsed[starts[1]],
        }
        variables |= {"occasion": starts + 1.0} | (
            {} if study.intervals.all() else {"session": times}
        )
        variables |= {
            formula_name(n): from_pandas(column.iloc[starts]) for n, column in study.by_time.items()
        }
        pent = Parameter(
            "pent", Timing.ONCE, link="mlogit", axes=(Axis("time", variables, True, True),)
        )
        pent = replace(pent, reference=pent.along(-1, starts == 0), lists_reference=False)
        total = Parameter("N", Timing.ONCE, link="log", is_probability=False)
        phi, p, *rest = (population.from_the_start(found, study) for found in (phi, p, *others))
        return [phi, p, pent, total, *rest]

    def _block(self, parameter: Parameter, submodel: Submodel, start: int = 0) -> Block:
        if parameter.name == "N":
            require_countable(submodel)
        return super()._block(parameter, submodel, start)

    def _reported(self) -> Mapping[str, Block]:
        total = self._blocks["N"]
        return self._blocks | {"N": Total("N", total.design, total.response, total.coefficients)}

    def _typical(self, parameter: Parameter) -> float:
        if parameter.name == "N":
            return max(float(self._seen().mean()) / 2, 1)
        return 0.25 if parameter.name == "pent" else super()._typical(parameter)

    def _seen(self) -> np.ndarray:
        return population.seen_by_group(self._study, np.ones((self._study.n_records, 1))).ravel()

    def _with_the_unseen(self, chunk: Chunk, records: np.ndarray) -> Chunk:
        at = np.flatnonzero(self._study.freq[records] == 0)
        if not len(at):
            return chunk
        seen = self._seen()[group_factor(self._study).codes[records[at]]]
        table = UnseenTable.of(self._blocks["N"], records[at], 0 * at, seen)
        n_occasions = self._study.n_occasions

        def kernel(weights: np.ndarray, values: list[Any], counts: list[np.ndarray]) -> np.ndarray:
            def run(copies: np.ndarray) -> np.ndarray:
                return chunk.kernel(copies, values[:-1], counts[:-1])

            unseen, copies = values[-1], weights.copy()
            copies[at] *= unseen.copies(lambda: never_seen(run(0 * weights)[at], n_occasions))
            loglike = run(copies)
            missed = never_seen(loglike[at], n_occasions)
            counts[-1][:] = weights[at], missed
            loglike[at] = unseen.loglike(missed)
            return loglike

        return Chunk([*chunk.tables, table], kernel, chunk.weights)

    def _constant(self) -> float:
        study = self._study
        firsts = population.seen_by_group(
            study, study.first[:, None] == np.arange(study.n_occasions)
        )
        return -float(gammaln(firsts + 1).sum())

    def _sizes(self, params: np.ndarray) -> np.ndarray:
        """N, by group."""
        return self._seen() + self._unseen.f0(params)

    @cached_property
    def _unseen(self) -> UnseenTable:
        ghosts = np.flatnonzero(self._study.freq == 0)
        return UnseenTable.of(self._blocks["N"], ghosts, 0 * ghosts, self._seen())

    def _arrivals(self, size: int) -> np.ndarray:
        """About `size` animals, as copies of each group's never-seen record."""
        ghosts = np.flatnonzero(self._study.freq == 0)
        return ghosts.repeat(max(size // len(ghosts), 50))

    def _size_score(self, records: np.ndarray) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        return partial(self._unseen.size_score, group_factor(self._study).codes[records])

    def _poisson_form(self, likelihood: Likelihood) -> Likelihood:
        return in_poisson_form(likelihood)

    def _population(self) -> Estimand:
        return demography.estimand(self, "superpopulation")

    def _why_unbounded(self, name: str) -> str:
        if name == "lifetime":
            return "Survival is 1, so no animal dies."
        return "There are too few recaptures to show what share of the animals was caught."

    def _everyone(self, params: np.ndarray, random: np.random.Generator) -> np.ndarray:
        sizes = np.zeros(self._study.n_records)
        sizes[self._study.freq == 0] = self._sizes(params).round()
        return simulation.population(sizes, self._study.n_occasions, random)

    def _entry_chances(self, params: np.ndarray, records: np.ndarray) -> np.ndarray:
        table, rows = self._blocks["pent"].table(records)
        with np.errstate(all="ignore"):
            return table.values(params).table[rows, 0]

    def _derived(self) -> Mapping[str, Callable[[], Estimand]]:
        names = [
            n for n in demography.NAMES if n != "total_abundance" or len(self._study.states) > 1
        ]
        return {name: partial(demography.estimand, self, name) for name in names}

    def _n_effective(self) -> float:
        return pooling.captures(self._study)

    def _why_no_em(self) -> str:
        return NO_EM

    def _can_resample(self) -> bool:
        return False

    def _saturated(self) -> float:
        if self._study.drifting:
            return np.nan
        shares = pooling.saturated_neg2lnl(self._study, self._designs, False, by_cohort=False)
        return float(shares - 2 * (gammaln(self._seen() + 1).sum() + self._constant()))

    def _describes(self) -> Mapping[str, str]:
        return {**population.describes(self._study, "POPAN", True), **super()._describes()}


class _Discrete(POPAN, StrataModel):
    _start_timing = Timing.SESSION

    def _prepare(self, study: Study, statements: list[Statement]) -> Study:
        return self._completed(with_states(study, self._options["states"]), statements)

    def _parameters(self, statements: list[Statement]) -> list[Parameter]:
        return self._with_entry(
            *self._strata_parameters(statements, replace(P, timing=Timing.OCCASION))
        )

    def _histories_in(self, study: Study, records: np.ndarray) -> Histories:
        found, is_real = super()._histories_in(study, records), study.freq[records] > 0
        return found._replace(
            enters_from=0 * found.last,
            enters_by=np.where(is_real, found.enters_by, found.end),
            last=np.where(is_real, found.last, -1).astype(np.int32),
            detects_entry=True,
        )

    @contextmanager
    def _wired(self, slots: Slots, histories: Histories) -> Iterator[tuple[Wiring, Histories]]:
        pent, starts = slots["pent"], self._study.session_starts
        by_occasion, counts = np.zeros((2, len(pent.values), self._study.n_occasions, 1))
        by_occasion[:, starts, 0] = pent.values[:, 0]
        anywhere = np.zeros((2, self._hidden.size), np.int32)
        with super()._wired(slots, histories) as (wiring, wired):
            wiring.starts += (Lookup(by_occasion, counts.reshape(-1), pent.rows, anywhere, 0),)
            yield wiring, wired
        pent.counts[:, 0] += counts[:, starts, 0]

    def _chunk(self, records: np.ndarray, weights: np.ndarray) -> Chunk:
        return self._with_the_unseen(super()._chunk(records, weights), records)

    def _possible_histories(self, size: int, random: np.random.Generator) -> KernelHistories:
        records = self._arrivals(size)
        drawn = self._draw_evenly(records, self._histories(records), None, random)
        seen = np.flatnonzero(drawn.seen.any(axis=1))
        likelihood = self._likelihood_of(records[seen], drawn.take(seen))
        return KernelHistories(likelihood, self._size_score(records[seen]))

    def _presence(
        self, params: np.ndarray, records: np.ndarray, last: np.ndarray | None
    ) -> np.ndarray:
        histories = self._histories(records)
        histories = histories if last is None else histories.unobserved_after(last)
        with self._wired(self._slots(params, records), histories) as (wiring, wired):
            return wiring.occupancy(wired, Mode.EXPECT, np.random.default_rng(0))[
                :, self._study.session_starts
            ]

    def _simulate(self, params: np.ndarray, random: np.random.Generator) -> Study:
        animals = self._everyone(params, random)
        codes = simulation.in_batches(lambda some: self._draw(params, some, random)[0], animals)
        return simulation.those_seen(self._study, animals, codes, random)[0]


class _Drifting(POPAN, DriftingModel):
    def _prepare(self, study: Study, statements: list[Statement]) -> Study:
        if self._options["states"] is not None or self._options["reference"] is not None:
            raise MarkpyError("A model can have states or a drifting covariate, not both.")
        column = drifting.Covariate.choose(study, statements, self._options["covariate"])
        return self._with_covariate(
            self._completed(replace(study, drifting=column), statements), column, statements
        )

    def _parameters(self, statements: list[Statement]) -> list[Parameter]:
        phi = Parameter("phi", Timing.SPAN, per_unit_time=True)
        return self._with_entry(
            phi, P, *self._walk_parameters(statements, Timing.SPAN, Timing.OCCASION, True)
        )

    def _lifelines(self, animals: np.ndarray) -> Lifelines:
        study = self._study
        latest = study.session_of[np.where(study.freq[animals] > 0, study.first[animals], -1)]
        seen = (study.codes[animals], self._covariate.values[animals], study.lost[animals])
        return Lifelines(animals, self._kinds[animals], *seen, 0 * latest, latest, True)

    def _chunk_on(self, quadrature: Quadrature, part: Part) -> Chunk:
        return self._with_the_unseen(super()._chunk_on(quadrature, part), part.records)

    def _possible_histories(self, size: int, random: np.random.Generator) -> KernelHistories:
        objective, records = self._compiled.objective, self._arrivals(size // possible_walks.COST)
        can_enter = self._entry_chances(objective.params(objective.centre), records) > 0
        entry = self._study.session_starts[simulation.pick(1.0 * can_enter, random)]
        histories, seen = possible_walks.of_arrivals(self, records, entry, random)
        return replace(histories, size_score=self._size_score(seen))

    def _presence(
        self, params: np.ndarray, records: np.ndarray, last: np.ndarray | None
    ) -> np.ndarray:
        asked = tuple(records.tolist()), None if last is None else tuple(last.tolist())
        walk_tables, study = self._watched(*asked, self._quadrature(params, 0)), self._study
        visits = walk_tables.visits
        present = walk_tables.at(params).walk.expect(np.ones(len(records)))[1]
        found = np.zeros((len(records), len(study.session_starts), 1))
        found[visits.animal, visits.session, 0] = np.add.reduceat(
            present, walk_tables.nodes.begin[:-1]
        )
        return found

    def _number_present(self, params: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Far faster than animal by animal, since animals then share their grids."""
        walk_tables = self._watched(
            tuple(self._pool.examples.tolist()), None, self._quadrature(params, 0), True
        )
        walk, session = (
            walk_tables.at(params).walk,
            walk_tables.visits.session[walk_tables.nodes.station],
        )
        return np.array([np.bincount(session, walk.expect(each)[1]) for each in weights])[..., None]

    @cached_property
    def _watched(self) -> Callable[..., WalkTables]:
        """Kept between calls, since errors and posteriors ask at many nearby coefficients."""

        @lru_cache(4)
        def walk_tables(
            records: tuple[int, ...],
            last: tuple[int, ...] | None,
            quadrature: Quadrature,
            shared: bool = False,
        ) -> WalkTables:
            lives = self._lifelines(np.array(records))
            lives = lives if shared else lives._replace(kinds=np.arange(len(records)))
            if last is not None:
                later = np.arange(self._study.n_occasions) > np.array(last)[:, None]
                lives = lives._replace(
                    codes=np.where(later, NOT_SAMPLED, lives.codes), lost=lives.lost & False
                )
            return self._walk_tables(Visits.of(self._study, lives), quadrature)

        return walk_tables

    def _simulate(self, params: np.ndarray, random: np.random.Generator) -> Study:
        study, covariate, animals = self._study, self._covariate, self._everyone(params, random)
        entry = study.session_starts[simulation.pick(self._entry_chances(params, animals), random)]
        points = Points(animals, entry, 0 * entry, 0.0 * entry)
        mean, variance = (
            self._blocks[n].linear_at(points)(params) for n in ("initial", "initial_variance")
        )
        first = random.normal(mean, np.sqrt(variance))
        codes, values = draw_lives(
            study, covariate, self._blocks, params, animals, entry, first, random, True
        )
        drawn, seen = simulation.those_seen(study, animals, codes, random)
        measured = Varying(np.where(drawn.seen, values[seen], np.nan))
        return replace(drawn, varying={**drawn.varying, covariate.column: measured}, drifting=None)
