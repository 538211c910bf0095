"""Animals are recruited in proportion to those present (Pradel 1996; Link and Barker 2005).

The equations are in engine/chain/entries.py.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.random import Generator

from markpy.data.study import Study
from markpy.engine.chain.chain import Chain
from markpy.engine.chain.entries import recruit
from markpy.engine.never_seen import NeverSeen
from markpy.engine.possible import KernelHistories
from markpy.errors import MarkpyError
from markpy.formula.designs.variables import group_factor
from markpy.formula.parameter import Parameter, Timing
from markpy.models import possible, simulation
from markpy.models.blocks import Block, Blocks, require_log_link, typical_survival
from markpy.models.estimand import Estimand
from markpy.models.parts.entry import population
from markpy.models.parts.entry.growth import NAMES, Converted
from markpy.models.parts.interfaces import Entry, Lives, Window
from markpy.models.process import Derived
from markpy.models.records import captures

_MOST_TRIES = 2_000


class Recruitment(Entry):
    arrives_late = True
    why_no_em = "a conditional likelihood"

    def __init__(self, study: Study, name: str, counts_losses: bool) -> None:
        """`name` is the one of f, Lambda and Gamma that is modelled. Link and Barker's form
        `counts_losses`: animals lost on capture leave the population."""
        self.study, self.name, self.n_effective = study, name, captures(study)
        self.periods = [(0, study.n_occasions - 1)]
        self.group, everyone = group_factor(study).codes, np.full(study.n_records, -1)
        members = (np.flatnonzero(self.group == at) for at in range(self.group.max() + 1))
        self.loss_rates = np.array(
            [simulation.loss_rates(study.take(records), everyone[records]) for records in members]
        )
        has_early_losses = bool(self.loss_rates[:, :-2].any())
        self.counts_losses = counts_losses and has_early_losses
        if has_early_losses and not counts_losses:
            self.notes = [
                "Some animals were lost on capture. These rates take recruits to arrive as if "
                'those had been let go. For recruits per animal present, pass form="LinkBarker".'
            ]

    def everywhere(self, parameter: Parameter) -> Parameter:
        """The chance of being seen at all reads every cell, even after a loss."""
        size = self.study.n_occasions - parameter.timing.is_interval
        return replace(parameter, needed=np.ones((self.study.n_records, size), bool))

    def parameters(self) -> list[Parameter]:
        dying = 1 - typical_survival(self.study)  # so that the start is a steady population
        typical = {"f": dying, "Lambda": 1.0, "Gamma": 1 - dying}[self.name]
        rate = Parameter(self.name, Timing.SPAN, typical=typical)
        if self.name != "Gamma":
            rate = replace(rate, link="log", is_probability=False, is_rate=True)
        if self.name == "Lambda":  # it is raised to the length, so a unit of it is far larger
            rate = replace(rate, unit=min(dying, 1.0))
        return [self.everywhere(rate)]

    def check(self, block: Block) -> None:
        if block.name != self.name:
            return
        if block.parameter.is_rate:
            require_log_link(block.design.submodel)
        for fix in block.design.submodel.fixes:
            if fix.value < 0 or (fix.value == 0 and self.name != "f"):
                raise fix.target.node.error(f"{self.name} cannot be {fix.value:g}. Fix it above 0.")

    def window(self, study: Study, records: np.ndarray) -> Window:
        return np.zeros_like(records), study.first[records]

    def constants(self, records: np.ndarray) -> dict[str, np.ndarray]:
        return {"lost": self.loss_rates[self.group[records]]} if self.counts_losses else {}

    def fill(self, chain: Chain) -> None:
        recruit(chain, self.name, self.study.intervals)

    def never_seen(self, blocks: Blocks, records: np.ndarray) -> NeverSeen:
        return NeverSeen.given_any_capture(len(records), self.study.n_occasions)

    def saturated(self, blocks: Blocks) -> float:
        return population.saturated_shares(self.study, blocks)

    def describes(self) -> dict[str, str]:
        return population.describes(self.study, "recruitment", is_full=False)

    def simulate(self, lives: Lives, params: np.ndarray, random: Generator) -> Study:
        """Each real animal's life is drawn again and again, until it is one that is seen."""
        study = self.study
        simulation.animals_of(study, [])  # refuses what cannot be simulated
        if (self._reals("f", lives.blocks).value(params) < -1e-9).any():
            raise MarkpyError(
                "Lambda is below phi, so recruits would be negative. Model f instead."
            )
        kinds, freq = lives.marked(params, random)
        waiting = kinds.take(np.arange(len(freq)).repeat(freq.round().astype(int)))
        animals: list[np.ndarray] = []
        batches: list[simulation.Drawn] = []
        while len(waiting.records):
            if len(batches) == _MOST_TRIES:
                raise MarkpyError("Hardly any animal is caught at these coefficients. Raise p.")
            drawn = lives.draw(params, waiting, random, self._any_time(waiting.records))
            is_seen = drawn.seen.sum(axis=1) > 0
            animals.append(waiting.records[is_seen])
            batches.append(drawn.take(is_seen))
            waiting = waiting.take(np.flatnonzero(~is_seen))
        records, drawn = np.concatenate(animals), simulation.Drawn.joined(batches)
        unconditional, rates = np.full(study.n_records, -1), self.loss_rates[self.group[records]]
        return simulation.with_losses(study, records, drawn, unconditional, random, rates)

    def possible_histories(self, lives: Lives, size: int, random: Generator) -> KernelHistories:
        study, designs, examples = self.study, lives.blocks.designs, lives.pool.examples
        records = possible.releases(study, designs, examples, np.zeros_like(examples), size, random)
        records = records.repeat(4)  # only the differences between one animal's histories count
        lived = lives.draw_possible(records, random, self._any_time(records))
        drawn = possible.as_study(study, designs, records, lived)
        seen = np.flatnonzero(drawn.seen.any(axis=1))
        return replace(lives.scores_of(records[seen], drawn.take(seen)), alike=records[seen])

    def derived(self, lives: Lives) -> Derived:
        others = (name for name in NAMES if name != self.name)
        return {name: partial(self._reals, name, lives.blocks) for name in others}

    def convertible(self, blocks: Blocks) -> dict[str, Block]:
        modelled, others = blocks[self.name], (name for name in NAMES if name != self.name)
        shared = (modelled.design, modelled.response, modelled.coefficients)
        return {
            name: Converted(name, *shared, phi=blocks["phi"], modelled=modelled) for name in others
        }

    def _reals(self, name: str, blocks: Blocks) -> Estimand:
        return (dict(blocks) | self.convertible(blocks))[name].reals

    def _any_time(self, records: np.ndarray) -> Window:
        return np.zeros_like(records), np.full_like(records, self.study.n_occasions - 1)
