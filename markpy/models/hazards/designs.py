"""Formulas for hazards, compiled against segments of time at large."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from markpy.data.names import formula_name, spellings
from markpy.data.study import Study
from markpy.data.timeline import Clock, Timeline
from markpy.errors import MarkpyError, one_of, warn
from markpy.formula.designs import frames
from markpy.formula.designs.frames import NewData
from markpy.formula.parameter import Parameter, Timing
from markpy.formula.statements import Formula, Submodel, submodels
from markpy.language.nodes import Node, quoted
from markpy.language.parser import parse
from markpy.language.values import like, raw
from markpy.models.blocks import Block, Blocks, block_of
from markpy.models.hazards import baselines
from markpy.models.hazards.baselines import (
    CAPTURE,
    HAZARDS,
    MORTALITY,
    HazardTable,
    T,
    linear,
    rows_at,
)
from markpy.models.hazards.gears import Gears
from markpy.models.hazards.grid import SMOOTH_PIECES, cuts_for_terms
from markpy.models.hazards.spells import Segments

_TIMES_LISTED = 12
_DAYS_PER_YEAR = 365.25


class HazardDesigns:
    """`which` is always MORTALITY or CAPTURE.

    In a closed population nothing dies, and the `timeline` has every animal let go at `start`.
    """

    def __init__(
        self,
        given_timeline: Timeline,
        formula: Formula,
        chosen: baselines.Baselines,
        by_age: bool,
        gear: str | None = None,
        start: float | None = None,
    ) -> None:
        self.given_timeline, self.is_closed = given_timeline, start is not None
        self.hazards = (CAPTURE,) if self.is_closed else (MORTALITY, CAPTURE)
        timeline, self.gears = given_timeline, None
        if gear is not None:
            self.gears = Gears.of(timeline, gear, ~timeline.is_first | self.is_closed)
            timeline = self.gears.removed_from(timeline)
        self.n_gears = 1 if self.gears is None else len(self.gears.levels)
        timeline = timeline if start is None else timeline.released_at(start)
        self.timeline, self.baselines, self.by_age = timeline, chosen, by_age
        self.used = _columns_used(timeline, formula)
        self.segments = segments = Segments.of(timeline, self.used, by_age)
        if not len(segments.spell):
            raise MarkpyError(
                "No animal was released before the study's end. Check end= and released."
            )
        self.span = float(segments.start.min()), float(segments.end.max())
        self.breaks = np.sort(self.times_from("breaks", chosen.breaks))
        self.study = self._as_study()
        self.blocks = Blocks(self._blocks(formula))

    def times_from(self, option: str, times: object) -> np.ndarray:
        return (Clock() if self.by_age else self.timeline.clock).read(option, times)

    def shown(self, times: np.ndarray) -> Any:
        return times if self.by_age else self.timeline.clock.shown(times)

    def require_recaptures(self, freq: np.ndarray) -> None:
        if not freq[self.segments.animal[self.segments.recaptures]].any():
            raise MarkpyError("No animal was caught again, so the data say nothing about survival.")

    @cached_property
    def grid(self) -> np.ndarray:
        """Times between which the baselines are constant, or so nearly that it does not matter."""
        of_terms = cuts_for_terms(self.blocks.designs, self.span, self.breaks)
        cuts = [self.segments.start, self.segments.end, of_terms]
        if not self.by_age:
            cuts.append(self.timeline.closed.ravel())
        if "weibull" in self.baselines.kinds.values():  # it changes ever faster near its origin
            shares = np.geomspace(baselines.SOONEST, 1, SMOOTH_PIECES)
            cuts.append(self._origin + shares * (self.span[1] - self._origin))
        return np.unique(np.concatenate(cuts).clip(*self.span))

    @cached_property
    def lengths(self) -> np.ndarray:
        """(2, pieces): the time for which each hazard acts."""
        lengths = np.diff(self.grid)
        is_watched = self.by_age | ~self.timeline.is_closed(self.grid[1:] - lengths / 2)
        return np.array([lengths, lengths * is_watched])

    @cached_property
    def tables(self) -> dict[int, HazardTable]:
        """A log hazard is a segment's part plus a piece's, since t is crossed with no covariate."""
        segments, middles, tables = self.segments, (self.grid[1:] + self.grid[:-1]) / 2, {}
        for which in self.hazards:
            gear, segment = np.indices((self.n_causes(which), len(segments.spell))).reshape(2, -1)
            by_segment = self.rows(which, segment, middles[0], gear)
            by_piece = self.rows(which, np.zeros(len(middles), int), middles)
            events, at_events = segments.recaptures, by_piece[:0]
            if which == CAPTURE and len(events):
                used = (
                    0 if self.gears is None else self.gears.of_capture[self.gears.of_capture >= 0]
                )
                at_events = self.rows(which, events, segments.end[events], used)
            coefficients = self.blocks[HAZARDS[which]].coefficients
            tables[which] = HazardTable(
                by_segment - by_segment[0], by_piece, at_events, coefficients
            )
        return tables

    def n_causes(self, which: int) -> int:
        """How many hazards compete within this one: capture has one for each gear."""
        return self.n_gears if which == CAPTURE else 1

    def rows(
        self, which: int, records: np.ndarray, times: np.ndarray | float, gear: np.ndarray | int = 0
    ) -> np.ndarray:
        """The design matrix at these records, times and gears. Its last column has any offsets."""
        design, size = self.blocks[HAZARDS[which]].design, len(records)
        of_gear = (
            {}
            if self.gears is None
            else {self.gears.column: self.gears.named(np.broadcast_to(gear, size))}
        )
        columns = design.cells.record_frame(design.variables.keys() - of_gear.keys(), records)
        frame = {n: like(c, np.broadcast_to(raw(c).ravel(), size)) for n, c in columns.items()}
        return rows_at(design, frame | of_gear | {T: np.broadcast_to(times, size)}, size)

    def rows_for_lives(self, which: int, lives: Segments, recaptured: int) -> np.ndarray:
        """As a table's `by_segment`, for other segments."""
        design = self.blocks[HAZARDS[which]].design
        cells = lives.covariates.rename(columns=formula_name).assign(**{T: self.grid[:2].mean()})
        for name, column in self.study.column_named.items():
            if formula_name(column) in cells:
                cells[name] = cells[formula_name(column)]
        cells = self._with_each_gear(which, cells.assign(recaptured=recaptured))
        rows = rows_at(design, *frames.asked_cells(design, cells))
        return np.asarray(rows - self.tables[which].by_piece[0])

    def row_for(self, which: int, newdata: NewData, gear: int = 0) -> np.ndarray:
        """One animal's row of the design at the first piece; by default the animals' mean."""
        design, start = self.blocks[HAZARDS[which]].design, self.grid[:2].mean()
        if newdata is None:
            animals = np.flatnonzero(self.study.freq == 1)
            return np.mean(self.rows(which, animals, start, gear), axis=0)
        table = frames.as_table(newdata)
        if len(table) != 1:
            raise MarkpyError("newdata must describe one animal. Call this once for each.")
        table = self._with_each_gear(which, table.assign(**{T: start}))
        return rows_at(design, *frames.asked_cells(design, table))[gear]

    def cumulative(
        self, which: int, starts: np.ndarray, ends: np.ndarray, newdata: NewData
    ) -> Callable[[np.ndarray], np.ndarray]:
        """A parametric hazard's integral over each window, as a function of the coefficients.

        It is that of all gears, unless `newdata` names one.
        """
        if which not in self.tables:
            raise MarkpyError("Nothing dies in a closed population. Ask for 'capture'.")
        table, n_causes = self.tables[which], self.n_causes(which)
        if self.gears and newdata is not None and self.gears.column in frames.as_table(newdata):
            n_causes = 1
        by_gear = np.array([self.row_for(which, newdata, gear) for gear in range(n_causes)])
        rows = table.by_piece - table.by_piece[0] + by_gear[:, None]

        def between(params: np.ndarray) -> np.ndarray:
            hazards = np.exp(linear(rows, params[table.coefficients])).sum(axis=0)
            totals = np.r_[0, (hazards * self.lengths[which]).cumsum()]
            return np.interp(ends, self.grid, totals) - np.interp(starts, self.grid, totals)

        return between

    def _with_each_gear(self, which: int, cells: pd.DataFrame) -> pd.DataFrame:
        if self.gears is None or which != CAPTURE or self.gears.column in cells:
            return cells
        return pd.concat([cells.assign(**{self.gears.column: gear}) for gear in self.gears.levels])

    @property
    def _origin(self) -> float:
        """Of a Weibull baseline: birth, or the study's start."""
        return 0.0 if self.by_age else self.span[0]

    def _as_study(self) -> Study:
        """The formulas see a record per segment, and then some that span the time."""
        timeline, segments = self.timeline, self.segments
        size, extra = len(segments.spell), SMOOTH_PIECES if self.baselines.is_parametric else 0
        rows = np.r_[np.arange(size), np.zeros(extra, int)]
        covariates = segments.covariates.take(rows).reset_index(drop=True)
        covariates[T] = np.r_[segments.end, np.linspace(*self.span, extra)]
        # Both values must occur, or a study without recaptures would lose that column.
        covariates.loc[size:, "recaptured"] = np.arange(extra) % 2.0
        is_first = np.r_[True, np.diff(segments.animal) != 0, np.zeros(extra, bool)]
        return Study(
            codes=np.ones((len(rows), 2), np.int8),
            freq=np.where(is_first, 1.0, 1e-12),  # means and knots are of the animals at marking
            lost=np.zeros_like(is_first),
            covariates=covariates,
            times=(1, 2),
            intervals=np.ones(1),
            initial_age=np.zeros(len(rows)),
            origin=timeline.origin.take(segments.animal[rows]),
            by_time=pd.DataFrame(index=range(2)),
            groups=timeline.groups,
            unusable=timeline.unusable,
        )

    def _blocks(self, formula: Formula) -> Iterator[Block]:
        segments, (first, last), start = self.segments, self.span, 0
        recapture_rate = 2 * (len(segments.recaptures) + 1) / (segments.end - segments.start).sum()
        hazards = [
            Parameter(
                name,
                Timing.ONCE,
                link="log",
                is_probability=False,
                typical=typical,
                varies_by_class=False,
            )
            for name, typical in zip(HAZARDS, (1 / (last - first), recapture_rate), strict=True)
        ]
        if self.gears is not None:
            hazards[CAPTURE] = replace(
                hazards[CAPTURE], axes=(self.gears.axis,), default=quoted(self.gears.column)
            )
        hazards = [hazards[which] for which in self.hazards]
        edges = np.r_[first, self.breaks, last]
        if not len(self.breaks):
            edges = np.linspace(first, last, _TIMES_LISTED + 1)
        for hazard, submodel in zip(hazards, submodels(formula, hazards).values(), strict=True):
            block = block_of(self.study, hazard, self._with_baseline(submodel), start)
            design, start = block.design, block.coefficients.stop
            for term in (*design.terms.terms, *design.terms.random, *zip(design.terms.offsets)):
                names = design.names_in(term)
                if T in names and (len(names) > 1 or not self.baselines.is_parametric):
                    raise term[0].error(
                        "t belongs to a parametric baseline, and cannot be crossed with a "
                        "covariate."
                    )
            middles = (edges[1:] + edges[:-1]) / 2
            yield baselines.OverTime(**vars(block), times=middles)

    def _with_baseline(self, submodel: Submodel) -> Submodel:
        if submodel.fixes or submodel.link not in (None, "log"):
            raise submodel.terms.error(
                "A hazard has a log link and no fixed values. For times when nobody looked, use "
                "closed=."
            )
        chosen, has_dates = self.baselines, self.timeline.clock.first_day is not None
        kind = one_of("baseline", chosen.kinds[submodel.name], baselines.KINDS)
        if kind == "piecewise":
            text = baselines.piecewise_terms(self.breaks, self.span)
        elif kind == "seasonal":
            is_yearly = chosen.period is None and has_dates
            text = baselines.seasonal_terms(_DAYS_PER_YEAR if is_yearly else chosen.period)
        elif kind == "spline":
            recaptures = self.segments.end[self.segments.recaptures]
            text = baselines.spline_terms(chosen.df, recaptures, self.span)
        elif kind == "weibull":
            text = baselines.weibull_terms(self._origin, self.span[1])
        else:
            return submodel
        terms = parse(text)[0]
        if str(submodel.terms) != "1":
            terms = Node("operator", "+", (submodel.terms, terms))
        return replace(submodel, terms=terms)


def _columns_used(timeline: Timeline, formula: Formula) -> set[str]:
    named = spellings([*timeline.covariates, *timeline.changes])
    variables = {node.value for node in formula.variables()}
    for name in (T, "recaptured"):
        if name in variables and name in named:
            raise MarkpyError(f"'{name}' is a built-in variable of this model. Rename your column.")
    used = {named.get(name, name) for name in variables}
    for name, change in timeline.changes.items():
        if name in used and change.on_capture:
            warn(f"{name} differs between captures. Each value is taken to hold until the next.")
    return used
