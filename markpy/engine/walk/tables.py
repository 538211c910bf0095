"""A chunk of animals on one quadrature: the tables at its nodes, and the kernel's call.

An animal at z survives an interval of length d with chance phi(z)^d, steps to a Normal value with
mean z + drift d and variance `variance` d, and is caught there with chance p (Bonner and Schwarz
2006). The likelihood integrates over every z that was not measured exactly.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from markpy._cython.walk import Walk
from markpy.engine.likelihood import Chunk
from markpy.engine.paths import repeated
from markpy.engine.sources import Calendar, Measuring, Points, TableSource
from markpy.engine.tables.linear import Table
from markpy.engine.tables.normal import NormalTable, Reading
from markpy.engine.walk.quadrature import Nodes, Quadrature
from markpy.engine.walk.visits import Visits


@dataclass(frozen=True, eq=False)
class BackwardPass:
    """The backward pass, with what is needed to turn the forward one's counts into the tables'."""

    walk: Walk
    values: dict[str, Any]
    readings: dict[str, Reading]


class WalkTables:
    def __init__(
        self,
        calendar: Calendar,
        covariate: Measuring,
        blocks: Mapping[str, TableSource],
        visits: Visits,
        quadrature: Quadrature,
    ) -> None:
        self.visits, self.n_sessions = visits, len(calendar.session_starts)
        self.nodes = nodes = Nodes.of(calendar, covariate, visits, quadrature)
        self.tables: dict[str, Table] = {}
        record, session = visits.record[nodes.station], visits.session[nodes.station]
        values, seen = covariate.from_z(nodes.z), visits.seen[nodes.station]

        def points(at: Any, occasions: np.ndarray, flags: np.ndarray) -> Points:
            return Points(record[at], occasions, flags, values[at])

        leaving = np.flatnonzero(calendar.intervals > 0)
        step = session.clip(max=len(leaving) - 1)  # the last session's steps are never taken
        steps, lengths = points(slice(None), leaving[step], seen), calendar.intervals[leaving][step]
        self.tables["phi"] = blocks["phi"].table_at(steps, lengths)
        drift, variance = blocks["drift"].linear_at(steps), blocks["variance"].linear_at(steps)
        self.tables["step"] = NormalTable(drift, variance, lengths)
        # Far outside the data a variance may be too small for the grid, and its steps sum past 1.
        self.least_sd = quadrature.least_sd * np.sqrt(lengths) / (2 * quadrature.fineness)

        trial, self.tried = nodes.at(visits.trials.station)
        self.caught = visits.trials.outcome[trial]
        tries = points(self.tried, visits.trials.occasion[trial], visits.trials.flag[trial])
        self.tables["p"] = blocks["p"].table_at(tries)

        if "error" in blocks:
            which, self.weighed = nodes.at(visits.weighings.station)
            ends = covariate.interval(visits.weighings.outcome)
            self.errors = [end[which] - nodes.z[self.weighed] for end in ends]
            cells = points(self.weighed, visits.weighings.occasion[which], seen[self.weighed])
            self.tables["error"] = NormalTable(None, blocks["error"].linear_at(cells))
        _, self.entries = nodes.at(np.unique(visits.station[visits.entry_visits]))
        starts = calendar.session_starts[session[self.entries]]
        entering = points(self.entries, starts, seen[self.entries])
        if "initial" in blocks:
            mean = blocks["initial"].linear_at(entering)
            variance = blocks["initial_variance"].linear_at(entering)
            self.tables["initial"] = NormalTable(mean, variance)
        if "pent" in blocks:
            animals, animal = np.unique(record[self.entries], return_inverse=True)
            self.tables["pent"], rows = blocks["pent"].table(animals)
            self.arrivals = rows[animal], 0 * animal, session[self.entries]

    def chunk(self, weights: np.ndarray, offsets: np.ndarray) -> Chunk:
        """`offsets` are added to the records' log-likelihoods."""

        def kernel(weights: np.ndarray, values: list[Any], counts: list[np.ndarray]) -> np.ndarray:
            passed = self.backward(values)
            self.share_out(passed, passed.walk.expect(weights), counts)
            return passed.walk.loglike + offsets

        def draw(
            weights: np.ndarray,
            values: list[Any],
            counts: list[np.ndarray],
            random: Generator,
        ) -> np.ndarray:
            passed, animals = self.backward(values), repeated(weights)
            by_node, _ = passed.walk.draw(animals, random.random((len(animals), self.n_sessions)))
            self.share_out(passed, by_node, counts)
            return passed.walk.loglike + offsets

        return Chunk(list(self.tables.values()), kernel, weights, draw)

    def at(self, params: np.ndarray) -> BackwardPass:
        with np.errstate(all="ignore"):
            return self.backward([table.values(params) for table in self.tables.values()])

    def backward(self, tables: list[Any]) -> BackwardPass:
        values, nodes = dict(zip(self.tables, tables, strict=True)), self.nodes
        size, readings, p = len(nodes.z), {}, values["p"].table
        shown = np.log(nodes.weight)
        shown += np.bincount(self.tried, np.log(np.where(self.caught, p, 1 - p)), size)
        if "error" in values:
            readings["error"] = Reading.of(self.errors[0], self.errors[1], values["error"])
            shown += np.bincount(self.weighed, readings["error"].log_chance, size)
        lift = np.maximum.reduceat(shown, nodes.begin[:-1]).clip(min=-1e300)
        entry = np.zeros(size)
        entry[self.entries] = values["pent"].table[self.arrivals] if "pent" in values else 1
        if "initial" in values:
            z = nodes.z[self.entries]
            readings["initial"] = Reading.of(z, z, values["initial"])
            entry[self.entries] *= np.exp(readings["initial"].log_chance)
        step = values["step"]
        sd = np.sqrt(step.variance)
        sd = np.where(self.visits.is_grid[nodes.station], np.maximum(sd, self.least_sd), sd)
        emission, phi = np.exp(shown - lift[nodes.station]), values["phi"].table
        walk = Walk(self.visits, nodes, lift, emission, entry, phi, nodes.z + step.mean, sd)
        return BackwardPass(walk, values, readings)

    def share_out(
        self, passed: BackwardPass, by_node: np.ndarray, tables: list[np.ndarray]
    ) -> None:
        counts, values = dict(zip(self.tables, tables, strict=True)), passed.values
        entered, present, survived, died, first, second = by_node
        counts["phi"][:] = survived, died
        counts["step"][:] = values["step"].counts(survived, first, second)
        counts["p"][:] = present[self.tried] * [self.caught, ~self.caught]
        for name, reading in passed.readings.items():
            number = present[self.weighed] if name == "error" else entered[self.entries]
            counts[name][:] = reading.counts(values[name], number)
        if "pent" in counts:
            np.add.at(counts["pent"], self.arrivals, entered[self.entries])
