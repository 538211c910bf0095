"""Lives with drifting covariates, whose likelihood is an integral on a quadrature."""

import math
from functools import lru_cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

from markpy.arrays import distinct_rows
from markpy.codes import NOT_SAMPLED
from markpy.data.names import formula_name
from markpy.data.study import Study
from markpy.engine.chain.histories import Histories
from markpy.engine.likelihood import Chunk, Chunks, Likelihood, chunked
from markpy.engine.paths import EvenFate, Fate, Mode
from markpy.engine.possible import KernelHistories
from markpy.engine.sampling import sample_share, sampled
from markpy.engine.sources import Points
from markpy.engine.walk.quadrature import Lattice, Quadrature
from markpy.engine.walk.visits import Lifelines, Visits
from markpy.errors import MarkpyError, warn
from markpy.models.blocks import Blocks
from markpy.models.lives.composed import ComposedLives
from markpy.models.lives.copies import NestedCopies
from markpy.models.lives.walk import first, paths
from markpy.models.lives.walk.chooser import QuadratureChooser
from markpy.models.lives.walk.drawing import Wandering, like_the_real_ones, unmeasured
from markpy.models.lives.walk.tables import WalkTables
from markpy.models.parts.interfaces import Parts
from markpy.models.parts.state.drifting import steps
from markpy.models.parts.state.drifting.part import Drifting
from markpy.models.simulation import Drawn
from markpy.running.threads import in_parallel, serial_blas

_PER_HISTORY, _IN_ALL = 3e-7, 1e-3  # how far a finer quadrature may move the log-likelihood
_WORTH_A_WARNING = 0.005
_ROUGH_LEVEL, _FINEST_LEVEL = -1, 5
_MOST_NODES_HELD = 2_000_000
_NODES_AT_ONCE = 1_000_000  # in following single animals
_USUAL_NODES = 200  # in a grid
# For counting parameters: a level, and a bound on a score's relative error there.
_COUNTING, _COARSE_COUNTING = (2, 1e-7), (0, 1e-6)
Numbers = tuple[int, ...]  # an array, as a key of a cache
Grid = Quadrature | Lattice


class _Batch(NamedTuple):
    """A chunk's animals, before a quadrature is chosen."""

    nest: NestedCopies
    visits: Visits
    weights: np.ndarray
    offsets: np.ndarray  # the part of each record's log-likelihood that no coefficient changes


