"""A model in discrete time: one animal's life, composed of parts."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.random import Generator

from markpy.data.encounters import Encounters, study_of
from markpy.data.study import Study
from markpy.engine.likelihood import Likelihood
from markpy.engine.paths import Mode
from markpy.engine.possible import KernelHistories
from markpy.errors import MarkpyError
from markpy.formula.parameter import Parameter
from markpy.formula.statements import Formula, submodels
from markpy.models.blocks import Block, Blocks, block_of
from markpy.models.compiled import Compiled
from markpy.models.effort import effort_for
from markpy.models.estimand import Estimand
from markpy.models.lives.chain import ChainLives
from markpy.models.lives.walk.lives import WalkLives
from markpy.models.parts.classes.individual import MOST_EFFECTS
from markpy.models.parts.interfaces import Lives, Parts
from markpy.models.parts.state.drifting.part import INITIAL, Drifting
from markpy.models.parts.timing import between_sessions, from_the_start
from markpy.models.process import Derived, Process
from markpy.models.records import Resampler, histories_fingerprint

# MARK's order of the coefficients. A mixture's shares come before these, and any other after them.
_ORDER = (
    *("phi", "GammaDoublePrime", "GammaPrime", "p", "c", "r", "f", "Lambda", "Gamma", "F"),
    *("pent", "N", "f0", "psi", "delta", "pi", "piprev", "drift", "variance", "error"),
)
_MOST_AS_A_SAMPLE = 20_000  # of the observed histories, in counting parameters


class Life(Process):
    most_animal_effects = MOST_EFFECTS

    def __init__(
        self,
        study: Study,
        formula: Formula,
        parts: Parts,
        notes: Sequence[str] = (),
    ) -> None:
        self.study, self.freq, self.parts = study, study.freq, parts
        entry, self.effort = parts.entry, effort_for(study, parts)
        self.blocks = Blocks(_blocks(study, formula, parts))
        self.reported = dict(self.blocks)
        for part in parts:
            shown = (part.reported(block) for block in self.reported.values())
            self.reported = {name: block for each in shown for name, block in each.items()}
        self.convertible = entry.convertible(self.blocks)
        self.lives: Lives
        if isinstance(parts.walk, Drifting):
            self.lives = WalkLives(study, parts, self.blocks, parts.walk)
        else:
            self.lives = ChainLives(study, parts, self.blocks)
        self.likelihood, self.pool = self.lives.likelihood, self.lives.pool
        self.n_effective, self.estimates_size = entry.n_effective, entry.estimates_size
        self.can_resample = entry.is_capture and study.has_histories
        self.is_of_recaptures = entry.is_capture and study.recovered is None and not study.fates
        self.why_no_em = next((part.why_no_em for part in parts if part.why_no_em), "")
        self.notes = [*notes, *(note for part in parts for note in part.notes)]
        if entry.is_capture:
            initial = [self.blocks[name] for name in INITIAL if name in self.blocks]
            self.n_uncounted = sum(block.design.basis.vectors.shape[1] for block in initial)
        if self.n_uncounted:
            self.notes.append(
                f"The {self.n_uncounted} coefficients of initial describe the first measurements, "
                "on which the likelihood is conditional, so they are not counted in AICc."
            )
        self._refuse_impossible_histories()

    def saturated(self) -> float:
        if self.study.with_blanks:
            return 0.0 if self.parts.entry.is_capture else np.nan
        return self.parts.entry.saturated(self.blocks)

    def describes(self) -> Mapping[str, str]:
        differ = (
            "They were fitted to different encounter histories (other animals, occasions or "
            "states). Fit them all to one data set."
        )
        aspects: dict[str, str] = {}
        for part in reversed([*self.parts]):  # the entry's difference is the first to be named
            aspects |= part.describes()
        return aspects | {differ: histories_fingerprint(self.study)}

    def simulate(self, params: np.ndarray, random: Generator) -> Encounters:
        return Encounters(self.parts.entry.simulate(self.lives, params, random))

    def resampled(self, data: Encounters, random: Generator) -> Encounters:
        study = study_of(data)
        return Encounters(replace(study, freq=Resampler(study).freq(random)))

    def reweighted(self, random: Generator) -> Likelihood | None:
        if self.parts.walk is not None or self.parts.classes or self.blocks.is_mixed:
            return None
        weights = np.bincount(self.pool.kind, self._resampler.freq(random))
        return self.likelihood.reweighted(self.blocks.start, weights)

    @cached_property
    def _resampler(self) -> Resampler:
        return Resampler(self.study)

    def possible_histories(self, size: int, random: Generator) -> KernelHistories:
        return self.parts.entry.possible_histories(self.lives, size, random)

    def observed_histories(self) -> KernelHistories | None:
        is_cheap = self.parts.walk is None and len(self.pool.weights) <= _MOST_AS_A_SAMPLE
        if is_cheap and self.parts.entry.is_capture:
            return KernelHistories(self.likelihood)
        return None

    def paths(
        self, params: np.ndarray, records: np.ndarray, mode: Mode, random: Generator
    ) -> pd.DataFrame:
        return self.lives.paths(params, records, mode, random)

    def loglike_table(self, by_record: np.ndarray) -> pd.DataFrame:
        study = self.study
        columns = {"animal": study.origin.labels, "ch": study.histories(), "freq": study.freq}
        return pd.DataFrame(columns | {"loglike": by_record})[study.freq > 0]

    def likelihood_at(self, params: np.ndarray) -> Likelihood:
        for classes in self.parts.classes:
            classes.check_accuracy(params, self.blocks)
        return self.lives.likelihood_at(params)

    def check_before_fitting(self) -> None:
        self.lives.check_before_fitting()

    def start(self) -> np.ndarray:
        start = self.blocks.start
        for classes in self.parts.classes:
            start = classes.start(start, self.blocks)
        return start

    def relabelled(self, params: np.ndarray) -> np.ndarray | None:
        for classes in self.parts.classes:
            usual = classes.relabelled(params, self.blocks, self.reported.get("p"))
            if usual is not None:
                return usual
        return None

    def derived(self) -> Derived:
        return self.parts.entry.derived(self.lives)

    def population(self) -> Estimand | None:
        return self.parts.entry.size(self.lives)

    def why_unbounded(self, name: str) -> str:
        reasons = (part.why_unbounded(name, self.blocks) for part in self.parts)
        return next(filter(None, reasons), "")

    def _refuse_impossible_histories(self) -> None:
        fixes = [design.submodel for design in self.blocks.designs if design.submodel.fixes]
        if not fixes:
            return
        by_record = self.likelihood.by_record(self.blocks.start)[self.pool.kind]
        impossible = np.flatnonzero(np.isneginf(by_record)).tolist()
        if impossible:
            record, n_others = impossible[0], len(impossible) - 1
            others = f" (and {n_others:,} more)" if n_others else ""
            raise MarkpyError(
                f"The history {self.study.history(record)} at {self.study.origin.describe(record)}"
                f"{others} is impossible under the fixed "
                f"values in: {'; '.join(map(str, fixes))}.{self.lives.why_impossible(record)} "
                "Correct the record, or free that cell."
            )


def _parameters(study: Study, formula: Formula, parts: Parts) -> list[Parameter]:
    """Each part's own, with the axes and the times that the other parts give them."""
    parameters = []
    for part in (part for part in parts if part not in parts.classes):
        for parameter in part.parameters():
            if parameter.varies_by_state:
                parameter = parts.state.extended(parameter)
            if parts.entry.is_capture:
                parameter = between_sessions(parameter, study)
            elif parameter.timing.follows_marking:
                parameter = from_the_start(parameter, study)
            for classes in parts.classes if parameter.varies_by_class else ():
                parameter = classes.extended(parameter, formula)
            parameters.append(parameter)
    parameters.sort(key=lambda parameter: [*_ORDER, parameter.kind].index(parameter.kind))
    first = [p for classes in parts.classes if classes.comes_first for p in classes.parameters()]
    last = [p for classes in parts.classes if not classes.comes_first for p in classes.parameters()]
    return [*first, *parameters, *last]


def _blocks(study: Study, formula: Formula, parts: Parts) -> Iterator[Block]:
    for part in parts:
        formula = part.rewritten(formula)
    parameters, start = _parameters(study, formula, parts), 0
    by_name = submodels(formula, parameters)
    for parameter, submodel in zip(parameters, by_name.values(), strict=True):
        block = block_of(study, parameter, submodel, start, formula.learned.get(parameter.name))
        for part in parts:
            part.check(block)
        start = block.coefficients.stop
        yield block


def walk_of(model: Compiled) -> WalkLives:
    lives = getattr(model.process, "lives", None)
    assert isinstance(lives, WalkLives)
    return lives
