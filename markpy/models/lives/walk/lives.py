"""Lives whose hidden state is a drifting covariate. The kernel reads each table by its name."""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

from markpy.arrays import distinct_rows
from markpy.codes import NOT_SAMPLED
from markpy.data.study import Study
from markpy.engine.likelihood import Chunk, Chunks, Likelihood
from markpy.engine.never_seen import with_never_seen
from markpy.engine.paths import EvenFate, Mode, pick
from markpy.engine.possible import KernelHistories
from markpy.engine.sources import Points
from markpy.engine.walk.quadrature import Quadrature
from markpy.engine.walk.tables import WalkTables
from markpy.engine.walk.visits import Lifelines, Visits
from markpy.errors import MarkpyError, warn
from markpy.models.blocks import Blocks
from markpy.models.lives.walk import first, paths
from markpy.models.lives.walk.chooser import QuadratureChooser
from markpy.models.lives.walk.drawing import Entries, draw_lives
from markpy.models.parts.interfaces import Entry, Lives, Window
from markpy.models.parts.state.drifting import steps
from markpy.models.parts.state.drifting.part import Drifting
from markpy.models.records import Pool, chunked
from markpy.models.simulation import Drawn
from markpy.running.threads import in_parallel, serial_blas

_PER_HISTORY, _IN_ALL = 3e-7, 1e-3  # how far a finer quadrature may move the log-likelihood
_WORTH_A_WARNING = 0.005
_FINEST_LEVEL = 5
_MOST_NODES_HELD = 2_000_000
_COUNTING_LEVEL, _COUNTING_ERROR = 2, 1e-7  # and a bound on a score's relative error there
Numbers = tuple[int, ...]  # an array, as a key of a cache


class _Batch(NamedTuple):
    """A chunk's animals, before a quadrature is chosen."""

    records: np.ndarray
    visits: Visits
    weights: np.ndarray
    offsets: np.ndarray  # the part of each record's log-likelihood that no coefficient changes


