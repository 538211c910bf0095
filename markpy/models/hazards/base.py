"""Formulas for hazards, compiled against segments of time at large."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from markpy.data.dated_encounters import DatedEncounters
from markpy.data.encounters import Encounters
from markpy.data.names import spellings
from markpy.data.study import Study
from markpy.data.timeline import Clock, Timeline
from markpy.errors import MarkpyError, warn
from markpy.formula.designs import frames
from markpy.formula.expressions.values import like, raw
from markpy.formula.parameter import Parameter, Timing
from markpy.formula.statements import Statement, Submodel
from markpy.formula.syntax.nodes import Node
from markpy.formula.syntax.parser import parse
from markpy.models import records
from markpy.models.base import Model
from markpy.models.blocks import Block
from markpy.models.hazards import baselines
from markpy.models.hazards.baselines import TIME, OverTime, rows_at
from markpy.models.hazards.results import HAZARDS
from markpy.models.hazards.spells import Segments

_SMOOTH_PIECES = 2_000
_TIMES_LISTED = 12


class HazardModel(Model):
    """What both kinds of baseline share."""

    _timeline: Timeline
    _by_age: bool
    _is_parametric: bool
    _kinds: dict[str, str]

    def _source(self, data: Encounters, statements: list[Statement]) -> Study:
        """The formulas see a record per segment, and then some that span the time."""
        timeline = self._timeline
        named = spellings([*timeline.covariates, *timeline.changes])
        variables = {node.value for statement in statements for node in statement.variables()}
        self._used = {named.get(name, name) for name in variables}
        for name in variables & named.keys() & {TIME, "recaptured"}:
            raise MarkpyError(f"'{name}' is a built-in variable of this model. Rename your column.")
        for name in (
            n for n, change in timeline.changes.items() if n in self._used and change.on_capture
        ):
            warn(f"{name} differs between captures. Each value is taken to hold until the next.")
        self._segments = segments = Segments.of(timeline, self._used, self._by_age)
        if not len(segments.spell):
            raise MarkpyError(
                "No animal was released before the study's end. Check end= and released."
            )
        self._span = float(segments.start.min()), float(segments.end.max())
        self._breaks = np.sort(self._times_from("breaks", self._options["breaks"]))
        size, extra = len(segments.spell), _SMOOTH_PIECES * self._is_parametric
        rows = np.r_[np.arange(size), np.zeros(extra, int)]
        covariates = segments.covariates.take(rows).reset_index(drop=True)
        covariates[TIME] = np.r_[segments.end, np.linspace(*self._span, extra)]
        covariates.loc[size:, "recaptured"] = np.arange(extra) % 2.0
        is_first = np.r_[True, np.diff(segments.animal) != 0, np.zeros(extra, bool)]
        origin = timeline.origin.take(segments.animal[rows])
        no_times = (1, 2), np.ones(1), np.zeros(len(rows)), origin, pd.DataFrame(index=range(2))
        weights = np.where(
            is_first, 1.0, 1e-12
        )  # means and knots are those of the animals at marking
        return Study(
            np.ones((len(rows), 2), np.int8),
            weights,
            is_first & False,
            covariates,
            *no_times,
            timeline.groups,
            unusable=timeline.unusable,
        )

    def _prepare(self, study: Study, statements: list[Statement]) -> Study:
        return study

    def _parameters(self, statements: list[Statement]) -> list[Parameter]:
        return [Parameter(name, Timing.ONCE, link="log", is_probability=False) for name in HAZARDS]

    def _block(self, parameter: Parameter, submodel: Submodel, start: int = 0) -> Block:
        if submodel.fixes or submodel.link not in (None, "log"):
            raise submodel.terms.error(
                "A hazard has a log link and no fixed values. For times when nobody looked, use "
                "closed=."
            )
        period = self._options["period"] or (
            365.25 if self._timeline.clock.first_day is not None else None
        )
        ends = self._segments.end[self._segments.recaptures]
        more = baselines.terms_of(
            self._kinds[parameter.name], self._breaks, period, self._options["df"], ends, self._span
        )
        if more:
            terms = Node("operator", "+", (submodel.terms, parse(more)[0]))
            submodel = replace(
                submodel, terms=terms.args[1] if str(submodel.terms) == "1" else terms
            )
        block = super()._block(parameter, submodel, start)
        found = block.design.terms
        for term in (*found.terms, *found.random, *((node,) for node in found.offsets)):
            names = block.design.names_in(term)
            if TIME in names and (len(names) > 1 or not self._is_parametric):
                raise term[0].error(
                    "t belongs to a parametric baseline, and cannot be crossed with a covariate."
                )
        return OverTime(
            block.name, block.design, block.response, block.coefficients, self._times_listed
        )

    def _times_listed(self) -> np.ndarray:
        edges = (
            np.r_[self._span[0], self._breaks, self._span[1]]
            if len(self._breaks)
            else np.linspace(*self._span, _TIMES_LISTED + 1)
        )
        return (edges[1:] + edges[:-1]) / 2

    def _typical(self, parameter: Parameter) -> float:
        segments = self._segments
        if parameter.name == "mortality":
            return 1 / (self._span[1] - self._span[0])
        return float(2 * (len(segments.recaptures) + 1) / (segments.end - segments.start).sum())

    def _rows(self, name: str, records: np.ndarray, times: Any) -> np.ndarray:
        design = self._blocks[name].design
        frame = {
            n: like(column, raw(column).ravel())
            for n, column in design.cells.record_frame(design.variables, records).items()
        }
        frame = {n: like(c, np.broadcast_to(raw(c), len(records))) for n, c in frame.items()}
        return rows_at(design, frame | {TIME: np.broadcast_to(times, len(records))}, len(records))

    @cached_property
    def _grid(self) -> np.ndarray:
        """Times between which the baselines are constant, or so nearly that it does not matter."""
        segments, calls = (
            self._segments,
            [n for d in self._designs for n in d.terms.atoms if TIME in d.names_in([n])],
        )
        cuts: list[Any] = [
            segments.start,
            segments.end,
            self._breaks,
            [] if self._by_age else self._timeline.closed.ravel(),
        ]
        cuts += [
            [n.value for n in node.walk() if n.kind == "number"] for node in calls
        ]  # a step may lie there
        if any(not node.is_call("cut") for node in calls):
            cuts.append(np.linspace(*self._span, _SMOOTH_PIECES + 1))
        return np.unique(np.concatenate(cuts).clip(*self._span))

    def _row_for(self, which: int, newdata: Any) -> np.ndarray:
        """One animal's row of the design at the first piece; by default the animals' mean."""
        name, start = HAZARDS[which], self._grid[:2].mean()
        if newdata is None:
            return np.asarray(
                self._rows(name, np.flatnonzero(self._study.freq == 1), start).mean(axis=0)
            )
        design = self._blocks[name].design
        table = frames.as_table(newdata)
        if len(table) != 1:
            raise MarkpyError("newdata must describe one animal. Call this once for each.")
        return np.asarray(
            rows_at(design, *frames.asked_cells(design, table.assign(**{TIME: start})))[0]
        )

    def _require_recaptures(self, freq: np.ndarray | None = None) -> None:
        caught = self._segments.animal[self._segments.recaptures]
        if not (self._timeline.freq if freq is None else freq)[caught].any():
            raise MarkpyError("No animal was caught again, so the data say nothing about survival.")

    def _as_data(self, study: Any) -> Encounters:
        return DatedEncounters(study)

    def _resampled(self, random: np.random.Generator) -> Encounters:
        freq = self._timeline.freq
        return DatedEncounters(
            replace(
                self._timeline, freq=1.0 * random.multinomial(int(freq.sum()), freq / freq.sum())
            )
        )

    def _animals(self) -> np.ndarray:
        return np.repeat(self._pool.kind, self._timeline.freq.astype(int))

    def _hidden_paths(self, *arguments: Any, **options: Any) -> NoReturn:
        raise MarkpyError(
            "In continuous time there are no occasions to give a path on. See curve()."
        )

    def _loglikes(self, params: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(
            {"animal": self._timeline.origin.labels, "loglike": self._by_record(params)}
        )

    def _times_from(self, option: str, given: Any) -> np.ndarray:
        return (Clock() if self._by_age else self._timeline.clock).read(option, given)

    def _shown(self, times: np.ndarray) -> Any:
        return times if self._by_age else self._timeline.clock.shown(times)

    def _n_effective(self) -> float:
        return float(self._timeline.freq[self._segments.animal[self._segments.is_final]].sum())

    def _saturated(self) -> float:
        return np.nan

    def _describes(self) -> Mapping[str, str]:
        found = self._timeline
        rows = np.column_stack(
            [
                found.time,
                np.where(found.is_last, found.end, np.roll(found.time, -1)),
                found.is_released,
            ]
        )
        facts = repr((found.closed.tolist(), self._is_parametric or self._by_age))
        differ = "They were fitted to different captures. Fit them all to one data set."
        return {differ: records.fingerprint(rows, found.freq[found.animal]) + facts}
