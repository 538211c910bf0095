"""The histories that a study's releases could have produced, from which parameters are counted."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from markpy.arrays import distinct_rows
from markpy.codes import NOT_SAMPLED
from markpy.data.study import Study
from markpy.engine.possible import spanning
from markpy.formula.designs.design import Design
from markpy.models.simulation import Drawn

_LEAST_COPIES = 3


def releases(
    study: Study,
    designs: Sequence[Design],
    records: np.ndarray,
    entry: np.ndarray,
    size: int,
    random: Generator,
) -> np.ndarray:
    """About `size` copies of a few of these records, which can show all that the rest can.

    `entry` is each one's occasion of release.
    """
    _, classes = distinct_rows([d.cells.class_of[records] for d in designs], len(records))
    _, cohorts = distinct_rows([classes, entry, study.codes[records, entry]], len(records))
    is_released = ~study.lost[records] | (study.last[records] > entry)
    unsampled = study.codes[records] == NOT_SAMPLED
    traits = [design.individual_columns(records) for design in designs]
    traits += [is_released, unsampled[:, unsampled.any(axis=0)]]
    traits += [study.varying[column].values[records, entry] for column in study.drifting]
    # Within a cohort, a few records span all that the others' covariates could show.
    chosen = spanning(np.column_stack(traits).astype(float), cohorts, random)
    # A class has parameters of its own, so it gets a full share however few its animals are.
    members = np.bincount(classes[chosen])
    copies = np.ceil(size / len(members) / members[classes[chosen]]).astype(int)
    return np.repeat(records[chosen], copies.clip(min=_LEAST_COPIES))


def distinct(records: np.ndarray, drawn: Drawn) -> tuple[np.ndarray, Drawn]:
    """Each record's histories once, since a short study draws the same ones many times."""
    if drawn.covariates:
        return records, drawn
    kept, _ = distinct_rows([records, drawn.recovered, *drawn.codes.T], len(records))
    return records[kept], drawn.take(kept)


def as_study(
    study: Study,
    designs: Sequence[Design],
    records: np.ndarray,
    drawn: Drawn,
    entry: np.ndarray | None = None,
) -> Study:
    """Histories drawn for these records, each ending where the study could follow it no further.

    `entry` is, for every record of the study, the capture on which the likelihood conditions.
    """
    entry = np.full(study.n_records, -1) if entry is None else entry
    occasions = np.arange(study.n_occasions)
    has_blanks = np.zeros(len(records), bool)
    for key in (key for design in designs for key in design.pooling_keys()):
        has_blanks |= np.isnan(key[records])
    # After a loss there may be no covariates; and one at the first capture is no release.
    lost = study.lost[records] & (has_blanks | (study.last == entry)[records])
    end = np.where(lost, study.last[records], study.n_occasions)
    if _removes_every_capture(study, entry):
        caught = drawn.seen & (occasions > entry[records, None])
        end = np.where(caught.any(axis=1), np.minimum(end, caught.argmax(axis=1)), end)
    return drawn.as_study(study, records, end)


def _removes_every_capture(study: Study, entry: np.ndarray) -> bool:
    """Whether the study caught animals after `entry`, and by its design put none of them back."""
    occasions = np.arange(study.n_occasions - 1)
    caught = study.freq @ (study.seen[:, :-1] & (occasions > entry[:, None]))
    if study.has_histories:
        removed = study.freq * (study.lost & (study.last > entry))
        released = caught - np.bincount(study.last, removed, study.n_occasions)[:-1]
    else:  # in an m-array, an animal that is put back is a new record
        released = np.minimum(caught, np.bincount(study.first, study.freq, study.n_occasions)[:-1])
    return bool(caught.any() and not (released > 1e-9).any())
