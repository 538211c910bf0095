"""Each of N animals enters once, unseen, with the chances `pent` (Schwarz and Arnason 1996).

    L = N! / f0! x P(never seen)^f0 x product of P(history) / product of u!

for each group, where u counts the first captures on each occasion.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy.special import gammaln

from markpy.data.names import formula_name
from markpy.data.study import Study
from markpy.engine.chain.chain import Chain
from markpy.engine.chain.entries import enter_by_shares
from markpy.engine.never_seen import NeverSeen, UnseenTable
from markpy.engine.possible import KernelHistories
from markpy.engine.sources import Points
from markpy.errors import MarkpyError, warn
from markpy.formula.designs.variables import group_factor, sessions
from markpy.formula.parameter import Axis, Parameter, Timing
from markpy.formula.statements import Formula
from markpy.language.values import Column, from_pandas
from markpy.models import possible, simulation
from markpy.models.blocks import Block, Blocks
from markpy.models.estimand import Estimand
from markpy.models.parts.entry import demography, population
from markpy.models.parts.interfaces import Entry, Lives, Window
from markpy.models.process import Derived
from markpy.models.records import captures


class Births(Entry):
    """`study` has a never-seen record for each group."""

    estimates_size = True
    why_no_em = population.NO_EM

    def __init__(self, study: Study, formula: Formula) -> None:
        self.study, self.n_effective = study, captures(study)
        self.never_seen_records = np.flatnonzero(study.freq == 0)
        self.seen = population.seen_by_group(study, np.ones((study.n_records, 1))).ravel()
        is_first = study.first[:, None] == np.arange(study.n_occasions)
        self.constant = -float(gammaln(population.seen_by_group(study, is_first) + 1).sum())
        p_is_known = any(not (s.terms or s.conditions) for s in formula.about("p"))
        if (study.first == study.last)[study.freq > 0].all() and not p_is_known:
            self.notes = [
                "There is no recapture, so nothing shows what share of the animals was caught, or "
                "how many survived. These data cannot give an abundance."
            ]
            warn(self.notes[0])

    def parameters(self) -> list[Parameter]:
        study, starts = self.study, self.study.session_starts
        variables: dict[str, Column] = {
            "time": sessions(study, starts),
            "Time": study.elapsed[starts] - study.elapsed[starts[1]],
            "occasion": starts + 1.0,
        }
        if not study.intervals.all():
            variables["session"] = variables["time"]
        for name, column in study.by_time.items():
            variables[formula_name(name)] = from_pandas(column.iloc[starts])
        arrival = Axis("time", variables, always=True, in_rmark=True)
        pent = Parameter("pent", Timing.ONCE, link="mlogit", axes=(arrival,), typical=0.25)
        pent = replace(pent, reference=pent.along(-1, starts == 0), lists_reference=False)
        return [pent, population.unseen_parameter("N", self.seen)]

    def check(self, block: Block) -> None:
        if block.name == "N":
            population.require_countable(block.design.submodel)

    def reported(self, block: Block) -> dict[str, Block]:
        if block.name == "N":
            block = population.Total("N", block.design, block.response, block.coefficients)
        return {block.name: block}

    def window(self, study: Study, records: np.ndarray) -> Window:
        latest = np.where(study.freq[records] > 0, study.first[records], study.n_occasions - 1)
        return np.zeros_like(latest), latest

    def fill(self, chain: Chain) -> None:
        enter_by_shares(chain, chain.tallies["pent"], np.r_[True, self.study.intervals > 0])

    def never_seen(self, blocks: Blocks, records: np.ndarray) -> NeverSeen | None:
        is_real = self.study.freq[records] > 0
        if is_real.all():
            return None
        f0 = self._unseen(blocks, records[~is_real])
        return NeverSeen.counted_apart(is_real, f0, self.study.n_occasions)

    def saturated(self, blocks: Blocks) -> float:
        if self.study.drifting:
            return np.nan
        shares = population.saturated_shares(self.study, blocks)
        return float(shares - 2 * (gammaln(self.seen + 1).sum() + self.constant))

    def describes(self) -> dict[str, str]:
        return population.describes(self.study, "births", is_full=True)

    def simulate(self, lives: Lives, params: np.ndarray, random: Generator) -> Study:
        sizes = np.zeros(self.study.n_records)
        sizes[self.never_seen_records] = self._demography(lives).sizes(params).round()
        animals = simulation.population(sizes, self.study.n_occasions, random)
        drawn = lives.draw(params, Points(animals), random)
        return simulation.those_seen(self.study, animals, drawn, random)

    def possible_histories(self, lives: Lives, size: int, random: Generator) -> KernelHistories:
        copies = max(size // lives.cost // len(self.seen), 50)
        group = np.arange(len(self.seen)).repeat(copies)
        records = self.never_seen_records[group]
        drawn = lives.draw_possible(records, random)
        histories = possible.as_study(self.study, lives.blocks.designs, records, drawn)
        seen = np.flatnonzero(histories.seen.any(axis=1))
        unseen = self._unseen(lives.blocks, self.never_seen_records)
        size_score = partial(unseen.size_score, group[seen])
        return replace(lives.scores_of(records[seen], histories.take(seen)), size_score=size_score)

    def derived(self, lives: Lives) -> Derived:
        return self._demography(lives).estimands()

    def size(self, lives: Lives) -> Estimand:
        return self.derived(lives)["superpopulation"]()

    def why_unbounded(self, name: str, blocks: Blocks) -> str:
        if name == "lifetime":
            return "Survival is 1, so no animal dies."
        return "There are too few recaptures to show what share of the animals was caught."

    def _unseen(self, blocks: Blocks, records: np.ndarray) -> UnseenTable:
        seen = self.seen[group_factor(self.study).codes[records]]
        return population.unseen_table(blocks["N"], records, np.zeros_like(records), seen)

    def _demography(self, lives: Lives) -> demography.Demography:
        unseen = self._unseen(lives.blocks, self.never_seen_records)
        return demography.Demography(self.study, lives, unseen)


def with_births(study: Study, formula: Formula) -> Study:
    """The study with its never-seen records, unless it or the formula cannot have births."""
    population.require_live_histories(study)
    if not study.intervals.any():
        raise MarkpyError("These data have one session, so nothing arrives or dies. Fit Closed.")
    for node in formula.variables():
        if node.value in ("seen_now", "prevstratum"):
            raise node.error(f"POPAN cannot use {node}. ArnasonSchwarz and CJS can.")
    way_out = (
        "Add distribution({0}) ~ 1; or if it is measured on each capture, read it so, and add "
        "initial({0}) ~ 1. Else fit CJS."
    )
    modelled = (*study.drifting, *study.with_blanks)
    population.require_known_for_the_unseen(study, formula, way_out, modelled)
    return population.with_unseen_records(study)