class WalkLives(ComposedLives):
    cost = 5  # a history with measurements also says far more

    def __init__(self, study: Study, parts: Parts, blocks: Blocks, walk: Drifting) -> None:
        measurements = [_same_measurements(covariate.values) for covariate in walk.covariates]
        super().__init__(study, parts, blocks, *measurements)
        self.walk, self.entry, hidden = walk, parts.entry, parts.state.hidden
        keys = [key for design in blocks.designs for key in design.pooling_keys()]
        self.kinds = distinct_rows(keys, study.n_records)[1]
        examples = self.nest(self.pool.examples).points
        lifelines = self._lifelines(examples)
        self._choose = QuadratureChooser(walk, hidden, blocks, examples, lifelines)
        # Finer grids than the likelihood's own would cost these too much.
        self._is_costly = walk.is_pair or walk.is_heavy
        offsets = np.sum([c.log_jacobian(c.values).sum(axis=1) for c in walk.covariates], axis=0)
        if self.entry.is_capture:
            offsets = offsets - self._loglike_until_entry(np.arange(study.n_records))
        self._offsets = offsets
        cells_per_record = self._cells_per_record(examples, lifelines)
        self._batches = [self._batch(*chunk) for chunk in self.pool.chunks(cells_per_record)]
        self._chunks_on = lru_cache(3)(partial(self._make_chunks, self._batches))
        # Kept between calls, since errors and posteriors ask at many nearby coefficients.
        self._watched = lru_cache(4)(self._make_watched)
        self._settled: tuple[bytes, int] = (b"", 0)
        self.likelihood = self._at_level(0)

    def likelihood_at(self, params: np.ndarray) -> Likelihood:
        level = self._level(params)
        return self._at_level(level) if level else self.likelihood

    def check_before_fitting(self) -> None:
        """Likelihoods and simulations at given coefficients need none of this."""
        needed = self._choose.unchecked(self.blocks.start, 0)
        lines = [needed.rows, needed.columns] if isinstance(needed, Lattice) else [needed]
        for covariate, (_, variance), line in zip(
            self.walk.covariates, self.walk.rough_walks, lines, strict=True
        ):
            if not self.blocks[covariate.named("variance")].design.columns:
                continue
            regression = steps.StepRegression.of(self.study, covariate, self.blocks)
            is_default = not any(s.terms for s in self.walk.formula.about(covariate.named("drift")))
            steps.require_a_random_walk(regression, covariate, self.blocks, is_default)
            finer = max(variance**0.5 / regression.residual_sd, 1)
            steps.require_a_workable_grid(line.n_nodes(self.study) * finer, regression, covariate)
        self.quadrature(self.blocks.start, 0)

    def live(
        self,
        params: np.ndarray,
        animals: Points,
        histories: Histories,
        random: Generator,
        fate: Fate,
    ) -> Drawn:
        study, walk, records = self.study, self.walk, animals.records
        course = Wandering(walk, self.parts, self.blocks, params, animals, histories, random)
        if self.entry.is_capture:
            points = first.points_of(study, animals, histories.enters_from)
            course.first_z = first.true_values(walk, self.blocks, points, params, random)
        drawn, shown = self.followed(course, animals, fate), course.shown
        if isinstance(fate, EvenFate):
            shown = like_the_real_ones(walk, shown)
        else:
            shown[unmeasured(walk, len(records), random)] = np.nan
        if self.entry.is_capture:
            since_entry = np.arange(study.n_occasions) - histories.enters_from[:, None]
            drawn = drawn._replace(
                codes=np.where(since_entry < 0, study.codes[records], drawn.codes)
            )
            shown = np.where(
                since_entry <= 0,
                [covariate.values[records] for covariate in walk.covariates],
                shown,
            )
        return drawn._replace(
            covariates=drawn.covariates | dict(zip(study.drifting, shown, strict=True))
        )

    def scores_of(self, records: np.ndarray, drawn: Study) -> KernelHistories:
        batches = []
        for at in chunked(len(records), 20 * self.study.n_occasions):
            nest = self.nest(records[at], drawn, at)
            visits = Visits.of(self.study, self._lifelines(nest.points, drawn, at[nest.owner]))
            batches.append(_Batch(nest, visits, np.ones(len(at)), np.zeros(len(at))))
        level, error = _COARSE_COUNTING if self._is_costly else _COUNTING

        def chunks_at(params: np.ndarray) -> Chunks:
            quadrature = self._choose(params, level)
            return [
                b.nest.chances_chunk(self._histories_chunk(quadrature, b), b.weights)
                for b in batches
            ]

        return KernelHistories(Likelihood(chunks_at, links=self.blocks.links), tolerance=error)

    def paths(
        self, params: np.ndarray, records: np.ndarray, mode: Mode, random: Generator
    ) -> pd.DataFrame:
        if mode is Mode.BEST:
            raise MarkpyError(
                "A continuous path has a density and a death has a probability, so no path is the "
                "most likely. Use smoothed() or draw_paths()."
            )
        level = max(self._level(params), 0 if self._is_costly else 2)
        quadrature, rows = self.quadrature(params, level), []
        for at in self._small_batches(len(records), quadrature):
            nest, tables = self._make_watched(tuple(records[at]), None, quadrature, shared=False)
            rows.append(paths.table(tables, nest.at(params), params, mode, random))
        return pd.concat(rows, ignore_index=True)

    def presence(
        self, params: np.ndarray, records: np.ndarray, last: np.ndarray | None
    ) -> np.ndarray:
        quadrature = self.quadrature(params, 0)
        presence = np.zeros(
            (len(records), len(self.study.session_starts), self.parts.state.hidden.size)
        )
        for at in self._small_batches(len(records), quadrature):
            until = None if last is None else tuple(last[at].tolist())
            nest, tables = self._watched(
                tuple(records[at].tolist()), until, quadrature, shared=False
            )
            present = _present(nest, tables, params, np.ones((1, len(at))))[0]
            by_station = np.add.reduceat(present, tables.nodes.begin[:-1], axis=1).T
            np.add.at(
                presence, (at[nest.owner[tables.visits.animal]], tables.visits.session), by_station
            )
        return presence

    def number_present(self, params: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Far faster than animal by animal, since animals then share their grids."""
        examples = tuple(self.pool.examples.tolist())
        nest, tables = self._watched(examples, None, self.quadrature(params, 0), shared=True)
        session = tables.visits.session[tables.nodes.station]
        present = _present(nest, tables, params, weights)
        by_state = [[np.bincount(session, in_state) for in_state in group] for group in present]
        return np.array(by_state).transpose(0, 2, 1)

    def quadrature(self, params: np.ndarray, level: int) -> Grid:
        quadrature = self._choose(params, level)
        if quadrature is None:
            raise MarkpyError(
                f"At these coefficients the steps of {self.walk.names} are too small beside "
                "its range, its drift or its errors to integrate over. Check the values and units."
            )
        return quadrature

    def _cells_per_record(self, copies: Points, lifelines: Lifelines) -> int:
        """A rough size of one record's work, from which the chunks are sized."""
        n_records, n_occasions = len(self.pool.examples), self.study.n_occasions
        grids = (lifelines.kinds.max() + 1) / n_records * self.parts.state.hidden.size
        grids *= 100 if self.walk.is_pair else 1
        # Each chunk has its own copy of the shared grids, so a longer study gets no more chunks.
        visits = min(n_occasions, 20) * len(copies.records) / n_records
        return int(visits + 20 * n_occasions * grids)

    def _level(self, params: np.ndarray) -> int:
        """The coarsest quadrature that the next finer one agrees with."""
        if self._settled[0] == params.tobytes():
            return self._settled[1]
        self._require_finite_terms(params)
        with serial_blas(), np.errstate(invalid="ignore"):
            level, coarse = 0, self._at_level(0).by_record(params)
            while level < _FINEST_LEVEL:
                if self._choose(params, level + 1) is None:
                    warn("The grid is as large as it can be, so no finer one has confirmed it.")
                    break
                fine = self._at_level(level + 1).by_record(params)
                change = np.where(fine == coarse, 0, fine - coarse)
                in_all = abs(self.pool.weights @ change)
                if np.abs(change).max() < _PER_HISTORY and in_all < _IN_ALL:
                    break
                level, coarse = level + 1, fine
            else:
                if not 2 * in_all < _WORTH_A_WARNING:
                    cause = "A step, a kink or a very steep slope in its terms does this."
                    if self.walk.wild_values:
                        cause = "Its wild values may do this."
                    warn(
                        f"The two finest grids for {self.walk.names} differ by "
                        f"{2 * in_all:.2g} in -2lnL, so the results are no more exact than that. "
                        f"{cause}"
                    )
        self._settled = (params.tobytes(), level)
        return level

    def _require_finite_terms(self, params: np.ndarray) -> None:
        """A term such as log(mass) must have a value wherever an unseen animal may well be."""
        quadrature, designs = self.quadrature(params, 0), self.blocks.designs
        if isinstance(quadrature, Quadrature) and not self.walk.is_heavy:
            z = np.linspace(quadrature.low, quadrature.high, 200)
            column, values = self.walk.covariates[0].column, self.walk.covariates[0].from_z(z)
            designs = [design for design in designs if design.undefined_at(column, values).any()]
        # A bare name always has a value.
        designs = [
            d for d in designs if any(node.kind != "name" for node in d.terms.atoms) and d.drifting
        ]
        for nest, visits, weights, _ in self._batches if designs else []:
            tables = self._walk_tables(nest, visits, quadrature)
            present = _present(nest, tables, params, weights[None])[0].sum(axis=0)
            for design, (column, values) in product(
                designs, self.walk.values(tables.nodes.coordinates).items()
            ):
                at_risk, name = present * design.undefined_at(column, values), formula_name(column)
                if at_risk.sum() > 1e-4:
                    raise design.submodel.terms.error(
                        f"An unseen animal's {name} may reach {values[at_risk.argmax()]:.3g}, "
                        f"where this has no value. To keep it positive, add drift(log({name})) ~ "
                        "-1 + time; or choose terms that cover every value."
                    )

    def _at_level(self, level: int) -> Likelihood:
        def chunks_at(params: np.ndarray) -> Chunks:
            return self._chunks_on(self._choose(params, level))

        return Likelihood(chunks_at, self.entry.constant, self.blocks.links, self._likeness)

    def _likeness(self) -> Likelihood | None:
        """A sample of the animals, on a coarse quadrature."""
        share = sample_share(len(self.pool.weights))
        if share == 1 or not self.entry.is_capture or self.likelihood.reaches_bounds:
            return None
        weights = sampled(self.pool.weights, share)
        batch = self._batch(self.pool.examples[weights > 0], weights[weights > 0])
        chunks_on = lru_cache(3)(partial(self._make_chunks, [batch]))
        return Likelihood(lambda params: chunks_on(self._choose(params, _ROUGH_LEVEL)))

    def _batch(self, records: np.ndarray, weights: np.ndarray) -> _Batch:
        nest = self.nest(records)
        visits = Visits.of(self.study, self._lifelines(nest.points))
        return _Batch(nest, visits, weights, self._offsets[records])

    def _make_chunks(self, batches: list[_Batch], quadrature: Grid | None) -> Chunks:
        def chunk(batch: _Batch) -> Chunk:
            if quadrature is None:
                return _unworkable(batch.weights)
            return batch.nest.likelihood_chunk(
                self._histories_chunk(quadrature, batch), batch.weights
            )

        if quadrature is not None and len(batches) > 1:
            n_grids = sum(int(batch.visits.is_grid.sum()) for batch in batches)
            n_nodes = n_grids * self.parts.state.hidden.size * quadrature.size(self.study)
            if n_nodes > _MOST_NODES_HELD:  # each chunk is then made anew when it is needed
                return [partial(chunk, batch) for batch in batches]
        return in_parallel(chunk, batches)

    def _histories_chunk(self, quadrature: Grid | None, batch: _Batch) -> Chunk:
        if quadrature is None:
            return _unworkable(np.ones(len(batch.nest.owner)))
        return self._walk_tables(batch.nest, batch.visits, quadrature).chunk(
            batch.offsets[batch.nest.owner]
        )

    def _walk_tables(self, nest: NestedCopies, visits: Visits, quadrature: Grid) -> WalkTables:
        return WalkTables(
            self.study, self.parts, self.blocks, self.walk, nest.points, visits, quadrature
        )

    def _small_batches(self, count: int, quadrature: Grid) -> list[np.ndarray]:
        nodes = self.study.n_occasions * self.copies_per_record() * self.parts.state.hidden.size
        nodes *= int(max(quadrature.size(self.study), _USUAL_NODES))
        return np.array_split(
            np.arange(count), min(math.ceil(count * nodes / _NODES_AT_ONCE), count)
        )

    def _make_watched(
        self, records: Numbers, last: Numbers | None, quadrature: Grid, shared: bool
    ) -> tuple[NestedCopies, WalkTables]:
        """The tables for following these records, if nobody looked after `last`."""
        nest = self.nest(np.array(records))
        lives = self._lifelines(nest.points)
        if not shared:
            lives = lives._replace(kinds=np.arange(len(nest.owner)))
        if last is not None:
            later = np.arange(self.study.n_occasions) > np.array(last)[nest.owner, None]
            codes = np.where(later, NOT_SAMPLED, lives.codes)
            lives = lives._replace(codes=codes, lost=np.zeros_like(lives.lost))
        return nest, self._walk_tables(nest, Visits.of(self.study, lives), quadrature)

    def _lifelines(
        self, animals: Points, observed: Study | None = None, rows: np.ndarray | None = None
    ) -> Lifelines:
        """Those rows of `observed`, or else the real histories, with these animals' covariates."""
        observed, rows = observed or self.study, animals.records if rows is None else rows
        enters_from, enters_by = self.entry.window(observed, rows)
        keys = [self.kinds[animals.records], *animals.places.values()]
        in_use = {column for design in self.blocks.designs for column in design.integrated.values()}
        keys += [values for column, values in animals.values.items() if column in in_use]
        never = np.full(len(rows), -1)
        return Lifelines(
            kinds=distinct_rows(keys, len(rows))[1],
            codes=observed.codes[rows],
            values=np.stack(
                [observed.varying[column].values[rows] for column in self.study.drifting], axis=2
            ),
            lost=observed.lost[rows],
            recovered=never if observed.recovered is None else observed.recovered[rows],
            enters_from=observed.session_of[enters_from],
            enters_by=observed.session_of[enters_by],
            given=enters_from if self.entry.is_capture else never,
            has_flags=any("seen_before" in design.variables for design in self.blocks.designs),
        )

    def _loglike_until_entry(self, records: np.ndarray) -> np.ndarray:
        """The log-likelihood of the measurements up to each record's entry."""
        study, (entry, _) = self.study, self.entry.window(self.study, records)
        earlier = np.arange(study.n_occasions) < entry[:, None]
        scales = np.sum(
            [(c.log_jacobian(c.values) * earlier).sum(axis=1) for c in self.walk.covariates], axis=0
        )
        points = first.points_of(study, Points(records), entry)
        return np.asarray(scales + first.loglikes(self.walk, self.blocks, points, study.freq))


def _unworkable(weights: np.ndarray) -> Chunk:
    """No quadrature would do, and the search must turn back."""
    return Chunk([], lambda weights, *_: np.full(len(weights), np.nan), weights)


def _present(
    nest: NestedCopies, tables: WalkTables, params: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """(sets of the records' weights, hidden states, nodes): the expected number there."""
    result = tables.at(params)
    chances = nest.at(params).followed(result.loglike, Mode.EXPECT, np.random.default_rng(0))
    present = [result.expect(each[nest.owner] * chances).present for each in weights]
    return np.reshape(present, (len(weights), tables.hidden.size, -1))


def _same_measurements(values: np.ndarray) -> np.ndarray:
    """A number per record, equal for records whose measurements are all the same."""
    kinds = np.zeros(len(values), int)
    for column in values.T:  # record by record, most of them are blank
        at = np.flatnonzero(np.isfinite(column))
        kinds[at] = kinds.max() + 1 + distinct_rows([kinds[at], column[at]], len(at))[1]
    return kinds
