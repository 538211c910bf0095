"""Survival from captures on any date (Olsen 2006)."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from scipy import linalg

from markpy.data.dated_encounters import DatedEncounters, timeline_of
from markpy.data.encounters import Encounters
from markpy.data.names import formula_name, spellings
from markpy.data.study import Study
from markpy.data.timeline import Clock
from markpy.errors import MarkpyError, known_options, one_of, warn
from markpy.formula import frames
from markpy.formula.basis import block_diagonal
from markpy.formula.nodes import Node
from markpy.formula.parameter import Parameter, Timing
from markpy.formula.parser import parse
from markpy.formula.statements import Statement, Submodel
from markpy.formula.values import like, raw
from markpy.inference.blocks import Block
from markpy.inference.fit import Solution
from markpy.inference.likelihood import Chunk, Likelihood
from markpy.inference.threads import serial_blas
from markpy.models import records
from markpy.models.base import Model
from markpy.models.hazards import baselines, pooling
from markpy.models.hazards.baselines import TIME, HazardTable, OverTime, linear, rows_at
from markpy.models.hazards.expectation import Course
from markpy.models.hazards.jumps import Jumps, JumpSolution
from markpy.models.hazards.nonparametric import NonparametricFit
from markpy.models.hazards.results import HAZARDS, ParametricFit
from markpy.models.hazards.simulation import simulated
from markpy.models.hazards.spells import Segments, to_scale

_SMOOTH_PIECES = 2_000
_TIMES_LISTED = 12


class ContinuousTime(Model):
    """The hazards `mortality` and `capture`, each a baseline times the exponential of its terms.

    Parameters
    ----------
    formula : such as "mortality ~ sex + length, capture ~ sex + recaptured"
    data : from `markpy.read` with continuous=True
    baseline : "nonparametric", "constant", "piecewise", "seasonal" or "spline"; or a dict that
        gives each hazard one of the parametric ones
    breaks, period, df : of a piecewise, a seasonal and a spline baseline
    scale : "calendar" or "age"
    """

    _family = "ContinuousTime"

    @known_options
    def __init__(
        self,
        formula: str,
        data: Encounters,
        *,
        baseline: str | Mapping[str, str] = "nonparametric",
        breaks: Any = None,
        period: float | None = None,
        df: int = 4,
        scale: str = "calendar",
    ) -> None:
        self._timeline = timeline_of(data)
        self._by_age = one_of("scale", scale, ("calendar", "age")) == "age"
        self._is_parametric = baseline != "nonparametric"
        given = baseline if isinstance(baseline, Mapping) else dict.fromkeys(HAZARDS, baseline)
        self._kinds = dict.fromkeys(HAZARDS, "constant") | {
            one_of("baseline", k, HAZARDS): v for k, v in given.items()
        }
        if self._is_parametric and "nonparametric" in self._kinds.values():
            raise MarkpyError("Both baselines must be nonparametric, or neither.")
        for name, value, kind in (("breaks", breaks, "piecewise"), ("period", period, "seasonal")):
            if value is not None and kind not in self._kinds.values():
                raise MarkpyError(
                    f'{name}= belongs to baseline="{kind}". Add that, or leave it out.'
                )
        super().__init__(
            formula, data, baseline=baseline, breaks=breaks, period=period, df=df, scale=scale
        )

    def fit(self, *arguments: Any, **options: Any) -> Any:
        """With a parametric baseline, as `Model.fit`. A nonparametric one takes no options."""
        if self._is_parametric:
            self._require_recaptures()
            return super().fit(*arguments, **options)
        if (
            arguments
            or options.keys() - {"method", "seed"}
            or options.get("method", "em") not in ("em", "ml")
        ):
            raise MarkpyError("A nonparametric fit takes no options.")
        with serial_blas():
            found = self._jumps.maximise()
        if not found.converged:
            warn(
                f"{self._compiled.formula} did not converge. Try fewer terms, or a parametric "
                "baseline."
            )
        return self._result(found)

    @known_options
    def pooling_bias(
        self,
        params: Any,
        periods: Any,
        replicates: int = 100,
        seed: Any = 0,
        n_jobs: int | None = None,
    ) -> pd.Series:
        """Survival per interval: the truth, and the mean of CJS fits to pooled simulations."""
        return pooling.pooling_bias(self, self._checked(params), periods, replicates, seed, n_jobs)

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

    @cached_property
    def _contrasts(self) -> tuple[list[str], list[np.ndarray], np.ndarray]:
        """For a free baseline: labels, centred orthonormal designs, and the way back."""
        labels, matrices, ways = [], [], []
        for which, (name, block) in enumerate(self._blocks.items()):
            terms = block.design.terms
            if terms.offsets or terms.random or not terms.intercept:
                raise block.design.submodel.terms.error(
                    "Offsets, random effects and -1 need a parametric baseline."
                )
            rows = (
                self._rows(name, np.arange(self._study.n_records), 0.0) - self._row_for(which, None)
            )[:, 1:-1]
            if block.design.basis.aliased.size:
                raise block.design.submodel.terms.error(
                    f"Some columns of {name} repeat others, or never vary. Leave those terms out."
                )
            root = (
                linalg.qr(rows / np.sqrt(len(rows)), mode="economic")[1] if rows.size else rows[:0]
            )
            root = (
                root * np.sign(np.diag(root))[:, None]
            )  # so that a saved fit means the same anywhere
            labels += block.labels[1:]
            ways.append(np.linalg.inv(root))
            matrices.append(rows @ ways[-1])
        return labels, matrices, block_diagonal(ways)

    def _centred_row(self, which: int, newdata: Any) -> np.ndarray:
        rows = [np.zeros(matrix.shape[1]) for matrix in self._contrasts[1]]
        rows[which] = (self._row_for(which, newdata) - self._row_for(which, None))[1:-1]
        return np.asarray(np.concatenate(rows) @ self._contrasts[2])

    @cached_property
    def _jumps(self) -> Jumps:
        return self._jumps_for(self._timeline.freq)

    def _jumps_for(self, freq: np.ndarray) -> Jumps:
        segments = self._segments
        self._require_recaptures(freq)
        counted = freq[segments.animal] > 0
        is_release = np.r_[True, np.diff(segments.spell) != 0]
        ends = segments.end[segments.recaptures[counted[segments.recaptures]]]
        times = np.unique(np.r_[segments.start[is_release & counted], ends])
        return Jumps(
            Course(segments, times[times <= ends.max()], len(freq), True), self._contrasts[1], freq
        )

    def _require_recaptures(self, freq: np.ndarray | None = None) -> None:
        caught = self._segments.animal[self._segments.recaptures]
        if not (self._timeline.freq if freq is None else freq)[caught].any():
            raise MarkpyError("No animal was caught again, so the data say nothing about survival.")

    def _result(self, solution: Solution | JumpSolution) -> Any:
        return (
            NonparametricFit(self, solution)
            if isinstance(solution, JumpSolution)
            else ParametricFit(self, solution)
        )

    def _checked(self, params: Any) -> np.ndarray:
        self._require_parameters()
        return super()._checked(params)

    def _require_parameters(self) -> None:
        if not self._is_parametric:
            raise MarkpyError(
                'This needs a parametric baseline. Pass one such as baseline="constant".'
            )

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

    def _why_no_em(self) -> str:
        return "a parametric baseline"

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
