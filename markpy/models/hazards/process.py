"""A model in continuous time (Olsen 2006): hazards of death, m, and of capture, c.

A release at s that is next caught at u has the density

    c(u) exp(-integral from s to u of (m + c)),

and one that is never caught again has whatever chance those leave.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.random import Generator

from markpy.data.dated_encounters import DatedEncounters
from markpy.data.encounters import Encounters
from markpy.engine.likelihood import Chunk, Likelihood
from markpy.engine.paths import Mode
from markpy.errors import MarkpyError
from markpy.models.compiled import Compiled
from markpy.models.hazards import simulation
from markpy.models.hazards.baselines import CAPTURE, MORTALITY, over_gears
from markpy.models.hazards.designs import HazardDesigns
from markpy.models.hazards.expectation import Course
from markpy.models.hazards.possible import PossibleRecaptures
from markpy.models.process import Process
from markpy.models.records import Pool, fingerprint


class Hazards(Process):
    why_no_em = "a parametric baseline"

    def __init__(self, designs: HazardDesigns) -> None:
        self.designs, self.study = designs, designs.study
        self.blocks = self.reported = designs.blocks
        self.freq = freq = designs.timeline.freq
        self.pool = Pool(np.arange(len(freq)), freq, np.arange(len(freq)))
        self.n_effective = float(freq[designs.segments.animal[designs.segments.is_final]].sum())
        self.likelihood = Likelihood([self.chunk()] if designs.baselines.is_parametric else [])
        if not designs.baselines.is_parametric:
            self.why_no_coefficients = (
                'This needs a parametric baseline. Pass one such as baseline="constant".'
            )

    def saturated(self) -> float:
        return np.nan

    def describes(self) -> Mapping[str, str]:
        designs, timeline = self.designs, self.designs.timeline
        until = np.where(timeline.is_last, timeline.end, np.roll(timeline.time, -1))
        gear = np.full(len(until), -1)
        if designs.gears is not None:
            gear[~timeline.is_first] = designs.gears.of_capture[designs.gears.of_capture >= 0]
        rows = np.column_stack([timeline.time, until, timeline.is_released, gear])
        # A nonparametric likelihood has a jump at each time, so it depends on the scale too.
        scale = None if designs.baselines.is_parametric else "age" if designs.by_age else "calendar"
        facts = repr((timeline.closed.tolist(), scale, designs.is_closed))
        differ = "They have different captures, gear= or closed_from=. Give them all the same."
        return {differ: fingerprint(rows, timeline.freq[timeline.animal]) + facts}

    def simulate(self, params: np.ndarray, random: Generator) -> Encounters:
        return DatedEncounters(simulation.simulated(self.designs, params, random))

    def resampled(self, data: Encounters, random: Generator) -> Encounters:
        freq = random.multinomial(int(self.freq.sum()), self.freq / self.freq.sum())
        return DatedEncounters(replace(self.designs.given_timeline, freq=freq.astype(float)))

    def possible_histories(self, size: int, random: Generator) -> PossibleRecaptures:
        return PossibleRecaptures(self.designs, size, random)

    def paths(
        self, params: np.ndarray, records: np.ndarray, mode: Mode, random: Generator
    ) -> NoReturn:
        raise MarkpyError(
            "In continuous time there are no occasions to give a path on. See curve()."
        )

    def loglike_table(self, by_record: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame({"animal": self.designs.timeline.origin.labels, "loglike": by_record})

    def chunk(self) -> Chunk:
        designs, segments, n_animals = self.designs, self.designs.segments, len(self.freq)
        course = Course(segments, designs.grid, n_animals, jumps=False)
        caught = segments.animal[segments.recaptures]

        def kernel(weights: np.ndarray, values: list[Any], counts: list[np.ndarray]) -> np.ndarray:
            (of_death, by_gear), log_rates, at_events = zip(*values, strict=True)
            of_capture, shares = over_gears(by_gear, len(of_death))
            log_factors = (of_death, of_capture)
            hazards = np.exp(log_rates) * designs.lengths
            if not (np.isfinite(hazards).all() and np.abs(log_factors).max() < 200):
                return np.full(n_animals, -np.inf)
            step = course.expect(hazards, np.array(log_factors), weights)
            events = weights[segments.animal] * step.exposure / (1 + step.exposure.sum(axis=0))
            for at, share, observed in ((MORTALITY, 1, []), (CAPTURE, shares, weights[caught])):
                by_segment, by_piece = step.by_segment[at] * share, step.by_piece[at] * hazards[at]
                counts[at][0] = np.r_[by_segment.ravel(), by_piece, observed]
                counts[at][1] = np.r_[
                    np.ravel(events[at] * share), hazards[at], np.zeros(len(observed))
                ]
            return np.asarray(step.by_animal + np.bincount(caught, at_events[CAPTURE], n_animals))

        return Chunk(list(designs.tables.values()), kernel, self.freq)


def designs_of(model: Compiled) -> HazardDesigns:
    assert isinstance(model.process, Hazards)
    return model.process.designs
