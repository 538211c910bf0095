"""Simulated studies that grow along one axis each. They do not use markpy."""

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit

_LETTERS = np.array(list("0ABCDEFGHIJKLMNOPQRSTUVWXYZ"))


def sites(levels: int) -> pd.DataFrame:
    """For `phi ~ (1 | site)`, with 60 animals at each."""
    random = np.random.default_rng(5)
    site = np.arange(levels).repeat(60)
    phi = expit(0.6 + random.normal(0, 0.5, levels))[site]
    return pd.DataFrame({"ch": _histories(_seen(phi, 8, random)), "site": [f"s{s}" for s in site]})


def closed(occasions: int) -> pd.DataFrame:
    """For `p ~ time`, in a population of 1,000."""
    random = np.random.default_rng(6)
    seen = random.random((1000, occasions)) < random.uniform(0.01, 0.05, occasions)
    return pd.DataFrame({"ch": _histories(seen[seen.any(axis=1)])})


def states(count: int) -> pd.DataFrame:
    """For the default model: 4,000 animals that mostly stay, so some moves are never seen."""
    random, size = np.random.default_rng(7), 4000
    moves = (0.7 * np.eye(count) + 0.3 * random.dirichlet(np.ones(count), count)).cumsum(axis=1)
    state, seen = random.integers(count, size=size), _seen(np.full(size, 0.75), 8, random)
    codes = np.zeros(seen.shape, int)
    for t in range(seen.shape[1]):
        codes[:, t] = seen[:, t] * (state + 1)
        state = (random.random((size, 1)) > moves[state, :-1]).sum(axis=1)
    return pd.DataFrame({"ch": ["".join(row) for row in _LETTERS[codes]]})


def nearly_confounded(animals: int) -> pd.DataFrame:
    """For `phi ~ time + weight, p ~ time`. Only weight parts the last phi from the last p, and it
    has no effect."""
    random = np.random.default_rng(8)
    histories = _histories(_seen(np.full(animals, 0.7), 10, random))
    return pd.DataFrame({"ch": histories, "weight": random.normal(size=animals).round(4)})


def _seen(phi: np.ndarray, occasions: int, random: Generator) -> np.ndarray:
    first = random.integers(occasions - 1, size=len(phi))
    seen, alive = np.zeros((len(phi), occasions), bool), np.zeros(len(phi), bool)
    for t in range(occasions):
        seen[:, t] = (first == t) | alive & (random.random(len(phi)) < 0.5)
        alive = (alive | (first == t)) & (random.random(len(phi)) < phi)
    return seen


def _histories(seen: np.ndarray) -> list[str]:
    return ["".join(row) for row in np.where(seen, "1", "0")]
