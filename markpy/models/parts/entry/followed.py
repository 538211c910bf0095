"""Animals or nests that are followed from when they are found, so that every death is known."""

from abc import abstractmethod
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy.special import xlogy

from markpy.arrays import distinct_rows
from markpy.codes import NOT_SAMPLED, NOT_SEEN
from markpy.data.study import Study
from markpy.engine.possible import KernelHistories, spanning
from markpy.engine.sources import Points
from markpy.formula.designs.variables import group_factor
from markpy.models import simulation, survival
from markpy.models.blocks import Blocks
from markpy.models.parts.entry.first_capture import FirstCapture
from markpy.models.parts.interfaces import Lives
from markpy.models.parts.state.alive import SURVIVAL
from markpy.models.process import Derived
from markpy.models.records import splits_groups


class Followed(FirstCapture):
    """What known fates and nests have in common.

    Attributes
    ----------
    at_risk : (records, intervals) whether the record says anything of survival in each
    has_died : (records,)
    """

    def __init__(self, study: Study, at_risk: np.ndarray, has_died: np.ndarray) -> None:
        super().__init__(study)
        self.at_risk, self.has_died = at_risk, has_died
        self.end = np.maximum(study.first, (at_risk * np.arange(1, study.n_occasions)).max(axis=1))
        # Deaths over exposure, kept from 0, give the starting value.
        hazard = (study.freq @ has_died + 0.5) / (study.freq @ at_risk @ study.intervals + 1)
        self.survival = replace(SURVIVAL, needed=at_risk, typical=max(float(np.exp(-hazard)), 0.01))

    @abstractmethod
    def written(
        self, real: Study, end: np.ndarray, last_alive: np.ndarray, random: Generator | None = None
    ) -> Study:
        """These real records, had each been followed until `end` and lived until `last_alive`."""

    @abstractmethod
    def planned_ends(self, animals: np.ndarray, random: Generator) -> np.ndarray:
        """When each would have been followed to. For one that died, another's end stands in."""

    def simulate(self, lives: Lives, params: np.ndarray, random: Generator) -> Study:
        study, animals = self.study, simulation.animals_of(self.study, [])
        end = self.planned_ends(animals, random) if study.has_histories else self.end[animals]
        furthest, intervals = self.end.copy(), np.arange(study.n_occasions - 1)
        np.maximum.at(furthest, animals, end)
        beyond = (self.end[:, None] <= intervals) & (intervals < furthest[:, None])
        lives.blocks["phi"].design.require_values_in(self.at_risk | beyond)
        drawn = lives.draw(params, Points(animals), random)
        simulated = self.written(self._as_real(animals, drawn), end, drawn.last_alive, random)
        return simulation.labelled(simulated, animals)

    def possible_histories(self, lives: Lives, size: int, random: Generator) -> KernelHistories:
        """Some of those at risk in each interval, each both living through it and dying in it."""
        designs, examples = lives.blocks.designs, lives.pool.examples
        row, interval = np.nonzero(self.at_risk[examples])
        keys = [design.cells.class_of[examples[row]] for design in designs]
        _, cohorts = distinct_rows([*keys, interval], len(row))
        traits = np.hstack([design.individual_columns(examples) for design in designs])
        chosen = spanning(traits, cohorts, random, row)
        chosen = np.tile(np.r_[chosen, random.choice(len(row), size // 2)], 2)
        records, end = examples[row[chosen]], interval[chosen] + 1
        dies = np.arange(len(chosen)) < len(chosen) // 2
        real = self._as_real(records, lives.draw_possible(records, random))
        return lives.scores_of(records, self.written(real, end, end - dies))

    def derived(self, lives: Lives) -> Derived:
        block, last = lives.blocks["phi"], self.study.n_occasions - 1
        return {
            "survival": partial(survival.between, "survival", block, [0], [last], None),
            "survival_curve": partial(survival.curve, "survival_curve", block),
        }

    def _as_real(self, records: np.ndarray, drawn: simulation.Drawn) -> Study:
        """The real histories, with any covariates that were drawn."""
        study = self.study
        real = study.take(records, np.ones(len(records)))
        never_lost = np.full(len(records), study.n_occasions)
        return replace(real, covariates=drawn.as_study(study, records, never_lost).covariates)

    def _among_survivors(
        self, lengths: np.ndarray, animals: np.ndarray, random: Generator
    ) -> np.ndarray:
        """For one that died: the length of a random survivor's that is no shorter, or its own."""
        survivors = np.sort(lengths[animals[~self.has_died[animals]]])
        own_lengths = lengths[animals]
        first = np.searchsorted(survivors, own_lengths)
        picks = first + (random.random(len(own_lengths)) * (len(survivors) - first)).astype(int)
        is_replaced = self.has_died[animals] & (first < len(survivors))
        return np.where(is_replaced, np.append(survivors, 0)[picks], own_lengths)


class Tracked(Followed):
    def __init__(self, study: Study) -> None:
        assert study.recovered is not None
        super().__init__(study, study.seen[:, :-1], study.recovered >= 0)
        self.n_effective = float(study.freq @ self.at_risk.sum(axis=1))

    def numbers(self) -> tuple[np.ndarray, np.ndarray]:
        """(groups, intervals): those at risk, and the deaths."""
        study, group = self.study, group_factor(self.study).codes
        at_risk, deaths = np.zeros((2, group.max() + 1, study.n_occasions - 1))
        np.add.at(at_risk, group, study.freq[:, None] * self.at_risk)
        np.add.at(deaths, (group, study.last), study.freq * self.has_died)
        return at_risk, deaths

    def saturated(self, blocks: Blocks) -> float:
        if any(splits_groups(design, group_factor(self.study).codes) for design in blocks.designs):
            return 0.0
        at_risk, deaths = self.numbers()
        outcomes = np.array([deaths, at_risk - deaths]).clip(min=0)
        return float(-2 * xlogy(outcomes, outcomes / at_risk.clip(min=1e-300)).sum())

    def describes(self) -> dict[str, str]:
        return {"A known-fate likelihood is another kind. Fit them all in one family.": "tracked"}

    def planned_ends(self, animals: np.ndarray, random: Generator) -> np.ndarray:
        return self._among_survivors(self.end, animals, random)

    def written(
        self, real: Study, end: np.ndarray, last_alive: np.ndarray, random: Generator | None = None
    ) -> Study:
        occasions = np.arange(real.n_occasions)
        is_tracked = real.seen | (occasions > real.last[:, None])
        is_tracked &= occasions < np.minimum(end, last_alive + 1)[:, None]
        codes = np.where(occasions == occasions[-1], NOT_SAMPLED, is_tracked).astype(np.int8)
        return replace(real, codes=codes, recovered=np.where(last_alive < end, last_alive, -1))


class Nests(Followed):
    def __init__(self, study: Study, period: int | None) -> None:
        """`period` is the number of days for which a nest must live to succeed."""
        days, has_failed = np.arange(study.n_occasions - 1), study.last_sampled > study.last
        at_risk = (study.first[:, None] <= days) & (days < study.last_sampled[:, None])
        super().__init__(study, at_risk, has_failed)
        self.n_effective = float(study.freq @ (study.last - study.first + has_failed))
        self.period = period

    def saturated(self, blocks: Blocks) -> float:
        return 0.0

    def describes(self) -> dict[str, str]:
        return {"A nest's likelihood is another kind. Fit them all in one family.": "nests"}

    def planned_ends(self, animals: np.ndarray, random: Generator) -> np.ndarray:
        first = self.study.first
        days = self._among_survivors(self.end - first, animals, random)
        return np.minimum(first[animals] + days, self.study.n_occasions - 1)

    def written(
        self, real: Study, end: np.ndarray, last_alive: np.ndarray, random: Generator | None = None
    ) -> Study:
        """Each is checked at a steady gap, like those in which the real ones failed; or daily."""
        gaps, gap = (self.end - self.study.last)[self.has_died], np.ones(len(end), int)
        if random is not None and len(gaps):
            weights = self.study.freq[self.has_died] / gaps  # a long gap holds more failures
            gap = random.choice(gaps, len(end), p=weights / weights.sum())
        alive = np.where(last_alive < end, last_alive - (last_alive - real.first) % gap, end)
        codes, records = np.full_like(real.codes, NOT_SAMPLED), np.arange(len(end))
        codes[records, np.minimum(alive + gap, end)] = NOT_SEEN
        codes[records, real.first] = codes[records, alive] = 1
        return replace(real, codes=codes)

    def derived(self, lives: Lives) -> Derived:
        makers = dict(super().derived(lives))
        if self.period is not None:
            starts = np.arange(self.study.n_occasions - self.period)
            windows = (starts, starts + self.period)
            makers["success"] = partial(
                survival.between, "success", lives.blocks["phi"], *windows, None
            )
        return makers
