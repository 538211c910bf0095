"""The parts of simulating a study that do not depend on the family."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from markpy.data.study import NOT_SAMPLED, NOT_SEEN, STATE_UNKNOWN, Origin, Study
from markpy.errors import MarkpyError
from markpy.formula.design import Design

_ANIMALS_AT_ONCE = 20_000
_MOST_CELLS = 2 * 10**9


def animals_of(study: Study, designs: Iterable[Design]) -> np.ndarray:
    """Each animal's record."""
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


def in_batches(draw: Callable[[np.ndarray], np.ndarray], animals: np.ndarray) -> np.ndarray:
    batches = np.array_split(animals, -(-len(animals) // _ANIMALS_AT_ONCE))
    return np.concatenate([draw(batch) for batch in batches])


def cells_at(table: np.ndarray, occasion: int, *positions: np.ndarray) -> np.ndarray:
    """Each animal's entry of a table, at an occasion and at its own position along further axes."""
    index: list[Any] = [np.arange(len(table)), occasion, *positions]
    return table[
        tuple(at if size > 1 else 0 * at for at, size in zip(index, table.shape, strict=False))
    ]


def as_study(
    study: Study, animals: np.ndarray, codes: np.ndarray, random: np.random.Generator
) -> Study:
    """The simulated histories, cut short by losses on capture as often as the real ones were."""
    occasions = np.arange(study.n_occasions)
    first = study.first[animals, None]
    recaptured = ((codes > 0) | (codes == STATE_UNKNOWN)) & (occasions > first)
    removed = recaptured & (random.random(codes.shape) < _loss_rates(study))
    removed |= (occasions == first) & (study.lost & (study.last == study.first))[animals, None]
    lost = removed.any(axis=1)
    gone = lost[:, None] & (occasions > removed.argmax(axis=1)[:, None])
    return replace(
        study.take(animals, np.ones(len(animals))),
        codes=np.where(gone & (codes != NOT_SAMPLED), NOT_SEEN, codes).astype(np.int8),
        lost=lost,
        origin=Origin("the simulated study", "animal", np.arange(1, len(animals) + 1)),
        notes=("These data are simulated.",),
    )


def _loss_rates(study: Study) -> np.ndarray:
    """The share of each occasion's recaptures that were not released."""
    if not study.has_histories:  # an m-array follows each release only to its next capture
        return np.ones(study.n_occasions)
    size, again = study.n_occasions, study.last > study.first
    recaptures = study.freq @ study.seen - np.bincount(study.first, study.freq, size)
    losses = np.bincount(study.last, study.freq * (study.lost & again), size)
    return losses / np.maximum(recaptures, 1e-9)
