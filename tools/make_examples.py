"""Writes the simulated studies that ship in markpy/data/examples. It does not use markpy."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

FOLDER = Path(__file__).resolve().parent.parent / "markpy" / "data" / "examples"


def birds() -> pd.DataFrame:
    """logit phi = -4.6 + 0.25 mass; p is 0.55 for females and 0.75 for males."""
    random, count, occasions = np.random.default_rng(2011), 600, 8
    first = np.sort(random.integers(0, occasions - 1, count))
    male = random.random(count) < 0.5
    mass = random.normal(20 + male, 2).round(1)
    seen, alive = np.zeros((count, occasions), int), np.zeros(count, bool)
    for t in range(occasions):
        seen[:, t] = (first == t) | alive & (random.random(count) < np.where(male, 0.75, 0.55))
        alive = (alive | (first == t)) & (random.random(count) < expit(-4.6 + 0.25 * mass))
    histories = ["".join(map(str, row)) for row in seen]
    return pd.DataFrame({"ch": histories, "sex": np.where(male, "Male", "Female"), "mass": mass})


def sites() -> pd.DataFrame:
    """phi is 0.8, 0.7 and 0.6 at sites A, B and C; p is 0.6, 0.5 and 0.7."""
    random, count, occasions = np.random.default_rng(2002), 900, 6
    moves = np.array([[0.7, 0.2, 0.1], [0.15, 0.7, 0.15], [0.1, 0.3, 0.6]]).cumsum(axis=1)
    phi, p = np.array([0.8, 0.7, 0.6]), np.array([0.6, 0.5, 0.7])
    first, site = random.integers(0, occasions - 1, count), random.integers(0, 3, count)
    marks, alive = np.full((count, occasions), "0"), np.zeros(count, bool)
    for t in range(occasions):
        seen = (first == t) | alive & (random.random(count) < p[site])
        marks[seen, t] = np.array(list("ABC"))[site[seen]]
        alive = (alive | (first == t)) & (random.random(count) < phi[site])
        site = (random.random((count, 1)) > moves[site, :2]).sum(axis=1)
    counts = pd.Series(["".join(row) for row in marks]).value_counts().sort_index(ascending=False)
    return pd.DataFrame({"ch": counts.index, "freq": counts.to_numpy()})


def voles() -> pd.DataFrame:
    """Like Bonner's meadow voles, but with survival that rises with mass: logit phi = -1.4 + 0.07
    mass. p is 0.8 for females and 0.65 for males. Mass drifts by (-0.56, 0.11, 1.8), variance 26.6.
    """
    random, count, occasions = np.random.default_rng(2003), 199, 4
    first, male = np.sort(random.integers(0, occasions - 1, count)), random.random(count) < 0.5
    mass, alive, captures = np.zeros(count), np.zeros(count, bool), []
    for t, step in enumerate([-0.56, 0.11, 1.8, 0]):
        mass = np.where(first == t, random.normal(41, 7, count), mass)
        seen = (first == t) | alive & (random.random(count) < np.where(male, 0.65, 0.8))
        columns = {"time": t + 1, "sex": np.where(male, "Male", "Female"), "mass": mass.round(1)}
        captures.append(pd.DataFrame({"id": np.arange(count) + 1, **columns})[seen])
        alive = (alive | (first == t)) & (random.random(count) < expit(-1.4 + 0.07 * mass))
        mass = mass + random.normal(step, np.sqrt(26.6), count)
    return pd.concat(captures).sort_values(["id", "time"])


if __name__ == "__main__":
    for study in (birds, sites, voles):
        study().to_csv(FOLDER / f"simulated-{study.__name__}.csv", index=False)
