"""The model in a MARK input file, and its maximum."""

from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from markpy.codes import NOT_SAMPLED
from markpy.engine.never_seen import in_poisson_form
from markpy.inference.maximising.search import Effort
from markpy.inference.ml import Settings, Solution, maximise
from markpy.inference.objective import Objective
from markpy.inference.uncertainty.counting import null_space
from markpy.inference.uncertainty.curvature import with_hidden_ridges
from markpy.running.threads import serial_blas
from markpy.standin import conventions
from markpy.standin.classes import relabelled
from markpy.standin.layout import Kind, layout_of
from markpy.standin.lives import Lives
from markpy.standin.possible import possible_histories
from markpy.standin.read_data import read_data
from markpy.standin.read_model import Design, read_model
from markpy.standin.reals import Reals
from markpy.standin.records import Records
from markpy.standin.source import Source
from markpy.standin.starts import coordinates_of, in_its_own_period
from markpy.standin.types import Entry


class MatrixModel:
    def __init__(self, path: Path) -> None:
        self.source = source = Source(path)
        self.header, self.records = header, records = read_data(source)
        self.specification, design = read_model(source, header)
        self.layout = layout_of(source, header, self.specification.pims)
        self.reals = self._reals(design)
        self.name = self.specification.name or source.name
        self.n_effective = conventions.sample_size(header, records)
        if not self.n_effective > 0:
            raise source.error("No animal was followed for any time.", int(records.lines[0]))
        self.lives = Lives(
            header, self.layout, self.reals, conventions.seen_by_session(header, records)
        )
        self.pooled = self._with_unseen(records.pooled(self.reals.variables(records.covariates)))
        self.likelihood = self.lives.likelihood(self.pooled, conventions.constant(header, records))
        basis, centre = coordinates_of(self.lives, records)
        self.objective = Objective(self.likelihood, basis, centre, records.freq.sum())

    @cached_property
    def covariate_values(self) -> np.ndarray:
        """At which the reals are reported."""
        given, records = self.specification.covariate_values, self.records
        return np.average(records.covariates, 0, records.freq) if given is None else given

    @property
    def effort(self) -> Effort:
        header = self.header
        if header.n_classes > 1:
            return Effort(always=8)
        if header.n_states == 1:
            return Effort()
        has_unseen_state = header.n_states > np.count_nonzero(np.unique(self.records.codes) > 0)
        return Effort(
            always=12 if has_unseen_state else 0, on_signs=12, for_edges=12, patience=12, most=60
        )

    def solve(self, settings: Settings, start: np.ndarray | None = None) -> Solution:
        objective, given = self.objective, self.specification.initial if start is None else start
        with serial_blas():
            x = (
                objective.centre
                if given is None
                else objective.possible(objective.basis.inverse @ given)
            )
            self._refuse_impossible_histories(objective.params(x))
            settings = settings._replace(effort=self.effort)
            climbed = partial(maximise, objective, name=self.name, refined=lambda _: None)
            _, solution, is_regular = climbed(objective.params(x), settings)
            if given is None and (usual := self._relabelled(solution)) is not None:
                _, again, is_regular = climbed(usual, settings._replace(restarts=0))
                solution = replace(again, n_starts=solution.n_starts, n_agreed=solution.n_agreed)
            solution = in_its_own_period(solution, self.reals, objective.basis, given)
            return self._counted(solution, is_regular)

    def _relabelled(self, solution: Solution) -> np.ndarray | None:
        is_mixture = self.header.n_classes > 1
        usual = relabelled(self.lives, self.pooled, solution.params) if is_mixture else None
        if usual is None or abs(self.likelihood.evaluate(usual).loglike - solution.loglike) > 1e-6:
            return None
        return usual

    def _counted(self, solution: Solution, is_regular: bool) -> Solution:
        """A regular maximum proves full rank, unless it is ln N! that bends the likelihood."""
        objective, uncertainty, has_size = (
            self.objective,
            solution.uncertainty,
            self.header.type.estimates_size,
        )
        if size := len(objective.centre) * (has_size or not is_regular):
            draw = partial(
                possible_histories, self.lives, self.pooled, objective.params(objective.centre)
            )
            space = null_space(objective, draw, np.arange(size))
            uncertainty = replace(
                uncertainty, interior=space.params, null=space.directions, rank=size - space.nullity
            )
        if has_size and uncertainty.edges.size:
            poisson = replace(objective, likelihood=in_poisson_form(self.likelihood))
            uncertainty = with_hidden_ridges(uncertainty, poisson, solution.params)
        return replace(solution, uncertainty=uncertainty)

    def _reals(self, design: Design) -> Reals:
        given, size = self.specification, len(design.numbers)
        written = given.links or [given.link.casefold()] * size
        links = np.array([link.partition("(")[0] for link in written], object)
        sets = np.where(links == "mlogit", np.unique(written, return_inverse=True)[1], -1)
        fixed, is_rate, is_chance = (
            np.full(size, np.nan),
            np.zeros(size, bool),
            np.zeros(size, bool),
        )
        fixed[list(given.fixed)] = list(given.fixed.values())
        is_size = np.zeros(size, bool)
        for name, cells in self.layout.items():
            used = cells.indices[cells.indices >= 0]
            (is_rate if cells.kind is Kind.RATE else is_chance)[used] = True
            is_size[used] |= name == "f0"
            if name in ("f0", "Lambda") and not given.links:  # as in MARK, whatever link= says
                links[used] = "log"
        is_free = np.isnan(fixed)
        faults = {
            "is fixed outside 0 to 1": (fixed < 0) | (fixed > 1) & is_chance,
            "serves both as a probability and as a number": is_rate & is_chance & is_free,
            "counts animals, so its link must be Log": is_size & is_free & (links != "log"),
            "counts animals, so it cannot have an individual covariate": is_size
            & is_free
            & design.products.any(axis=1),
            "is POPAN's N, which cannot be fixed": is_size & ~is_free & ("pent" in self.layout),
        }
        for fault, reals in faults.items():
            if reals.any():
                raise self.source.error(
                    f"The real {reals.argmax() + 1} {fault}. Correct it.", design.line
                )
        return Reals(design, links, np.where(is_free, sets, -1), fixed, is_rate)

    def _with_unseen(self, records: Records) -> Records:
        """With a record for each group's never-seen animals, if the likelihood counts them."""
        if not self.header.type.estimates_size:
            return records
        of_the_marked = ("phi", "away") if self.header.type.entry is Entry.CLOSED else ()
        for name, cells in self.layout.items():
            if (
                name not in of_the_marked
                and self.reals.is_individual[cells.indices[cells.indices >= 0]].any()
            ):
                raise self.source.error(
                    f"{name} has an individual covariate, which is unknown for the animals never "
                    "seen. MARK gives them the first record's. Use a Huggins or Pradel type.",
                    self.reals.design.line,
                )
        is_skipped = records.codes == NOT_SAMPLED
        is_at_large = ~records.lost[:, None] | (
            np.arange(records.n_occasions) <= records.last[:, None]
        )
        skipped, sampled = np.zeros((2, self.header.n_groups, records.n_occasions), bool)
        np.logical_or.at(skipped, records.group, is_skipped & is_at_large)
        np.logical_or.at(sampled, records.group, ~is_skipped & is_at_large)
        partly = (is_skipped & is_at_large & sampled[records.group]).any(axis=1)
        if partly.any():
            raise self.source.error(
                "This history has '.' when others of its group were sampled, so nothing says "
                "whether the unseen animals were. Make groups that were sampled alike.",
                int(records.lines[partly.argmax()]),
            )
        return records.with_unseen(skipped)

    def _refuse_impossible_histories(self, params: np.ndarray) -> None:
        if self.reals.is_free.all():
            return
        impossible = np.flatnonzero(np.isneginf(self.likelihood.by_record(params)))
        if len(impossible):
            record = self.pooled.take(impossible[:1])
            marks = np.array(["0", *(self.header.states or "1"), "."])[record.codes[0]]
            if self.header.type.has_pairs:
                marks = np.char.add(
                    marks[:-1],
                    (np.arange(len(marks) - 1) == record.recovered[0]).astype(int).astype(str),
                )
            history = "".join(marks[::-1] if self.header.type.is_reversed else marks)
            raise self.source.error(
                f"The history {history} is impossible under the fixed values ({len(impossible):,} "
                "in all). MARK would give it a tiny chance. Correct it, or free that real.",
                int(record.lines[0]),
            )
