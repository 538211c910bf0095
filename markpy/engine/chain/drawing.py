"""Lives drawn from a chain."""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from markpy.engine.chain.chain import Chain
from markpy.engine.chain.histories import UNSAMPLED
from markpy.engine.chain.tallies import KernelTable
from markpy.engine.paths import Fate, pick


class DrawnLives(NamedTuple):
    states: np.ndarray  # (animals, occasions)
    seen: np.ndarray
    recovered: np.ndarray  # (animals,) the interval, or -1

    @classmethod
    def draw(
        cls,
        chain: Chain,
        random: Generator,
        first_states: np.ndarray | None,
        fate: Fate,
    ) -> "DrawnLives":
        histories = chain.histories
        count, occasions = histories.events.shape
        entries = fate.choice(_entry_chances(chain, first_states))
        entry, state = np.divmod(pick(entries, random), len(chain.successors))
        shape = (count, occasions)
        lives = cls(np.zeros(shape, int), np.zeros(shape, bool), np.full(count, -1))
        alive, seen, flag = np.zeros((3, count), bool)

        def chance(table: KernelTable, t: int, flag: np.ndarray) -> np.ndarray:
            return table.at(t, flag, state)[:, 0]

        def happens(chances: np.ndarray) -> np.ndarray:
            return np.asarray(random.random(count) < chances)

        for t in range(occasions):
            alive |= entry == t
            seen = (entry == t) & (not histories.detects_entry)
            if t >= chain.p.first_time and (sampled := histories.events[:, t] != UNSAMPLED).any():
                seen |= alive & sampled & happens(fate.capture(chance(chain.p, t, flag), t, flag))
            lives.states[:, t], lives.seen[:, t] = state, seen
            flag = seen | (flag & bool(histories.remembers[t]))
            flag &= not histories.forgets[t]
            if histories.still[t] or chain.phi is None:
                continue
            dies = alive & ~happens(fate.survival(chance(chain.phi, t, seen), t))
            if chain.r is not None:
                lives.recovered[dies & happens(fate.recovery(chance(chain.r, t, seen)))] = t
            alive &= ~dies
            if chain.psi is not None:
                moves = pick(fate.choice(chain.psi.at(t, seen, state, chain.width)), random)
                state = np.where(alive, chain.successors[state] + moves, state)
        return lives


def _entry_chances(chain: Chain, first_states: np.ndarray | None) -> np.ndarray:
    """(animals, occasions x hidden states): each one's chance of entering then, in that state."""
    histories, size = chain.histories, chain.hidden.size
    count, occasions = histories.events.shape
    chances = np.zeros((count, occasions, size))
    for t in range(histories.enters_from.min(), histories.enters_by.max() + 1):
        chances[(histories.enters_from <= t) & (t <= histories.enters_by), t] = 1
        for start, state in itertools.product(chain.starts, range(size)):
            chances[:, t, state] *= start.at(t, np.zeros(count), np.full(count, state))[:, 0]
    if first_states is not None:
        chances *= first_states[:, None]
    return chances.reshape(count, -1)
