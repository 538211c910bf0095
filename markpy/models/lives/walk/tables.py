"""A chunk of animals on one quadrature: the tables at its nodes, and the kernel's call.

The parts fill a chain as they do without drift, but its rows are nodes, each at one occasion. The
likelihood integrates over every value that was not measured exactly (Bonner and Schwarz 2006).
A cell is a node in one hidden state.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from markpy.codes import is_capture
from markpy.data.study import Study
from markpy.engine.chain.chain import Chain
from markpy.engine.chain.histories import Histories
from markpy.engine.chain.tallies import KernelTable
from markpy.engine.likelihood import Chunk
from markpy.engine.paths import repeated
from markpy.engine.sources import Points
from markpy.engine.tables.linear import Table
from markpy.engine.tables.normal import NormalTable, Reading
from markpy.engine.walk.nodes import on_a_lattice, on_a_line
from markpy.engine.walk.passes import Chances, Counts, Pass, Stepping
from markpy.engine.walk.quadrature import Lattice, Quadrature
from markpy.engine.walk.visits import Events, Visits
from markpy.models.blocks import Block, Blocks
from markpy.models.lives.chances import ChanceTables, events_of
from markpy.models.parts.interfaces import Parts
from markpy.models.parts.state.drifting.part import Drifting


class _Reads(NamedTuple):
    """Where some nodes read the chain's tables."""

    nodes: np.ndarray | slice
    cells: np.ndarray  # flat, by hidden state and then node
    points: Points
    places: dict[object, np.ndarray]  # among each table's values, whose layout never changes

    def read(self, name: object, table: KernelTable, width: int = 1) -> np.ndarray:
        if name not in self.places:
            assert self.points.occasions is not None
            firsts = table.positions(np.arange(len(self.points.records)), self.points.occasions).T
            self.places[name] = (firsts[..., None] + np.arange(width)).ravel()
        return np.asarray(table.values.reshape(-1)[self.places[name]])

    def add_counts(self, name: object, table: KernelTable, *outcomes: Any) -> None:
        """Adds successes and failures; or the numbers that took each share."""
        size = table.values.size
        for counts, numbers in zip(table.counts.reshape(-1, size), outcomes, strict=False):
            counts += np.bincount(self.places[name], numbers.ravel(), size)


class Backward(NamedTuple):
    """The backward pass, with what is needed to turn the forward one's counts into the tables'."""

    result: Pass
    chain: Chain
    laws: dict[str, Any]
    readings: Reading | None


