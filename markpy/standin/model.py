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
from markpy.standin.layout import layout_of
from markpy.standin.lives import Lives
from markpy.standin.possible import possible_histories
from markpy.standin.read_data import read_data
from markpy.standin.read_model import read_model
from markpy.standin.reals import reals_of
from markpy.standin.records import Records
from markpy.standin.source import Source
from markpy.standin.starts import coordinates_of, in_its_own_period
from markpy.standin.types import Entry


class MatrixModel:
    """Index matrices send each cell to a real, and a design matrix makes the reals from betas."""

    def __init__(self, path: Path) -> None:
        self.source = source = Source(path)
        self.header, self.records = header, records = read_data(source)
        self.specification, design = read_model(source, header)
        self.layout = layout_of(source, header, self.specification.pims)
        self.reals = reals_of(source, self.specification, design, self.layout)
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
        requested, records = self.specification.covariate_values, self.records
        return np.average(records.covariates, 0, records.freq) if requested is None else requested

    @property
    def effort(self) -> Effort:
        """Mixtures, and states that are never seen, often have several maxima."""
        header = self.header
        if header.n_classes > 1:
            return Effort(always=8)
        if header.n_states == 1:
            return Effort()
        has_unseen_state = header.n_states > np.count_nonzero(np.unique(self.records.codes) > 0)
        return Effort.with_states(is_latent=bool(has_unseen_state))

    def solve(self, settings: Settings, start: np.ndarray | None = None) -> Solution:
        objective = self.objective
        initial = self.specification.initial if start is None else start
        with serial_blas():
            if initial is None:
                params = objective.params(objective.centre)
            else:
                params = objective.params(objective.possible(objective.basis.inverse @ initial))
            self._refuse_impossible_histories(params)
            settings = settings._replace(effort=self.effort)
            climbed = partial(maximise, objective, name=self.name, refined=lambda _: None)
            _, solution, is_regular = climbed(params, settings)
            # A user who gives initial values has chosen the order of a mixture's classes.
            if initial is None and (in_order := self._relabelled(solution)) is not None:
                _, again, is_regular = climbed(in_order, settings._replace(restarts=0))
                solution = replace(again, n_starts=solution.n_starts, n_agreed=solution.n_agreed)
            solution = in_its_own_period(solution, self.reals, objective.basis, initial)
            return self._counted(solution, is_regular)

    def _relabelled(self, solution: Solution) -> np.ndarray | None:
        """The same maximum with a mixture's classes in order, if the design can write it."""
        is_mixture = self.header.n_classes > 1
        params = relabelled(self.lives, self.pooled, solution.params) if is_mixture else None
        if (
            params is None
            or abs(self.likelihood.evaluate(params).loglike - solution.loglike) > 1e-6
        ):
            return None
        return params

    def _counted(self, solution: Solution, is_regular: bool) -> Solution:
        """A regular maximum proves full rank, unless it is ln N! that bends the likelihood."""
        objective, uncertainty = self.objective, solution.uncertainty
        has_size, size = self.header.type.estimates_size, len(objective.centre)
        if size and (has_size or not is_regular):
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
            history = self._as_written(record)
            raise self.source.error(
                f"The history {history} is impossible under the fixed values ({len(impossible):,} "
                "in all). MARK would give it a tiny chance. Correct it, or free that real.",
                int(record.lines[0]),
            )

    def _as_written(self, record: Records) -> str:
        """One record's history, in the input file's characters."""
        marks = np.array(["0", *(self.header.states or "1"), "."])[record.codes[0]]
        if self.header.type.has_pairs:
            is_dead = np.arange(len(marks) - 1) == record.recovered[0]
            marks = np.char.add(marks[:-1], np.where(is_dead, "1", "0"))
        return "".join(marks[::-1] if self.header.type.is_reversed else marks)
