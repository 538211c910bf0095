"""Simulated studies of known fates, nests, recruitment and dated captures. None uses markpy."""

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import special


def tracked(random: Generator, animals: int = 300, weeks: int = 10) -> pd.DataFrame:
    """logit S = 2.5 + 0.5 x, with staggered entry and censoring."""
    x, entry = random.normal(size=animals), random.integers(1, weeks - 2, animals)
    censored = np.minimum(entry + random.geometric(0.1, animals), weeks + 1)
    death = entry + random.geometric(special.expit(-2.5 - 0.5 * x))
    fates = {"exit": np.minimum(death, censored), "fate": (death <= censored) * 1}
    return pd.DataFrame({"entry": entry, **fates, "x": x})


def nests(random: Generator, count: int = 300) -> pd.DataFrame:
    """logit S = 2.5 + 0.04 NestAge + 0.3 x. A nest hatches at 25 days, and is checked every 4."""
    x, found, age = (
        random.normal(size=count),
        random.integers(1, 30, count),
        random.integers(0, 12, count),
    )
    days = np.arange(25)
    daily = special.expit(2.5 + 0.04 * (age[:, None] + days) + 0.3 * x[:, None])
    lived = (random.random(daily.shape) < daily).cumprod(axis=1).sum(axis=1)
    has_failed = lived < 25 - age
    alive = np.where(has_failed, lived // 4 * 4, 25 - age)
    checks = {"LastPresent": found + alive, "LastChecked": found + np.minimum(alive + 4, 25 - age)}
    return pd.DataFrame(
        {"FirstFound": found, **checks, "Fate": has_failed * 1, "AgeFound": age, "x": x}
    )


def recruited(
    random: Generator, losses: float = 0.0, size: int = 300, occasions: int = 7
) -> pd.DataFrame:
    """phi = 0.7 and p = 0.5. Each animal present brings a Poisson 0.4 recruits."""
    caught, is_there, is_lost = (
        np.zeros((size, occasions), int),
        np.ones(size, bool),
        np.zeros(size, bool),
    )
    for t in range(occasions):
        caught[:, t] = is_there & (random.random(len(caught)) < 0.5)
        recruits = random.poisson(0.4 * is_there.sum())
        is_lost |= (caught[:, t] == 1) & (random.random(len(caught)) < losses)
        is_there = np.r_[
            is_there & ~is_lost & (random.random(len(caught)) < 0.7), [True] * recruits
        ]
        caught, is_lost = np.pad(caught, ((0, recruits), (0, 0))), np.pad(is_lost, (0, recruits))
    table = pd.DataFrame(
        {"ch": ["".join(map(str, row)) for row in caught], "freq": 1 - 2 * is_lost}
    )
    return table[caught.any(axis=1)]


def _captures(
    random: Generator, start: np.ndarray, end: np.ndarray, rates: np.ndarray, x: np.ndarray
) -> pd.DataFrame:
    """Poisson captures between each start and end. `rates` is (animals, gears)."""
    counts = random.poisson(rates * (end - start)[:, None])
    animal, gear = np.divmod(np.arange(counts.size).repeat(counts.ravel()), rates.shape[1])
    time, names = random.uniform(start[animal], end[animal]), np.array(["net", "trap"])
    return pd.DataFrame({"id": animal, "time": time, "gear": names[gear], "x": x[animal]})


def fished(random: Generator, animals: int = 600) -> pd.DataFrame:
    """Over 10 years, from birth: Weibull mortality 0.3 t^-0.3, and two gears that select by x."""
    x, start = random.normal(size=animals), random.uniform(0, 6, animals)
    end = np.minimum(start + (random.exponential(size=animals) * 0.7 / 0.3) ** (1 / 0.7), 10)
    rates = np.exp(np.column_stack([-1 + 0.5 * x, -1.5 - 0.4 * x]))
    releases = pd.DataFrame({"id": np.arange(animals), "time": start, "x": x})
    return pd.concat([releases, _captures(random, start, end, rates, x)], ignore_index=True)


def trapped(random: Generator, animals: int = 400) -> pd.DataFrame:
    """A closed population from time 0 to 10, with the capture hazard exp(-2 + 0.5 x)."""
    x, start = random.uniform(-1.5, 1.5, animals), np.zeros(animals)
    return _captures(random, start, start + 10, np.exp(-2 + 0.5 * x)[:, None], x)
