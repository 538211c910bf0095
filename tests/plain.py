"""Likelihoods written the plain way, one animal at a time, to hold the kernels against."""

import itertools

import numpy as np


def cjs_probability(history, phi, p, lost=False):
    """phi[t] and p[t] belong to the interval from t to t + 1, and to its end."""
    first, last = history.index("1"), history.rindex("1")
    p = [0 if mark == "." else chance for mark, chance in zip(history[1:], p, strict=True)]
    probability = 1.0
    for t in range(first, last):
        probability *= phi[t] * (p[t] if history[t + 1] == "1" else 1 - p[t])
    chi = 1.0
    for t in reversed(range(last, len(history) - 1)):
        chi = 1 - phi[t] + phi[t] * (1 - p[t]) * chi
    return probability * (1 if lost else chi)


def cjs_loglike(table, phi_of, p_of):
    """`phi_of` and `p_of` give one row's values."""
    return sum(
        abs(row.freq) * np.log(cjs_probability(row.ch, phi_of(row), p_of(row), row.freq < 0))
        for row in table.itertuples()
    )


def path_probability(history, path, phi, psi, p, first=None, delta=None, before=None):
    """One hidden path, from the first capture on. A state is a number, and None is dead.

    phi, psi and p take (t, state, previous state, caught at the interval's start); psi returns a
    row. `history` holds a state, "?" (unknown), "0" or "." for each occasion.
    """
    start = len(history) - len(path)
    chance = 1.0 if first is None else first(path[0])
    for t, state in enumerate(path, start):
        mark = history[t]
        caught = mark not in ("0", ".")
        if caught and (state is None or mark not in (state, "?")):
            return 0.0
        if caught and delta is not None:
            chance *= 1 - delta(t, state) if mark == "?" else delta(t, state)
        if t == start:
            continue
        left, was_caught = path[t - start - 1], history[t - 1] not in ("0", ".")
        if left is None:
            chance *= state is None
            continue
        earlier = path[t - start - 2] if t > start + 1 else before
        survival = phi(t - 1, left, earlier, was_caught)
        if state is None:
            chance *= 1 - survival
            continue
        chance *= survival * psi(t - 1, left, earlier, was_caught)[state]
        capture = 0 if mark == "." else p(t, state, left, was_caught)
        chance *= capture if caught else 1 - capture
    return chance


def all_paths(history, n_states):
    start = next(t for t, mark in enumerate(history) if mark not in ("0", "."))
    rest = itertools.product([None, *range(n_states)], repeat=len(history) - start - 1)
    return [(state, *later) for later in rest for state in range(n_states)]