class WalkTables:
    def __init__(
        self,
        study: Study,
        parts: Parts,
        blocks: Blocks,
        walk: Drifting,
        animals: Points,
        visits: Visits,
        quadrature: Quadrature | Lattice,
    ) -> None:
        """`animals` are those of the visits."""
        self.study, self.walk, self.visits, self.hidden = study, walk, visits, parts.state.hidden
        if isinstance(quadrature, Lattice):
            self.nodes = nodes = on_a_lattice(study, walk.covariates, visits, quadrature)
        else:
            self.nodes = nodes = on_a_line(study, walk.covariates[0], visits, quadrature)
        leaving = np.flatnonzero(study.intervals > 0)
        # The last session's steps are never taken.
        self._stations = animals.take(visits.animal).on(
            leaving[visits.session.clip(max=len(leaving) - 1)]
        )
        self._stations = self._stations.flagged(visits.seen)
        self._points = self._stations.take(nodes.station).valued(walk.values(nodes.coordinates))

        self.steps = self._reads(slice(None), self._points)
        self.trials, codes = self._at_events(visits.trials)
        self.missed = np.tile(~is_capture(codes), self.hidden.size)
        self.captures, codes = self._at_events(
            self._captures() if study.has_states else visits.trials.take(slice(0))
        )
        self.histories = Histories.of_single_events(events_of(study, codes))
        _, entered = nodes.at(np.unique(visits.station[visits.entry_visits]))
        starts = study.session_starts[visits.session[nodes.station[entered]]]
        self.entries = self._reads(entered, self._points.take(entered).on(starts))
        self.chances = ChanceTables(parts, blocks, self._points_of)

        self.laws = {"step": self._step_table(blocks)}
        self.least_sd = self._least_sd(quadrature)
        if walk.has_initial:
            self.laws["initial"] = walk.initial_table(
                blocks, self._in_each_state(self.entries.points)
            )
            self.entry_z = [np.tile(z[entered], self.hidden.size) for z in nodes.coordinates]
        if walk.has_error and len(visits.weighings.station):
            self.weighings, shown = self._at_events(visits.weighings)
            self.errors = [
                end - nodes.z[self.weighings.nodes]
                for end in walk.covariates[0].interval(shown[:, 0])
            ]
            self.laws["error"] = NormalTable(None, blocks["error"].linear_at(self.weighings.points))
        self.tables = [*self.chances.tables, *self.laws.values()]
        self.log_weights = np.log(nodes.weight)

    def chunk(self, offsets: np.ndarray) -> Chunk:
        """`offsets` are added to the animals' log-likelihoods."""
        is_asked_twice = bool(self.chances.parts.classes)
        kept: list[Any] = [None, None]  # the counts of the last call, and its backward pass

        def backward(values: list[Any], counts: list[np.ndarray]) -> Backward:
            """Classes and the never-seen animal ask twice: for the chances, and then the counts."""
            (asked, passed), kept[:] = kept, (None, None)
            return passed if asked is counts[0] else self.backward(values, counts)

        def kernel(weights: np.ndarray, values: list[Any], counts: list[np.ndarray]) -> np.ndarray:
            passed = backward(values, counts)
            if weights.any():
                self.share_out(passed, passed.result.expect(weights), counts)
            elif is_asked_twice:
                kept[:] = counts[0], passed
            return passed.result.loglike + offsets

        def draw(
            weights: np.ndarray, values: list[Any], counts: list[np.ndarray], random: Generator
        ) -> np.ndarray:
            passed = backward(values, counts)
            self.share_out(passed, self.draw(passed.result, repeated(weights), random)[0], counts)
            return passed.result.loglike + offsets

        return Chunk(self.tables, kernel, np.ones(len(offsets)), draw)

    def at(self, params: np.ndarray) -> Pass:
        with np.errstate(all="ignore"):
            values = [table.values(params) for table in self.tables]
            counts = [
                table.no_counts(each) for table, each in zip(self.tables, values, strict=True)
            ]
            return self.backward(values, counts).result

    def draw(
        self, result: Pass, animals: np.ndarray, random: Generator
    ) -> tuple[Counts, np.ndarray]:
        return result.draw(
            animals, random.random((len(animals), len(self.study.session_starts) + 1))
        )

    def backward(self, values: list[Any], counts: list[np.ndarray]) -> Backward:
        """Reads the tables at the nodes, and runs the backward pass."""
        chain = self.chances.chain(self.histories, values, counts)
        laws = dict(zip(self.laws, values[len(self.chances.tables) :], strict=True))
        shape, size = (self.hidden.size, len(self.nodes.z)), len(self.steps.cells)

        p = self.trials.read("p", chain.p)
        shown = np.bincount(self.trials.cells, np.log(np.where(self.missed, 1 - p, p)), size)
        if len(self.captures.cells):
            emissions = chain.emission[chain.histories.events[:, 0]].T.ravel()
            shown += np.bincount(self.captures.cells, np.log(emissions), size)
        log_emission, readings = shown.reshape(shape) + self.log_weights, None
        if "error" in laws:
            readings = Reading.of(self.errors[0], self.errors[1], laws["error"])
            in_first_state = self.weighings.cells[: len(readings.log_chance)]
            log_emission += np.bincount(in_first_state, readings.log_chance, shape[1])

        entering = np.exp(laws["initial"].log_density(self.entry_z)) if "initial" in laws else 1.0
        entry = np.zeros(size)
        entry[self.entries.cells] = math.prod(
            (self.entries.read(*numbered) for numbered in enumerate(chain.starts)), start=entering
        )

        assert chain.phi is not None
        phi = self.steps.read("phi", chain.phi).reshape(shape)
        r = None if chain.r is None else self.steps.read("r", chain.r)
        psi = None if chain.psi is None else self.steps.read("psi", chain.psi, chain.width)
        chances = Chances(log_emission, entry, phi, r, psi, chain.successors)
        of_cell = slice(None) if self.shared_steps is None else self.shared_steps
        stepping = Stepping(laws["step"], of_cell, self.least_sd)
        return Backward(Pass(self.visits, self.nodes, chances, stepping), chain, laws, readings)

    def share_out(self, passed: Backward, numbers: Counts, counts: list[np.ndarray]) -> None:
        """Adds the expected `numbers` of events at the nodes to the counts of each table."""
        chain, laws = passed.chain, passed.laws
        assert chain.phi is not None
        self.steps.add_counts(
            "phi", chain.phi, numbers.survived, numbers.unreported + numbers.recovered
        )
        if chain.r is not None:
            self.steps.add_counts("r", chain.r, numbers.recovered, numbers.unreported)
        if chain.psi is not None:
            self.steps.add_counts("psi", chain.psi, numbers.moves)
        tried, entered = numbers.present[self.trials.cells], numbers.entered[self.entries.cells]
        self.trials.add_counts("p", chain.p, tried * ~self.missed, tried * self.missed)
        for number, start in enumerate(chain.starts):
            self.entries.add_counts(number, start, entered)
        caught = numbers.present[self.captures.cells].reshape(self.hidden.size, -1)
        np.add.at(chain.emission_counts, chain.histories.events[:, 0], caught.T)
        chain.pass_counts_back()

        of_laws = dict(zip(laws, counts[len(self.chances.tables) :], strict=True))
        moments = [numbers.survived, *numbers.moments]
        if self.shared_steps is not None:
            moments = [np.bincount(self.shared_steps, each) for each in moments]
        of_laws["step"][:] = laws["step"].counts(*moments)
        if "initial" in laws:
            of_laws["initial"][:] = laws["initial"].counts_at(self.entry_z, entered)
        if passed.readings is not None:
            weighed = (
                numbers.present[self.weighings.cells].reshape(self.hidden.size, -1).sum(axis=0)
            )
            of_laws["error"][:] = passed.readings.counts(laws["error"], weighed)

    def _points_of(self, block: Block) -> Points:
        """A parameter's timing says on which occasions it acts."""
        parameter = block.parameter
        if parameter.timing.is_interval:
            points = self.steps.points
            assert points.occasions is not None
            is_idle_at_the_end = parameter.idle is not None and parameter.idle[:, -1].all()
            if is_idle_at_the_end and self.study.recovered is not None:
                return points.on(np.minimum(points.occasions, self.walk.last_live_interval))
            return points
        if parameter.reference is not None:  # shares among the ways to enter
            return self.entries.points
        points = (self.trials if parameter.name == "p" else self.captures).points
        return points if len(points.records) else self.entries.points  # no table can be empty

    def _reads(self, nodes: np.ndarray | slice, points: Points) -> _Reads:
        cells = np.arange(self.hidden.size * len(self.nodes.z)).reshape(self.hidden.size, -1)
        return _Reads(nodes, cells[:, nodes].ravel(), points, {})

    def _at_events(self, events: Events) -> tuple[_Reads, np.ndarray]:
        """With each one's outcome."""
        event, nodes = self.nodes.at(events.station)
        points = self._points.take(nodes).on(events.occasion[event]).flagged(events.flag[event])
        return self._reads(nodes, points), events.outcome[event]

    def _captures(self) -> Events:
        recaptures = self.visits.trials.take(is_capture(self.visits.trials.outcome))
        return Events(
            *map(np.concatenate, zip(recaptures, self.visits.entry_captures, strict=True))
        )

    def _in_each_state(self, points: Points) -> Points:
        state, at = np.divmod(
            np.arange(self.hidden.size * len(points.records)), len(points.records)
        )
        return points.take(at).placed(self.hidden.places(state))

    def _step_table(self, blocks: Blocks) -> Table:
        """A station's nodes share one distribution, unless it depends on the covariates."""
        self.shared_steps: np.ndarray | None = None
        if self.walk.steps_depend_on_z(blocks):
            return self.walk.step_table(blocks, self._in_each_state(self._points))
        firsts = np.arange(self.hidden.size)[:, None] * len(self.visits.session)
        self.shared_steps = (firsts + self.nodes.station).ravel()
        return self.walk.step_table(blocks, self._in_each_state(self._stations))

    def _least_sd(self, quadrature: Quadrature | Lattice) -> np.ndarray:
        """Far from the data a variance may be too small for the grid, so that steps sum past 1."""
        lines = (
            [quadrature.rows, quadrature.columns]
            if isinstance(quadrature, Lattice)
            else [quadrature]
        )
        root_lengths = np.sqrt(self.study.intervals[self._stations.occasions]) * self.visits.is_grid
        by_cell = np.tile(root_lengths[self.nodes.station], self.hidden.size)
        return np.outer([line.least_sd / (2 * line.fineness) for line in lines], by_cell)
