"""The parts of simulating a study that do not depend on the family."""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from markpy.codes import NOT_SAMPLED, NOT_SEEN, STATE_UNKNOWN
from markpy.data.study import Origin, Study
from markpy.errors import MarkpyError
from markpy.formula.designs.design import Design
from markpy.models.chain import UNSAMPLED, Histories, Lookup, Wiring

_ANIMALS_AT_ONCE = 5_000
_MOST_PATHS = 10**7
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


def population(sizes: np.ndarray, n_occasions: int, random: np.random.Generator) -> np.ndarray:
    """Each animal's record, given sizes that need not be whole."""
    if not sizes.sum() * n_occasions < _MOST_CELLS / 10:
        raise MarkpyError(f"{sizes.sum():,.0f} animals are too many to simulate one by one.")
    return np.repeat(np.arange(len(sizes)), (sizes + random.random(len(sizes))).astype(int))


def those_seen(
    study: Study, animals: np.ndarray, codes: np.ndarray, random: np.random.Generator
) -> tuple[Study, np.ndarray]:
    """The study that a simulated population gives, and which of its animals are in it."""
    seen = ((codes > 0) | (codes == STATE_UNKNOWN)).any(axis=1)
    if not seen.any():
        raise MarkpyError("No animal was caught in this simulation. Raise p or the population.")
    return as_study(study, animals[seen], codes[seen], random, np.full(study.n_records, -1)), seen


def repeated(weights: np.ndarray) -> np.ndarray:
    """Each record's number, once for each of its animals."""
    if (np.abs(weights - weights.round()) > 1e-9).any():
        raise MarkpyError("Paths are drawn for whole animals. Round the frequencies first.")
    if weights.sum() > _MOST_PATHS:
        raise MarkpyError(f"{weights.sum():,.0f} paths are too many to draw. Use another method.")
    return np.repeat(np.arange(len(weights)), weights.round().astype(int))


def in_batches(draw: Callable[[np.ndarray], np.ndarray], animals: np.ndarray) -> np.ndarray:
    batches = np.array_split(animals, max(-(-len(animals) // _ANIMALS_AT_ONCE), 1))
    return np.concatenate([draw(batch) for batch in batches])


def pick(chances: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """A column for each row, in proportion to that row's entries."""
    ends = chances.cumsum(axis=1)
    return np.asarray((random.random((len(ends), 1)) * ends[:, -1:] >= ends[:, :-1]).sum(axis=1))


class Fate:
    """The chances by which lives are drawn. Here they are the model's own."""

    def survival(self, chance: np.ndarray, t: int) -> np.ndarray:
        return chance

    def capture(self, chance: np.ndarray, t: int, seen_before: np.ndarray) -> np.ndarray:
        return chance

    def recovery(self, chance: np.ndarray) -> np.ndarray:
        return chance

    def choice(self, chances: np.ndarray) -> np.ndarray:
        """(animals, options): in proportion to which each animal enters or moves."""
        return chances


class Lives(NamedTuple):
    states: np.ndarray  # (animals, occasions)
    seen: np.ndarray
    recovered: np.ndarray  # (animals,) the interval, or -1

    @classmethod
    def draw(
        cls,
        wiring: Wiring,
        histories: Histories,
        random: np.random.Generator,
        first_states: np.ndarray | None,
        fate: Fate,
    ) -> "Lives":
        count, occasions = histories.events.shape
        entries = fate.choice(_entry_chances(wiring, histories, first_states))
        entry, state = np.divmod(pick(entries, random), len(wiring.successors))
        lives = cls(
            np.zeros((count, occasions), int),
            np.zeros((count, occasions), bool),
            np.full(count, -1),
        )
        alive, seen, flag = np.zeros((3, count), bool)

        def chance(table: Lookup, t: int, flag: np.ndarray) -> np.ndarray:
            return table.at(t, flag, state)[:, 0]

        def happens(chances: np.ndarray) -> np.ndarray:
            return np.asarray(random.random(count) < chances)

        for t in range(occasions):
            alive |= entry == t
            seen = (entry == t) & (not histories.detects_entry)
            if t >= wiring.p.first_time and (sampled := histories.events[:, t] != UNSAMPLED).any():
                seen |= alive & sampled & happens(fate.capture(chance(wiring.p, t, flag), t, flag))
            lives.states[:, t], lives.seen[:, t] = state, seen
            flag = seen | (flag & bool(histories.remembers[t]))
            flag &= not histories.forgets[t]
            if histories.still[t] or wiring.phi is None:
                continue
            dies = alive & ~happens(fate.survival(chance(wiring.phi, t, seen), t))
            if wiring.r is not None:
                lives.recovered[dies & happens(fate.recovery(chance(wiring.r, t, seen)))] = t
            alive &= ~dies
            if wiring.psi is not None:
                moves = pick(fate.choice(wiring.psi.at(t, seen, state, wiring.width)), random)
                state = np.where(alive, wiring.successors[state] + moves, state)
        return lives


def _entry_chances(
    wiring: Wiring, histories: Histories, first_states: np.ndarray | None
) -> np.ndarray:
    """(animals, occasions x hidden states): each one's chance of entering then, in that state."""
    (count, occasions), size = histories.events.shape, len(wiring.successors)
    chances = np.zeros((count, occasions, size))
    for t in range(histories.enters_from.min(), histories.enters_by.max() + 1):
        chances[(histories.enters_from <= t) & (t <= histories.enters_by), t] = 1
        for start, state in itertools.product(wiring.starts, range(size)):
            chances[:, t, state] *= start.at(t, np.zeros(count), np.full(count, state))[:, 0]
    if first_states is not None:
        chances *= first_states[:, None]
    return chances.reshape(count, -1)


def as_study(
    study: Study,
    animals: np.ndarray,
    codes: np.ndarray,
    random: np.random.Generator,
    entry: np.ndarray | None = None,
    recovered: np.ndarray | None = None,
) -> Study:
    """The simulated histories, cut short by losses on capture as often as the real ones were.

    `entry` is each record's capture up to which it is kept as it was; by default the first. With
    -1, nothing is kept.
    """
    entry = study.first if entry is None else entry
    occasions = np.arange(study.n_occasions)
    first = entry[animals, None]
    recaptured = ((codes > 0) | (codes == STATE_UNKNOWN)) & (occasions > first)
    removed = recaptured & (random.random(codes.shape) < _loss_rates(study, entry))
    removed |= (occasions == first) & (study.lost & (study.last == entry))[animals, None]
    lost = removed.any(axis=1)
    gone = lost[:, None] & (occasions > removed.argmax(axis=1)[:, None])
    return replace(
        study.take(animals, np.ones(len(animals))),
        codes=np.where(gone & (codes != NOT_SAMPLED), NOT_SEEN, codes).astype(np.int8),
        lost=lost,
        twins=animals,
        recovered=None if recovered is None else np.where(lost, -1, recovered),
        origin=Origin("the simulated study", "animal", np.arange(1, len(animals) + 1)),
        notes=("These data are simulated.",),
    )


def _loss_rates(study: Study, entry: np.ndarray) -> np.ndarray:
    """The share of each occasion's captures after `entry` that were not released."""
    if not study.has_histories:  # an m-array follows each release only to its next capture
        return np.ones(study.n_occasions)
    recaptures = study.freq @ (study.seen & (np.arange(study.n_occasions) > entry[:, None]))
    losses = np.bincount(
        study.last, study.freq * (study.lost & (study.last > entry)), study.n_occasions
    )
    return losses / np.maximum(recaptures, 1e-9)
