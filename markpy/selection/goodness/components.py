"""The contingency tests of Pollock et al. (1985) and Pradel et al. (2003), occasion by occasion."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from markpy.selection.goodness.tables import (
    Outcome,
    independence,
    mixture,
    pooled_by_size,
    pooled_from_the_ends,
)

SINGLE = ("3.SR", "3.SM", "2.CT", "2.CL")
MULTI = ("3G.SR", "3G.SM", "WBWA", "M.ITEC", "M.LTEC")


class Component(NamedTuple):
    test: str
    occasion: int
    state: int | None
    outcome: Outcome


def components(
    states: np.ndarray, freq: np.ndarray, lost: np.ndarray, n_states: int
) -> Iterator[Component]:
    """`states` is (records, occasions): 0 for not caught, else the state from 1 to `n_states`."""
    occasions = states.shape[1]
    following = next_captures(states, n_states)
    before = np.zeros(len(states), int)
    for t in range(1, occasions - 1):
        before = np.where(states[:, t - 1] > 0, states[:, t - 1], before)
        width = (occasions - t - 1) * n_states
        future = np.where(following[:, t] < 0, width, following[:, t] - (t + 1) * n_states)
        # counts[state now or 0, state last seen or 0, next capture or never]
        counts = np.zeros((n_states + 1, n_states + 1, width + 1))
        np.add.at(counts, (states[:, t], before, future), freq * ~(lost & (future == width)))
        missed, caught = counts[0, 1:, :-1], counts[1:, :, :-1].sum(axis=1)
        tests = (
            _single(counts[1], missed, caught)
            if n_states == 1
            else _multi(counts[1:], missed, caught)
        )
        yield from (Component(test, t, state, outcome) for test, state, outcome in tests)


def next_captures(states: np.ndarray, n_states: int) -> np.ndarray:
    """For each occasion, the next capture's place among (later occasion, state), or -1."""
    following = np.full(states.shape, -1, np.int32)
    for t in range(states.shape[1] - 2, -1, -1):
        state = states[:, t + 1].astype(int)  # the codes are 8-bit, and a place may pass 127
        following[:, t] = np.where(state > 0, (t + 1) * n_states + state - 1, following[:, t + 1])
    return following


Tests = Iterator[tuple[str, int | None, Outcome]]


def _transience(released: np.ndarray) -> Outcome:
    """z is positive when newly marked animals are seen again less often."""
    return independence(_split(np.array([released[1:].sum(axis=0), released[0]]), -1))


def _single(released: np.ndarray, missed: np.ndarray, caught: np.ndarray) -> Tests:
    yield "3.SR", None, _transience(released)
    yield "3.SM", None, independence(pooled_from_the_ends(released[:, :-1]))
    both = np.vstack([missed, caught])
    if both.shape[1] > 1:
        yield "2.CT", None, independence(_split(both, 1))  # z is negative for trap-happiness
    if both.shape[1] > 2:
        yield "2.CL", None, independence(pooled_from_the_ends(both[:, 1:]))


def _multi(released: np.ndarray, missed: np.ndarray, caught: np.ndarray) -> Tests:
    n_states = len(released)
    for state, table in enumerate(released):
        yield "3G.SR", state, _transience(table)
        # again[state before, when next seen, state then]
        again = table[1:, :-1].reshape(n_states, -1, n_states)
        parts = [
            np.array([table[0, :-1], table[1:, :-1].sum(axis=0)]),
            _split(table[1:], -1),
            *again.transpose(2, 0, 1),
        ]
        outcomes = [independence(pooled_by_size(part)) for part in parts]
        statistic, df = sum(o.statistic for o in outcomes), sum(o.df for o in outcomes)
        yield "3G.SM", state, Outcome(statistic, df)
        yield "WBWA", state, independence(pooled_by_size(again.sum(axis=1)))._replace(z=np.nan)
    futures = np.vstack([missed, caught]).reshape(2 * n_states, -1, n_states)
    if futures.shape[1] > 1:
        table = np.hstack([futures[:, 0], futures[:, 1:].sum(axis=1)])
        yield "M.ITEC", None, mixture(table[:n_states], table[n_states:])
    if futures.shape[1] > 2:
        table = futures[:, 1:].reshape(2 * n_states, -1)
        yield "M.LTEC", None, mixture(table[:n_states], table[n_states:])


def _split(table: np.ndarray, at: int) -> np.ndarray:
    return np.column_stack([table[:, :at].sum(axis=1), table[:, at:].sum(axis=1)])
