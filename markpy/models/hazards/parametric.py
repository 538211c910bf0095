"""The likelihood, and simulation, of hazards with parametric baselines."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from markpy.data.names import formula_name
from markpy.engine.likelihood import Chunk, Likelihood
from markpy.formula.designs import frames
from markpy.models import records
from markpy.models.hazards.base import HazardModel
from markpy.models.hazards.baselines import TIME, HazardTable, linear, rows_at
from markpy.models.hazards.expectation import Course
from markpy.models.hazards.possible import PossibleRecaptures
from markpy.models.hazards.simulation import simulated
from markpy.models.hazards.spells import Segments, to_scale


class ParametricModel(HazardModel):
    @cached_property
    def _tables(self) -> list[HazardTable]:
        segments, middles, tables = self._segments, (self._grid[1:] + self._grid[:-1]) / 2, []
        for name, block in self._blocks.items():
            by_segment = self._rows(name, np.arange(len(segments.spell)), middles[0])
            by_piece = self._rows(name, np.zeros(len(middles), int), middles)
            events = segments.recaptures[: None if name == "capture" else 0]
            at_events = (
                self._rows(name, events, segments.end[events]) if len(events) else by_piece[:0]
            )
            tables.append(
                HazardTable(by_segment - by_segment[0], by_piece, at_events, block.coefficients)
            )
        return tables

    @cached_property
    def _lengths(self) -> np.ndarray:
        """(2, pieces): the time for which each hazard acts."""
        lengths = np.diff(self._grid)
        return np.array(
            [
                lengths,
                lengths * (self._by_age | ~self._timeline.is_closed(self._grid[1:] - lengths / 2)),
            ]
        )

    def _likelihood(self) -> Likelihood:
        segments, freq = self._segments, self._timeline.freq
        self._pool = records.Pool(np.arange(len(freq)), freq, np.arange(len(freq)))
        if not self._is_parametric:
            return Likelihood([])
        course, caught = (
            Course(segments, self._grid, len(freq), False),
            segments.animal[segments.recaptures],
        )

        def kernel(weights: np.ndarray, values: list[Any], counts: list[np.ndarray]) -> np.ndarray:
            logs, rates = (np.array([hazard[part] for hazard in values]) for part in (0, 1))
            hazards = np.exp(rates) * self._lengths
            if not (np.isfinite(hazards).all() and np.abs(logs).max() < 200):
                return np.full(len(freq), -np.inf)
            found = course.expect(hazards, logs, weights)
            events = weights[segments.animal] * found.exposure / (1 + found.exposure.sum(axis=0))
            for at, own in enumerate([weights[:0], weights[caught]]):
                counts[at][0] = np.r_[found.by_segment[at], found.by_piece[at] * hazards[at], own]
                counts[at][1] = np.r_[events[at], hazards[at], 0 * own]
            return np.asarray(found.by_animal + np.bincount(caught, values[1][2], len(freq)))

        return Likelihood([Chunk(self._tables, kernel, freq)])

    def _possible_histories(self, size: int, random: np.random.Generator) -> PossibleRecaptures:
        return PossibleRecaptures(
            self._segments, self._tables, self._grid, self._lengths, size, random
        )

    def _cumulative(
        self, which: int, starts: np.ndarray, ends: np.ndarray, newdata: Any
    ) -> Callable[[np.ndarray], np.ndarray]:
        table = self._tables[which]
        rows = table.by_piece - table.by_piece[0] + self._row_for(which, newdata)

        def between(params: np.ndarray) -> np.ndarray:
            totals = np.r_[
                0,
                (np.exp(linear(rows, params[table.coefficients])) * self._lengths[which]).cumsum(),
            ]
            return np.asarray(
                np.interp(ends, self._grid, totals) - np.interp(starts, self._grid, totals)
            )

        return between

    def _simulate(self, params: np.ndarray, random: np.random.Generator) -> Any:
        lives, start = (
            Segments.of(self._timeline, self._used, self._by_age, whole_lives=True),
            self._grid[:2].mean(),
        )
        factors, rates = np.zeros((2, 2, len(lives.spell))), []
        for which, (block, table) in enumerate(
            zip(self._blocks.values(), self._tables, strict=True)
        ):
            own = params[block.coefficients]
            for recaptured in (0, 1):
                cells = lives.covariates.rename(columns=formula_name).assign(
                    recaptured=recaptured, **{TIME: start}
                )
                cells = cells.assign(
                    **{
                        n: cells[formula_name(c)]
                        for n, c in self._study.column_named.items()
                        if formula_name(c) in cells
                    }
                )
                rows = rows_at(block.design, *frames.asked_cells(block.design, cells))
                factors[recaptured, which] = np.exp(linear(rows - table.by_piece[0], own))
            rates.append(np.exp(linear(table.by_piece, own)))
        shift = to_scale(self._timeline, self._by_age)
        return simulated(
            self._timeline,
            lives,
            shift,
            self._grid,
            np.array(rates) * self._lengths,
            factors,
            random,
        )

    def _why_no_em(self) -> str:
        return "a parametric baseline"
