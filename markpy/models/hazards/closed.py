"""A closed population in continuous time (Wang and Yip 2003).

Every animal is there from the start, with the capture hazard c. One that is caught contributes

    product of c at its captures x exp(-integral of c) / pi,    pi = 1 - exp(-integral of c0),

where c0 is its hazard had it never been caught. N is the sum of 1 / pi.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from markpy.data.dated_encounters import DatedEncounters
from markpy.data.encounters import Encounters
from markpy.data.study import Origin
from markpy.engine.likelihood import Chunk
from markpy.errors import MarkpyError
from markpy.formula.designs.variables import group_factor
from markpy.models.estimand import Estimand, by_differences
from markpy.models.hazards import simulation
from markpy.models.hazards.baselines import CAPTURE, HazardTable, over_gears
from markpy.models.hazards.designs import HazardDesigns
from markpy.models.hazards.process import Hazards
from markpy.models.hazards.spells import Segments
from markpy.models.process import Derived
from markpy.models.simulation import population


class _Exposure:
    """Each animal's integral of the capture hazard, over some segments."""

    def __init__(self, designs: HazardDesigns, segments: Segments, table: HazardTable) -> None:
        self.segments, self.table, self.lengths = segments, table, designs.lengths[CAPTURE]
        self.start, self.end = segments.places_on(designs.grid)
        self.n_animals = len(designs.timeline.freq)

    def by_segment(self, values: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The integrals; (gears, segments) their shares; and what multiplies the baseline."""
        log_factors, shares = over_gears(values[0], len(self.start))
        totals, factors = np.r_[0, (np.exp(values[1]) * self.lengths).cumsum()], np.exp(log_factors)
        return factors * (totals[self.end] - totals[self.start]), shares, factors

    def by_animal(self, values: list[np.ndarray]) -> np.ndarray:
        return np.bincount(self.segments.animal, self.by_segment(values)[0], self.n_animals)

    def slopes(self, values: list[np.ndarray], weights: np.ndarray) -> np.ndarray:
        """Of the integrals' weighted sum, by the table's values for segments and for pieces."""
        integrals, shares, factors = self.by_segment(values)
        weights, size = weights[self.segments.animal], len(self.lengths) + 1
        starting = np.bincount(self.start, weights * factors, size)
        changes = starting - np.bincount(self.end, weights * factors, size)
        by_piece = changes.cumsum()[:-1] * np.exp(values[1]) * self.lengths
        return np.r_[(weights * integrals * shares).ravel(), by_piece]


class ClosedHazards(Hazards):
    can_resample = False  # that would hold the number seen still

    def __init__(self, designs: HazardDesigns) -> None:
        super().__init__(designs)
        self.n_effective = float(self.freq[designs.given_timeline.animal].sum())

    @cached_property
    def _had_it_been_missed(self) -> _Exposure:
        designs, table = self.designs, self.designs.tables[CAPTURE]
        lives = Segments.of(designs.timeline, designs.used, by_age=False, whole_lives=True)
        rows = designs.rows_for_lives(CAPTURE, lives, recaptured=0)
        return _Exposure(
            designs, lives, HazardTable(rows, table.by_piece, rows[:0], table.coefficients)
        )

    def chunk(self) -> Chunk:
        segments, missed = self.designs.segments, self._had_it_been_missed
        real = _Exposure(self.designs, segments, self.designs.tables[CAPTURE])
        caught = segments.animal[segments.recaptures]

        def kernel(weights: np.ndarray, values: list[Any], counts: list[np.ndarray]) -> np.ndarray:
            if_missed, expected = missed.by_animal(values[1]), real.slopes(values[0], weights)
            counts[0][0] = np.r_[-expected, weights[caught]]
            counts[0][1, : len(expected)] = expected
            counts[1][0] = missed.slopes(values[1], -weights / np.expm1(if_missed))
            loglike = np.bincount(caught, values[0][2], len(weights)) - real.by_animal(values[0])
            return np.asarray(loglike - np.log(-np.expm1(-if_missed)))

        return Chunk([real.table, missed.table], kernel, self.freq)

    def stands_for(self, params: np.ndarray) -> np.ndarray:
        """Each animal's 1 / pi."""
        missed = self._had_it_been_missed
        return np.asarray(-1 / np.expm1(-missed.by_animal(missed.table.values(params))))

    def simulate(self, params: np.ndarray, random: Generator) -> Encounters:
        timeline = self.designs.timeline
        everyone = timeline.take(population(self.freq * self.stands_for(params), 10, random))
        everyone = replace(everyone, freq=np.ones(len(everyone.freq)))
        lived = simulation.simulated(self.designs, params, random, everyone)
        if lived.is_first.all():
            raise MarkpyError("No animal was caught in this simulation. Raise the hazard.")
        seen = lived.take(np.unique(lived.animal[~lived.is_first]))
        origin = Origin("the simulated study", "animal", np.arange(1, len(seen.freq) + 1))
        animal, time = seen.animal[~seen.is_first], seen.time[~seen.is_first]
        return DatedEncounters(replace(seen, animal=animal, time=time, origin=origin))

    def derived(self) -> Derived:
        return {"abundance": self.population}

    def population(self) -> Estimand:
        study, segments = self.study, self.designs.segments
        groups = group_factor(study)
        group = groups.codes[np.unique(segments.animal, return_index=True)[1]]
        cells = pd.DataFrame({"group": groups.levels}).drop(columns=[] if study.groups else "group")

        def total(params: np.ndarray) -> np.ndarray:
            return np.bincount(group, self.freq * self.stands_for(params))

        def variance(params: np.ndarray) -> np.ndarray:
            sizes = self.stands_for(params)
            return np.bincount(group, self.freq * sizes * (sizes - 1))

        abundance = by_differences("abundance", cells, total, self.blocks.basis, "count")
        return replace(abundance, least=np.bincount(group, self.freq), own_variance=variance)

    def why_unbounded(self, name: str) -> str:
        return "There are too few recaptures to show what share of the animals was caught."