class WalkLives(Lives):
    cost = 5  # a history with measurements also says far more

    def __init__(self, study: Study, entry: Entry, state: Drifting, blocks: Blocks) -> None:
        self.study, self.entry, self.state, self.blocks = study, entry, state, blocks
        self.covariate = covariate = state.covariate
        keys = [key for design in blocks.designs for key in design.pooling_keys()]
        self.kinds = distinct_rows(keys, study.n_records)[1]
        self.pool = Pool.of(study, blocks.designs, _same_measurements(covariate.values))
        examples = self._lifelines(self.pool.examples)
        self._choose = QuadratureChooser(state, blocks, examples)
        offsets = covariate.log_jacobian(covariate.values).sum(axis=1)
        if entry.is_capture:
            points = self._first_points(np.arange(study.n_records))
            offsets -= first.loglikes(covariate, blocks, points, study.freq)
        unshared = (self.kinds.max() + 1) / len(self.pool.examples)
        # Each chunk has its own copy of the shared grids, so a longer study gets no more chunks.
        size = int(min(study.n_occasions, 20) + 20 * study.n_occasions * unshared)
        self._batches = [
            _Batch(records, Visits.of(study, self._lifelines(records)), weights, offsets[records])
            for records, weights in self.pool.chunks(size)
        ]
        self._chunks_on = lru_cache(3)(self._make_chunks)
        # Kept between calls, since errors and posteriors ask at many nearby coefficients.
        self._watched = lru_cache(4)(self._make_watched)
        self._settled: tuple[bytes, int] = (b"", 0)
        self.likelihood = self._at_level(0)

    def likelihood_at(self, params: np.ndarray) -> Likelihood:
        level = self._level(params)
        return self._at_level(level) if level else self.likelihood

    def check_before_fitting(self) -> None:
        """Likelihoods and simulations at given coefficients need none of this."""
        if not self.blocks["variance"].design.columns:
            return
        regression = steps.StepRegression.of(self.study, self.covariate, self.blocks)
        is_default = not any(statement.terms for statement in self.state.formula.about("drift"))
        steps.require_a_random_walk(regression, self.covariate, self.blocks, is_default)
        n_nodes = self._choose.unchecked(self.blocks.start, 0).n_nodes(self.study)
        finer = max(self.state.variance**0.5 / regression.residual_sd, 1)
        steps.require_a_workable_grid(n_nodes * finer, regression, self.covariate)

    def draw(self, params: np.ndarray, animals: np.ndarray, random: Generator) -> Drawn:
        study, covariate, blocks = self.study, self.covariate, self.blocks
        if not self.entry.is_capture:
            entry = study.session_starts[pick(blocks["pent"].shares_at(params, animals), random)]
            points = Points(animals, entry, np.zeros_like(entry), np.zeros(len(entry)))
            mean, variance = (blocks[name].linear_at(points)(params) for name in first.INITIAL)
            entries = Entries(points, random.normal(mean, np.sqrt(variance)), are_unseen=True)
            return draw_lives(self.state, blocks, params, entries, random)
        points = self._first_points(animals)
        z = first.true_values(covariate, blocks, points, params, random)
        entries = Entries(points, z, are_unseen=False)
        codes, recovered, measurements = draw_lives(self.state, blocks, params, entries, random)
        assert measurements is not None
        given = np.arange(study.n_occasions) <= points.occasions[:, None]
        codes = np.where(given, study.codes[animals], codes)
        return Drawn(codes, recovered, np.where(given, covariate.values[animals], measurements))

    def draw_possible(
        self, records: np.ndarray, random: Generator, window: Window | None = None
    ) -> Drawn:
        study, params, measured = self.study, self.blocks.start, self.study.measurements[0]
        if self.entry.is_capture:
            points = self._first_points(records)
        else:
            can_enter = self.blocks["pent"].shares_at(params, records) > 0
            entry = study.session_starts[pick(can_enter.astype(float), random)]
            first_values = random.choice(measured, len(records))
            points = Points(records, entry, np.zeros_like(entry), first_values)
        fate = EvenFate(len(records), np.r_[study.intervals > 0, False], random)
        entries = Entries(points, self.covariate.to_z(points.values), not self.entry.is_capture)
        drawn = draw_lives(self.state, self.blocks, params, entries, random, fate)
        # The grid covers only what was measured.
        values = np.clip(np.asarray(drawn.measurements), measured.min(), measured.max())
        # If animals were caught on an occasion and none was measured, none could have been.
        values[:, study.seen.any(axis=0) & ~self.covariate.measured.any(axis=0)] = np.nan
        if self.entry.is_capture:
            values[np.arange(len(records)), points.occasions] = points.values
        return drawn._replace(measurements=values)

    def scores_of(self, records: np.ndarray, drawn: Study) -> KernelHistories:
        batches = []
        for part in chunked(len(records), 20 * self.study.n_occasions):
            visits = Visits.of(self.study, self._lifelines(records[part], drawn, part))
            batches.append(_Batch(records[part], visits, np.ones(len(part)), np.zeros(len(part))))

        def chunks_at(params: np.ndarray) -> Chunks:
            quadrature = self._choose(params, _COUNTING_LEVEL)
            return [self._histories_chunk(quadrature, batch) for batch in batches]

        likelihood = Likelihood(chunks_at, links=self.blocks.links)
        return KernelHistories(likelihood, tolerance=_COUNTING_ERROR)

    def paths(
        self, params: np.ndarray, records: np.ndarray, mode: Mode, random: Generator
    ) -> pd.DataFrame:
        if mode is Mode.BEST:
            raise MarkpyError(
                "A continuous path has a density and a death has a probability, so no path is the "
                "most likely. Use smoothed() or draw_paths()."
            )
        quadrature, tables = self.quadrature(params, max(self._level(params), 2)), []
        for batch in np.array_split(records, -(-len(records) * self.study.n_occasions // 2_000)):
            walk_tables = self._make_watched(tuple(batch), None, quadrature, shared=False)
            tables.append(paths.table(self.state, walk_tables, params, mode, random))
        return pd.concat(tables, ignore_index=True)

    def presence(
        self, params: np.ndarray, records: np.ndarray, last: np.ndarray | None
    ) -> np.ndarray:
        until = None if last is None else tuple(last.tolist())
        tables = self._watched(tuple(records.tolist()), until, self.quadrature(params, 0), False)
        by_node = tables.at(params).walk.expect(np.ones(len(records)))[1]
        presence = np.zeros((len(records), len(self.study.session_starts), 1))
        by_station = np.add.reduceat(by_node, tables.nodes.begin[:-1])
        presence[tables.visits.animal, tables.visits.session, 0] = by_station
        return presence

    def number_present(self, params: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Far faster than animal by animal, since animals then share their grids."""
        examples = tuple(self.pool.examples.tolist())
        tables = self._watched(examples, None, self.quadrature(params, 0), shared=True)
        walk, session = tables.at(params).walk, tables.visits.session[tables.nodes.station]
        return np.array([np.bincount(session, walk.expect(each)[1]) for each in weights])[..., None]

    def quadrature(self, params: np.ndarray, level: int) -> Quadrature:
        quadrature = self._choose(params, level)
        if quadrature is None:
            raise MarkpyError(
                f"At these coefficients the steps of {self.covariate.name} are too small beside "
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
                    if self.state.wild_values:
                        cause = "Its wild values may do this."
                    warn(
                        f"The two finest grids for {self.covariate.name} differ by "
                        f"{2 * in_all:.2g} in -2lnL, so the results are no more exact than that. "
                        f"{cause}"
                    )
        self._settled = (params.tobytes(), level)
        return level

    def _require_finite_terms(self, params: np.ndarray) -> None:
        """A term such as log(mass) must have a value wherever an unseen animal may well be."""
        quadrature, name = self.quadrature(params, 0), self.covariate.name
        values = self.covariate.from_z(np.linspace(quadrature.low, quadrature.high, 200))
        if not any(design.undefined_at(values).any() for design in self.blocks.designs):
            return
        for _, visits, weights, _ in self._batches:
            walk_tables = self._walk_tables(visits, quadrature)
            present = walk_tables.at(params).walk.expect(weights)[1]
            values = self.covariate.from_z(walk_tables.nodes.z)
            for design in self.blocks.designs:
                at_risk = present * design.undefined_at(values)
                if at_risk.sum() > 1e-4:
                    raise design.submodel.terms.error(
                        f"An unseen animal's {name} may reach {values[at_risk.argmax()]:.3g}, "
                        f"where this has no value. To keep it positive, add drift(log({name})) ~ "
                        "-1 + time; or choose terms that cover every value."
                    )

    def _at_level(self, level: int) -> Likelihood:
        def chunks_at(params: np.ndarray) -> Chunks:
            return self._chunks_on(self._choose(params, level))

        return Likelihood(chunks_at, self.entry.constant, self.blocks.links)

    def _make_chunks(self, quadrature: Quadrature | None) -> Chunks:
        def chunk(batch: _Batch) -> Chunk:
            histories = self._histories_chunk(quadrature, batch)
            never_seen = self.entry.never_seen(self.blocks, batch.records)
            return histories if never_seen is None else with_never_seen(histories, never_seen)

        n_grids = sum(int(batch.visits.is_grid.sum()) for batch in self._batches)
        if quadrature and n_grids * quadrature.n_nodes(self.study) > _MOST_NODES_HELD:
            return [partial(chunk, batch) for batch in self._batches]
        return in_parallel(chunk, self._batches)

    def _histories_chunk(self, quadrature: Quadrature | None, batch: _Batch) -> Chunk:
        if quadrature is None:  # no workable one exists, and the search must turn back
            return Chunk([], lambda weights, *_: np.full(len(weights), np.nan), batch.weights)
        return self._walk_tables(batch.visits, quadrature).chunk(batch.weights, batch.offsets)

    def _walk_tables(self, visits: Visits, quadrature: Quadrature) -> WalkTables:
        return WalkTables(self.study, self.covariate, self.blocks, visits, quadrature)

    def _make_watched(
        self, records: Numbers, last: Numbers | None, quadrature: Quadrature, shared: bool
    ) -> WalkTables:
        """The tables for following these records, if nobody looked after `last`."""
        lives = self._lifelines(np.array(records))
        if not shared:
            lives = lives._replace(kinds=np.arange(len(records)))
        if last is not None:
            later = np.arange(self.study.n_occasions) > np.array(last)[:, None]
            codes = np.where(later, NOT_SAMPLED, lives.codes)
            lives = lives._replace(codes=codes, lost=np.zeros_like(lives.lost))
        return self._walk_tables(Visits.of(self.study, lives), quadrature)

    def _lifelines(
        self, records: np.ndarray, observed: Study | None = None, rows: np.ndarray | None = None
    ) -> Lifelines:
        """Those rows of `observed`, or else the real histories, with these records' covariates."""
        observed, rows = observed or self.study, records if rows is None else rows
        enters_from, enters_by = self.entry.window(observed, rows)
        return Lifelines(
            records=records,
            kinds=self.kinds[records],
            codes=observed.codes[rows],
            values=observed.varying[self.covariate.column].values[rows],
            lost=observed.lost[rows],
            enters_from=observed.session_of[enters_from],
            enters_by=observed.session_of[enters_by],
            detects_entry=not self.entry.is_capture,
        )

    def _first_points(self, records: np.ndarray) -> Points:
        entry, _ = self.entry.window(self.study, records)
        return Points(records, entry, np.zeros_like(entry), self.covariate.values[records, entry])


def _same_measurements(values: np.ndarray) -> np.ndarray:
    """A number per record, equal where all the measurements are."""
    kinds = np.zeros(len(values), int)
    for column in values.T:  # record by record, most of them are blank
        at = np.flatnonzero(np.isfinite(column))
        kinds[at] = kinds.max() + 1 + distinct_rows([kinds[at], column[at]], len(at))[1]
    return kinds
