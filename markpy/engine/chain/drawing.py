"""Lives drawn from a chain."""

import itertools

import numpy as np
from numpy.random import Generator

from markpy.engine.chain.chain import Chain
from markpy.engine.chain.histories import UNSAMPLED
from markpy.engine.chain.tallies import KernelTable
from markpy.engine.paths import Fate, pick


class Course:
    """What becomes of the animals as their lives are drawn. By default, the chain never changes."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain

    def begin(self, entry: np.ndarray, state: np.ndarray) -> None:
        return

    def chain_at(self, t: int) -> Chain:
        return self.chain

    def observe(self, t: int, seen: np.ndarray, state: np.ndarray, chain: Chain) -> None:
        return

    def move_on(self, t: int, alive: np.ndarray, seen: np.ndarray, state: np.ndarray) -> None:
        """Over the interval after t, from the state at its start."""
        return


def draw_lives(
    course: Course, first_states: np.ndarray | None, fate: Fate, random: Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The course is told of each occasion. Returns each one's interval of recovery, or -1, and its
    last occasion alive."""
    histories = course.chain.histories
    count, occasions = histories.events.shape
    entries = fate.choice(_entry_chances(course.chain, first_states))
    entry, state = np.divmod(pick(entries, random), len(course.chain.successors))
    course.begin(entry, state)
    alive, flag, in_session = np.zeros((3, count), bool)
    recovered, last_alive = np.full((2, count), -1)

    def chance(table: KernelTable, t: int, flag: np.ndarray) -> np.ndarray:
        return table.at(t, flag, state)[:, 0]

    def happens(chances: np.ndarray) -> np.ndarray:
        return np.asarray(random.random(count) < chances)

    for t in range(occasions):
        chain = course.chain_at(t)
        alive |= entry == t
        last_alive[alive] = t
        seen = (entry == t) & (not histories.detects_entry)
        if t >= chain.p.first_time and (sampled := histories.events[:, t] != UNSAMPLED).any():
            seen |= alive & sampled & happens(fate.capture(chance(chain.p, t, flag), t, flag))
        course.observe(t, seen, state, chain)
        flag, in_session = seen | (flag & bool(histories.remembers[t])), in_session | seen
        flag &= not histories.forgets[t]
        if histories.still[t] or chain.phi is None:
            continue
        dies = alive & ~happens(fate.survival(chance(chain.phi, t, in_session), t))
        if chain.r is not None:
            recovered[dies & happens(fate.recovery(chance(chain.r, t, in_session)))] = t
        alive &= ~dies
        course.move_on(t, alive, in_session, state)
        if chain.psi is not None:
            moves = pick(fate.choice(chain.psi.at(t, in_session, state, chain.width)), random)
            state = np.where(alive, chain.successors[state] + moves, state)
        in_session = np.zeros(count, bool)
    return recovered, last_alive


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
