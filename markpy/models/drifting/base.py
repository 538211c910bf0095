"""The shared part of all families with a drifting covariate."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from markpy.arrays import distinct_rows
from markpy.data.study import Study
from markpy.engine.likelihood import Chunk, Chunks, Likelihood
from markpy.engine.paths import Mode
from markpy.engine.walk.quadrature import Quadrature
from markpy.engine.walk.tables import WalkTables
from markpy.engine.walk.visits import Lifelines, Visits
from markpy.errors import MarkpyError, listing, warn
from markpy.formula.parameter import Parameter, Timing
from markpy.formula.statements import Statement, Submodel
from markpy.inference.basis import CoefficientBasis
from markpy.inference.objective import Objective
from markpy.models import records
from markpy.models.base import Model
from markpy.models.blocks import Block
from markpy.models.drifting import paths
from markpy.models.drifting.chooser import QuadratureChooser
from markpy.models.drifting.covariate import PARAMETERS, Covariate
from markpy.models.drifting.steps import (
    StepRegression,
    require_a_random_walk,
    require_a_workable_grid,
)
from markpy.models.drifting.wild import wild_values_message
from markpy.running.threads import in_parallel, serial_blas

_PER_HISTORY, _IN_ALL = 3e-7, 1e-3  # how far a finer quadrature may move the log-likelihood
_WORTH_A_WARNING = 0.005
_FINEST_LEVEL = 5
_MOST_NODES_HELD = 2_000_000
_LINKS = {"drift": ("identity", "log"), "initial": ("identity",)}


class Part(NamedTuple):
    """A chunk's animals, before a quadrature is chosen."""

    records: np.ndarray
    visits: Visits
    weights: np.ndarray
    offsets: np.ndarray


