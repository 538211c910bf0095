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


def robust_voles(seed: int = 2011) -> tuple[pd.DataFrame, np.ndarray]:
    """Schofield and Barker's design: 6 sessions of 5, and the number alive in each.

    Of 200 voles, logit phi = -1.2 + 0.045 mass and logit p = -3.6 + 0.07 mass. Mass is N(40, 100)
    on entry and drifts by N(1.5, 16). A weighing has an error of SD 2, to the gram, up to 60.
    """
    random, count = np.random.default_rng(seed), 200
    entry = random.choice(6, count, p=[0.35, *[0.13] * 5])
    mass, alive, captures, present = np.zeros(count), np.zeros(count, bool), [], []
    for session in range(6):
        mass = np.where(entry == session, random.normal(40, 10, count), mass)
        alive |= entry == session
        present.append(alive.sum())
        for day in range(5):
            seen = alive & (random.random(count) < expit(-3.6 + 0.07 * mass))
            weighed = random.normal(mass, 2).round().clip(max=60).astype(int)
            columns = {"id": np.arange(count) + 1, "time": 5 * session + day + 1, "mass": weighed}
            captures.append(pd.DataFrame(columns)[seen])
        alive &= random.random(count) < expit(-1.2 + 0.045 * mass)
        mass = mass + random.normal(1.5, 4, count)
    return pd.concat(captures).sort_values(["id", "time"]), np.array(present)


def finches() -> pd.DataFrame:
    """1,000 birds over 8 occasions, healthy (H) or ill (I); ? is seen but not judged.

    phi is 0.85 and 0.65, p 0.5 and 0.35, and delta 0.9 and 0.7. 15% enter ill, 12% of the healthy
    fall ill, and 40% of the ill recover.
    """
    random, count, occasions = np.random.default_rng(2009), 1000, 8
    entry = random.choice(occasions, count, p=[0.3, *[0.1] * 7])
    marks, alive, ill = (
        np.full((count, occasions), "0"),
        np.zeros(count, bool),
        np.zeros(count, bool),
    )

    def happens(if_healthy: float, if_ill: float) -> np.ndarray:
        return random.random(count) < np.where(ill, if_ill, if_healthy)

    for t in range(occasions):
        ill, alive = np.where(entry == t, happens(0.15, 0.15), ill), alive | (entry == t)
        seen = alive & happens(0.5, 0.35)
        marks[seen, t] = np.where(happens(0.9, 0.7), np.where(ill, "I", "H"), "?")[seen]
        alive, ill = alive & happens(0.85, 0.65), happens(0.12, 0.6)
    counts = pd.Series(["".join(row) for row in marks]).value_counts().sort_index(ascending=False)
    return pd.DataFrame({"ch": counts.index, "freq": counts.to_numpy()}).query("ch != '00000000'")


def cod(
    seed: int = 2006, count: int = 3_000, days: int = 1_500, effort: float = 0.2
) -> pd.DataFrame:
    """Fish that are tagged and reported on any day. A third of the recaptures are kept.

    Per year, mortality is 0.4 exp(0.4 male - 0.02 (length - 50)), and capture is
    `effort` exp(-0.2 male + 0.015 (length - 50) + 0.7 recaptured).
    """
    random = np.random.default_rng(seed)
    male, length = random.random(count) < 0.5, random.normal(50, 10, count).round(1)
    now = random.integers(0, days - 100, count).astype(float)
    death = now + 365 * random.exponential(size=count) / (
        0.4 * np.exp(0.4 * male - 0.02 * (length - 50))
    )
    rate = effort / 365 * np.exp(-0.2 * male + 0.015 * (length - 50))
    seen, released, captures = np.ones(count, bool), np.ones(count, bool), []
    while seen.any():
        columns = {"id": np.arange(count) + 1, "day": now, "released": released}
        captures.append(
            pd.DataFrame({**columns, "sex": np.where(male, "M", "F"), "length": length})[seen]
        )
        now = np.ceil(
            now + random.exponential(size=count) / rate / np.exp(0.7 * (len(captures) > 1))
        )
        seen, released = (
            seen & released & (now <= np.minimum(death, days)),
            random.random(count) > 1 / 3,
        )
    table = pd.concat(captures).sort_values(["id", "day"])
    table.insert(1, "date", pd.Timestamp("2015-01-01") + pd.to_timedelta(table.pop("day"), "D"))
    return table


if __name__ == "__main__":
    studies = {study.__name__: study() for study in (birds, sites, voles, finches, cod)}
    for name, table in (studies | {"robust-voles": robust_voles()[0]}).items():
        table.to_csv(FOLDER / f"simulated-{name}.csv", index=False)
