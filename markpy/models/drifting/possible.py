"""The histories and measurements that a study with a drifting covariate could have produced."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from markpy.engine.likelihood import Chunk, Likelihood
from markpy.engine.walk.visits import Lifelines, Visits
from markpy.inference.uncertainty.counting import KernelHistories
from markpy.models import possible
from markpy.models.drifting.simulation import draw_lives
from markpy.models.records import chunked

if TYPE_CHECKING:
    from markpy.models.drifting.base import DriftingModel

COST = 5  # of a history, beside one without measurements, which also says far less
_LEVEL = 2  # of the quadrature
_QUADRATURE_ERROR = 1e-7  # a bound on a score's relative error there


def of_releases(
    model: "DriftingModel", entry: np.ndarray, size: int, random: np.random.Generator
) -> KernelHistories:
    """Given each record's first measured capture, on the occasion `entry`."""
    study, values, examples = model._study, model._covariate.values, model._pool.examples
    first = values[np.arange(study.n_records), entry]
    records = possible.releases(
        study, model._designs, examples, entry[examples], size // COST, random, first[examples]
    )
    codes, values = _draw(model, records, entry[records], first[records], False, random)
    values[np.arange(len(records)), entry[records]] = first[records]
    drawn = possible.as_study(study, model._designs, records, codes, entry)
    observed = drawn.codes, np.where(drawn.seen, values, np.nan), drawn.lost
    entries = entry[records], entry[records]
    return _histories(model, Lifelines(records, model._kinds[records], *observed, *entries, False))


def of_arrivals(
    model: "DriftingModel", records: np.ndarray, entry: np.ndarray, random: np.random.Generator
) -> tuple[KernelHistories, np.ndarray]:
    """Of animals that arrive unseen on the occasions `entry`; and the records of those caught."""
    study = model._study
    first = random.choice(study.measurements[0], len(records))
    codes, values = _draw(model, records, entry, first, True, random)
    drawn = possible.as_study(study, model._designs, records, codes, None)
    seen = np.flatnonzero(drawn.seen.any(axis=1))
    records, values, drawn = records[seen], values[seen], drawn.take(seen)
    observed = drawn.codes, np.where(drawn.seen, values, np.nan), drawn.lost
    entries = np.zeros(len(seen), int), study.session_of[drawn.first]
    lives = Lifelines(records, model._kinds[records], *observed, *entries, True)
    return _histories(model, lives), records


def _draw(
    model: "DriftingModel",
    records: np.ndarray,
    entry: np.ndarray,
    first: np.ndarray,
    detects_entry: bool,
    random: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    study, covariate, objective = model._study, model._covariate, model._compiled.objective
    fate = possible.EvenFate(len(records), np.r_[study.intervals > 0, False], random)
    animals = records, entry, covariate.to_z(first)
    params = objective.params(objective.centre)
    codes, values = draw_lives(
        study, covariate, model._blocks, params, *animals, random, detects_entry, fate
    )
    measurements = study.measurements[0]
    values = values.clip(
        measurements.min(), measurements.max()
    )  # the quadrature is built around those
    # If animals were caught on an occasion and none was measured, none could have been.
    values[:, study.seen.any(axis=0) & ~covariate.measured.any(axis=0)] = np.nan
    return codes, values


def _histories(model: "DriftingModel", lives: Lifelines) -> KernelHistories:
    study = model._study
    parts = chunked(len(lives.records), 20 * study.n_occasions)
    routes = [
        Visits.of(study, Lifelines._make([*(each[part] for each in lives[:-1]), lives[-1]]))
        for part in parts
    ]
    return KernelHistories(
        Likelihood(partial(_chunks, model, routes, parts), links=model._links),
        tolerance=_QUADRATURE_ERROR,
    )


def _chunks(
    model: "DriftingModel",
    routes: Sequence[Visits],
    parts: Sequence[np.ndarray],
    params: np.ndarray,
) -> list[Chunk]:
    quadrature = model._choose_quadrature(params, _LEVEL)
    if quadrature is None:
        return [Chunk([], lambda w, *_: np.full(len(w), np.nan), np.ones(len(p))) for p in parts]
    return [
        model._walk_tables(visits, quadrature).chunk(np.ones(len(part)), np.zeros(len(part)))
        for visits, part in zip(routes, parts, strict=True)
    ]