class DriftingModel(Model):
    """A family says how its animals enter, and this does the rest."""

    _covariate: Covariate

    @abstractmethod
    def _lifelines(self, animals: np.ndarray) -> Lifelines: ...

    def _offsets(self, animals: np.ndarray) -> np.ndarray:
        """The part of each record's log-likelihood that no coefficient changes."""
        return self._covariate.log_jacobian(self._covariate.values[animals]).sum(axis=1)

    def _with_covariate(self, study: Study, column: str, statements: list[Statement]) -> Study:
        if len(study.states) > 1 or study.unknown is not None:
            raise MarkpyError(
                f"These data have the states {listing(study.states)} as well as {column}, and a "
                "model can have one or the other. Read them without state=, or leave it out."
            )
        rounding, limit = self._options["rounding"], self._options["limit"]
        self._covariate = Covariate.of(study, column, statements, rounding, limit)
        record, start, end, change = self._covariate.increments(study)
        time, weights = study.elapsed[end] - study.elapsed[start], study.freq[record]
        rate = weights @ change / (weights @ time) if len(record) else 0.0
        squares = weights @ ((change - rate * time) ** 2 / time)
        if not squares > 1e-18 * (weights @ (change**2 / time)):
            squares = weights @ (change**2 / time)
        if not squares > 0:
            raise MarkpyError(f"No animal's {column} changes between sessions, so it cannot drift.")
        self._wild_values = wild_values_message(study, self._covariate)
        if self._wild_values:
            self._notes.append(self._wild_values)
            warn(self._wild_values)
        variance, length = squares / weights.sum(), np.median(study.intervals[study.intervals > 0])
        self._unit, z = float(np.sqrt(variance)), self._covariate.z
        self._units = {"drift": self._unit / np.sqrt(length), "initial": float(np.nanstd(z))}
        usual = (rate, variance, variance * length / 4, np.nanmean(z), np.nanvar(z))
        self._usual = dict(zip(PARAMETERS, map(float, usual), strict=True))
        return replace(study, drifting=column)

    def _walk_parameters(
        self, statements: list[Statement], steps: Timing, captures: Timing, initial: bool
    ) -> list[Parameter]:
        named = {statement.target.name for statement in statements}
        self._drift_is_default = not any(s.target.name == "drift" and s.terms for s in statements)
        repeats = np.add.reduceat(self._covariate.measured, self._study.session_starts, axis=1) > 1
        has_error = self._covariate.is_coarse or "error" in named or bool(repeats.any())
        quantity = partial(Parameter, is_probability=False, subject=self._covariate.subject)
        found = [
            quantity("drift", steps, "-1 + time", "identity"),
            quantity("variance", steps, link="log"),
            *[quantity("error", captures, link="log")] * has_error,
        ]
        if has_error or initial:
            found.append(quantity("initial", captures, link="identity"))
            found.append(quantity("initial_variance", captures, link="log"))
        elif named & {"initial", "initial_variance"}:
            raise MarkpyError(
                "initial has no part in this model, whose first measurements are exact. Add "
                f"error({self._covariate.name}) ~ 1, or leave it out."
            )
        return found

    def _block(self, parameter: Parameter, submodel: Submodel, start: int = 0) -> Block:
        name, covariate = parameter.name, self._covariate.name
        links = _LINKS.get(name, ("log",))
        if name in PARAMETERS and submodel.link not in (None, *links):
            raise submodel.terms.error(f"The link of {name} must be {' or '.join(links)}.")
        for fix in submodel.fixes if links == ("log",) and name in PARAMETERS else ():
            if fix.value <= 0:
                raise fix.target.node.error(f"{name} is a variance, so it must be above 0.")
        block = super()._block(parameter, submodel, start)
        if block.design.drifting and (
            name.startswith("initial") or parameter.timing is Timing.ONCE
        ):
            raise submodel.terms.error(f"{name} comes before {covariate}, so it cannot use it.")
        if block.design.drifting and parameter.is_probability and block.response.link.passes_bounds:
            raise submodel.terms.error(
                f"An unseen animal's {covariate} may take any value, and at some the "
                f"{submodel.link} link takes {name} outside 0 to 1. Use another link."
            )
        return block

    def _typical(self, parameter: Parameter) -> float:
        if parameter.name == "drift" and self._blocks["drift"].design.submodel.link:
            return max(self._usual["drift"], self._units["drift"] / 10)
        return self._usual.get(parameter.name, super()._typical(parameter))

    def _basis(self, block: Block) -> CoefficientBasis:
        has_units = block.name in self._units and not block.design.submodel.link
        return block.design.basis.in_units(self._units[block.name] if has_units else 1.0)

    @cached_property
    def _kinds(self) -> np.ndarray:
        keys = [key for design in self._designs for key in design.pooling_keys()]
        return distinct_rows(keys, self._study.n_records)[1]

    def _likelihood(self) -> Likelihood:
        study, covariate = self._study, self._covariate
        measurements = np.zeros(study.n_records, int)
        for values in covariate.values.T:  # record by record, most of them are blank
            at = np.flatnonzero(np.isfinite(values))
            kind = distinct_rows([measurements[at], values[at]], len(at))[1]
            measurements[at] = measurements.max() + 1 + kind
        self._pool = pool = records.Pool.of(study, self._designs, measurements)
        lives = self._lifelines(pool.examples)
        self._choose_quadrature = QuadratureChooser(
            study, covariate, self._blocks, lives, self._unit
        )
        unshared = (self._kinds.max() + 1) / len(pool.examples)
        # Each chunk has its own copy of the shared grids, so a longer study gets no more chunks.
        size = int(min(study.n_occasions, 20) + 20 * study.n_occasions * unshared)
        self._parts = [
            Part(some, Visits.of(study, self._lifelines(some)), weights, self._offsets(some))
            for some, weights in pool.chunks(size)
        ]
        self._chunks_on = lru_cache(3)(self._make_chunks)
        self._at_level = cache(
            lambda level: Likelihood(
                partial(self._chunks_at, level=level), self._constant(), self._links
            )
        )
        self._settled: tuple[bytes, int] = (b"", 0)
        return self._at_level(0)

    def _check_before_fitting(self) -> None:
        """Likelihoods and simulations at given coefficients need none of this."""
        if not self._blocks["variance"].design.columns:
            return
        steps = StepRegression.of(self._study, self._covariate, self._blocks)
        require_a_random_walk(steps, self._covariate, self._blocks, self._drift_is_default)
        objective = self._compiled.objective
        quadrature = self._choose_quadrature.unchecked(objective.params(objective.centre), 0)
        n_nodes = quadrature.n_nodes(self._study) * max(self._unit / steps.residual_sd, 1)
        require_a_workable_grid(n_nodes, steps, self._covariate)

    def _walk_tables(self, visits: Visits, quadrature: Quadrature) -> WalkTables:
        return WalkTables(self._study, self._covariate, self._blocks, visits, quadrature)

    def _chunk_on(self, quadrature: Quadrature, part: Part) -> Chunk:
        return self._walk_tables(part.visits, quadrature).chunk(part.weights, part.offsets)

    def _make_chunks(self, quadrature: Quadrature) -> Chunks:
        make = partial(self._chunk_on, quadrature)
        n_grids = sum(int(part.visits.is_grid.sum()) for part in self._parts)
        if n_grids * quadrature.n_nodes(self._study) > _MOST_NODES_HELD:
            return [partial(make, part) for part in self._parts]
        return in_parallel(make, self._parts)

    def _chunks_at(self, params: np.ndarray, level: int) -> Chunks:
        quadrature = self._choose_quadrature(params, level)
        if quadrature is None:
            return [Chunk([], _out_of_reach, part.weights) for part in self._parts]
        return self._chunks_on(quadrature)

    def _objective_at(self, params: np.ndarray) -> Objective:
        level, objective = self._level(params), self._compiled.objective
        return replace(objective, likelihood=self._at_level(level)) if level else objective

    def _quadrature(self, params: np.ndarray, level: int) -> Quadrature:
        quadrature = self._choose_quadrature(params, level)
        if quadrature is None:
            raise MarkpyError(
                f"At these coefficients the steps of {self._covariate.name} are too small beside "
                "its range, its drift or its errors to integrate over. Check the values and units."
            )
        return quadrature

    def _level(self, params: np.ndarray) -> int:
        """The coarsest quadrature that the next finer one agrees with."""
        if self._settled[0] == params.tobytes():
            return self._settled[1]
        self._require_finite_terms(params)
        with serial_blas(), np.errstate(invalid="ignore"):
            level, coarse = 0, self._at_level(0).by_record(params)
            while level < _FINEST_LEVEL:
                if self._choose_quadrature(params, level + 1) is None:
                    warn("The grid is as large as it can be, so no finer one has confirmed it.")
                    break
                fine = self._at_level(level + 1).by_record(params)
                change = np.where(fine == coarse, 0, fine - coarse)
                in_all = abs(self._pool.weights @ change)
                if np.abs(change).max() < _PER_HISTORY and in_all < _IN_ALL:
                    break
                level, coarse = level + 1, fine
            else:
                if not 2 * in_all < _WORTH_A_WARNING:
                    cause = (
                        "Its wild values may do this."
                        if self._wild_values
                        else "A step, a kink or a very steep slope in its terms does this."
                    )
                    warn(
                        f"The two finest grids for {self._covariate.name} differ by "
                        f"{2 * in_all:.2g} in -2lnL, so the results are no more exact than that. "
                        f"{cause}"
                    )
        self._settled = (params.tobytes(), level)
        return level

    def _require_finite_terms(self, params: np.ndarray) -> None:
        """A term such as log(mass) must have a value wherever an unseen animal may well be."""
        quadrature, name = self._quadrature(params, 0), self._covariate.name
        values = self._covariate.from_z(np.linspace(quadrature.low, quadrature.high, 200))
        if not any(design.undefined_at(values).any() for design in self._designs):
            return
        for _, visits, weights, _ in self._parts:
            walk_tables = self._walk_tables(visits, quadrature)
            present = walk_tables.at(params).walk.expect(weights)[1]
            values = self._covariate.from_z(walk_tables.nodes.z)
            for design in self._designs:
                at_risk = present * design.undefined_at(values)
                if at_risk.sum() > 1e-4:
                    raise design.submodel.terms.error(
                        f"An unseen animal's {name} may reach {values[at_risk.argmax()]:.3g}, "
                        f"where this has no value. To keep it positive, add drift(log({name})) ~ "
                        "-1 + time; or choose terms that cover every value."
                    )

    def _hidden_paths(
        self, params: np.ndarray, records: np.ndarray, mode: Mode, random: np.random.Generator
    ) -> pd.DataFrame:
        if mode is Mode.BEST:
            raise MarkpyError(
                "A continuous path has a density and a death has a probability, so no path is the "
                "most likely. Use smoothed() or draw_paths()."
            )
        quadrature, tables = self._quadrature(params, max(self._level(params), 2)), []
        for some in np.array_split(records, -(-len(records) * self._study.n_occasions // 2_000)):
            lives = self._lifelines(some)._replace(kinds=np.arange(len(some)))
            walk_tables = self._walk_tables(Visits.of(self._study, lives), quadrature)
            tables.append(
                paths.table(self._study, self._covariate, walk_tables, params, mode, random)
            )
        return pd.concat(tables, ignore_index=True)

    def _saturated(self) -> float:
        return 0.0

    def _describes(self) -> Mapping[str, str]:
        covariate, study = self._covariate, self._study
        differ = (
            f"The likelihood of a drift model includes the measurements of {covariate.name}, and "
            f"so must the other's. Add 'drift({covariate.name}) ~ -1 + time' to its formula and "
            "give both the same rounding= and limit=, or let mp.select fit them together."
        )
        rows = np.where(covariate.measured, covariate.values, np.inf) + 0.0
        scale = (covariate.rounding, covariate.limits)
        return {differ: f"{records.fingerprint(rows, study.freq)} {scale}", **super()._describes()}


def _out_of_reach(weights: np.ndarray, values: list[Any], counts: list[np.ndarray]) -> np.ndarray:
    return np.full(len(weights), np.nan)
