"""The parts of simulating a study that do not depend on the model's parts."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

from markpy.codes import NOT_SAMPLED, NOT_SEEN, is_capture
from markpy.data.study import Origin, Study, Varying
from markpy.errors import MarkpyError
from markpy.formula.designs.design import Design

_MOST_CELLS = 2 * 10**9


class Drawn(NamedTuple):
    """New lives for some records."""

    codes: np.ndarray  # (animals, occasions)
    recovered: np.ndarray  # (animals,) the interval in which each is found dead, or -1
    last_alive: np.ndarray  # (animals,) an occasion
    covariates: dict[str, np.ndarray]  # by column: those that the model describes

    @classmethod
    def joined(cls, batches: Sequence["Drawn"]) -> "Drawn":
        codes, recovered, last_alive, covariates = zip(*batches, strict=True)
        columns = {
            name: np.concatenate([each[name] for each in covariates]) for name in covariates[0]
        }
        return cls(np.vstack(codes), np.concatenate(recovered), np.concatenate(last_alive), columns)

    @property
    def seen(self) -> np.ndarray:
        return is_capture(self.codes)

    def take(self, animals: np.ndarray) -> "Drawn":
        covariates = {column: values[animals] for column, values in self.covariates.items()}
        return Drawn(
            self.codes[animals], self.recovered[animals], self.last_alive[animals], covariates
        )

    def as_study(self, study: Study, records: np.ndarray, end: np.ndarray) -> Study:
        """With those records' covariates. An animal is lost at `end`, unless that is too late."""
        lost = end < study.n_occasions
        gone = (np.arange(study.n_occasions) > end[:, None]) & (self.codes != NOT_SAMPLED)
        drawn = replace(
            study.take(records, np.ones(len(records))),
            codes=np.where(gone, NOT_SEEN, self.codes).astype(np.int8),
            lost=lost,
            recovered=None if study.recovered is None else np.where(lost, -1, self.recovered),
        )
        varying, fixed = dict(drawn.varying), {}
        for column in study.drifting:
            varying[column] = Varying(np.where(drawn.seen, self.covariates[column], np.nan))
        for column in study.with_blanks:
            values, kind = self.covariates[column], study.covariates[column].dtype
            codes = np.nan_to_num(values, nan=-1).astype(int)
            fixed[column] = (
                pd.Categorical.from_codes(codes, dtype=kind) if kind == "category" else values
            )
        return replace(drawn, varying=varying, covariates=drawn.covariates.assign(**fixed))


def animals_of(study: Study, designs: Iterable[Design]) -> np.ndarray:
    """The record of each single animal. Frequencies must be whole."""
    counts = study.freq.round()
    if (np.abs(study.freq - counts) > 1e-9).any():
        record = int(np.abs(study.freq - counts).argmax())
        raise MarkpyError(
            f"Cannot simulate {study.freq[record]:g} animals, as at "
            f"{study.origin.describe(record)}. Round the frequencies first."
        )
    if counts.sum() * study.n_occasions > _MOST_CELLS:
        raise MarkpyError(f"{counts.sum():,.0f} animals are too many to simulate one by one.")
    for design in designs:
        design.require_values_until_the_end()
    return np.repeat(np.arange(study.n_records), counts.astype(int))


def population(sizes: np.ndarray, n_occasions: int, random: Generator) -> np.ndarray:
    """Each animal's record, given the records' sizes. A fraction is rounded at random."""
    if not sizes.sum() * n_occasions < _MOST_CELLS / 10:
        raise MarkpyError(f"{sizes.sum():,.0f} animals are too many to simulate one by one.")
    return np.repeat(np.arange(len(sizes)), (sizes + random.random(len(sizes))).astype(int))


def those_seen(study: Study, animals: np.ndarray, drawn: Drawn, random: Generator) -> Study:
    """The study that a simulated population gives."""
    seen = np.flatnonzero(drawn.seen.any(axis=1))
    if not len(seen):
        raise MarkpyError("No animal was caught in this simulation. Raise p or the population.")
    return with_losses(study, animals[seen], drawn.take(seen), np.full(study.n_records, -1), random)


def with_losses(
    study: Study,
    animals: np.ndarray,
    drawn: Drawn,
    entry: np.ndarray,
    random: Generator,
    rates: np.ndarray | None = None,
) -> Study:
    """The simulated histories, cut short by losses on capture as often as the real ones were.

    `entry` is each record's capture on which the likelihood conditions, or -1. `rates` has each
    animal's own chances of loss.
    """
    occasions, first = np.arange(study.n_occasions), entry[animals, None]
    removed = drawn.seen & (occasions > first)
    removed &= random.random(removed.shape) < (loss_rates(study, entry) if rates is None else rates)
    removed |= (occasions == first) & (study.lost & (study.last == entry))[animals, None]
    end = np.where(removed.any(axis=1), removed.argmax(axis=1), study.n_occasions)
    return labelled(drawn.as_study(study, animals, end), animals)


def labelled(simulated: Study, animals: np.ndarray) -> Study:
    """A simulated study as users get it. `animals` has each one's real record."""
    return replace(
        simulated,
        drifting=(),
        with_blanks=(),
        twins=animals,
        origin=Origin("the simulated study", "animal", np.arange(1, len(animals) + 1)),
        notes=("These data are simulated.",),
    )


def loss_rates(study: Study, entry: np.ndarray) -> np.ndarray:
    """The share of each occasion's captures after `entry` that were not released."""
    if not study.has_histories:  # an m-array follows each release only to its next capture
        return np.ones(study.n_occasions)
    recaptures = study.freq @ (study.seen & (np.arange(study.n_occasions) > entry[:, None]))
    is_lost_later = study.lost & (study.last > entry)
    losses = np.bincount(study.last, study.freq * is_lost_later, study.n_occasions)
    return losses / np.maximum(recaptures, 1e-9)
