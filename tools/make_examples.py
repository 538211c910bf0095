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
    marks = np.full((count, occasions), "0")
    alive, ill = np.zeros(count, bool), np.zeros(count, bool)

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
        seen = seen & released & (now <= np.minimum(death, days))
        released = random.random(count) > 1 / 3
    table = pd.concat(captures).sort_values(["id", "day"])
    table.insert(1, "date", pd.Timestamp("2015-01-01") + pd.to_timedelta(table.pop("day"), "D"))
    return table


WINTER_RAIN = [31, 22, 12, 35, 27, 15, 38, 19, 29, 24]  # cm, in the winter after each June


def squirrels(seed: int = 2020) -> pd.DataFrame:
    """A field sheet, as untidy as a real one: four days of trapping each June, from 2014 to 2023.

    For squirrels, logit phi = -0.6 + 0.05 rain, less 0.8 in the year after marking. p is 0.7 for
    females and 0.55 for males. Chipmunks are caught too, some animals escape before they are
    tagged, a few die in a trap, some are caught twice in a year, and -999 means not weighed.
    """
    random, rows = np.random.default_rng(seed), []
    first_days = [pd.Timestamp(year, 6, random.integers(3, 12)) for year in range(2014, 2024)]

    def record(year: int, species: str, tag: str, sex: str, mass: float, fate: str) -> None:
        date = first_days[year] + pd.Timedelta(days=random.integers(4))
        is_weighed = fate != "escaped" and random.random() > 0.06
        reading = round(mass * random.normal(1, 0.04)) if is_weighed else -999
        rows.append((date, species, tag, sex, reading, fate))

    for species, count, usual_mass in [("squirrel", 620, 190), ("chipmunk", 150, 55)]:
        for number, first_year in enumerate(np.sort(random.integers(0, 10, count)), start=1):
            tag, sex = f"{species[0].upper()}{number:03}", random.choice(["F", "M"])
            mass = usual_mass * random.normal(1, 0.1)
            for year in range(first_year, 10):
                is_new = year == first_year
                if is_new or random.random() < (0.7 if sex == "F" else 0.55):
                    if random.random() < 0.008:
                        record(year, species, tag, sex, mass, "died")
                        break
                    for _ in range(2 if random.random() < 0.1 else 1):
                        record(year, species, tag, sex, mass, "released")
                if random.random() > expit(-0.6 + 0.05 * WINTER_RAIN[year] - 0.8 * is_new):
                    break
        for year in random.integers(0, 10, count // 30):
            record(year, species, "", "", usual_mass, "escaped")
    sheet = pd.DataFrame(rows, columns=["date", "species", "tag", "sex", "mass", "fate"])
    return sheet.sample(frac=1, random_state=random).sort_values("date", kind="stable")


def nests(seed: int = 2002) -> pd.DataFrame:
    """Nests that take 26 days, are found at up to 15 days old, and are checked every fourth day.

    Daily survival is logit S = 2.5 + 0.05 age, plus 0.7 inside a fence, with no seasonal trend.
    """
    random, rows = np.random.default_rng(seed), []
    for _ in range(260):
        plot = random.choice(["fenced", "open"])
        found, age_found = random.integers(1, 41), random.integers(0, 16)
        ages = np.arange(age_found, 26)
        lives = random.random(len(ages)) < expit(2.5 + 0.05 * ages + 0.7 * (plot == "fenced"))
        hatching = found + len(ages)
        if lives.all():
            rows.append((found, hatching, hatching, 0, age_found, plot))
        else:
            last_present = found + 4 * (lives.argmin() // 4)
            rows.append((found, last_present, min(last_present + 4, hatching), 1, age_found, plot))
    columns = ["FirstFound", "LastPresent", "LastChecked", "Fate", "AgeFound", "plot"]
    return pd.DataFrame(rows, columns=columns).sort_values("FirstFound", kind="stable")


def trout(seed: int = 2013) -> pd.DataFrame:
    """500 fish over 6 years, which move between a stream and a lake and are measured on capture.

    logit phi = -2.2 + 0.12 length in both. p is 0.7 in the stream and 0.4 in the lake. They grow by
    2 cm a year in the stream and 4 in the lake, with variance 2.25. 30% leave the stream each year,
    and 10% leave the lake.
    """
    random, count, occasions = np.random.default_rng(seed), 500, 6
    first, in_lake = np.sort(random.integers(0, occasions - 1, count)), np.zeros(count, bool)
    length, alive, captures = np.zeros(count), np.zeros(count, bool), []
    for t in range(occasions):
        is_new = first == t
        in_lake = np.where(is_new, random.random(count) < 0.35, in_lake)
        length = np.where(is_new, random.normal(np.where(in_lake, 27, 20), 4), length)
        seen = is_new | alive & (random.random(count) < np.where(in_lake, 0.4, 0.7))
        columns = {"state": np.where(in_lake, "lake", "stream"), "length": length.round(1)}
        captures.append(
            pd.DataFrame({"id": np.arange(count) + 1, "time": 2018 + t, **columns})[seen]
        )
        alive = (alive | is_new) & (random.random(count) < expit(-2.2 + 0.12 * length))
        length = length + random.normal(np.where(in_lake, 4, 2), 1.5)
        in_lake ^= random.random(count) < np.where(in_lake, 0.1, 0.3)
    return pd.concat(captures).sort_values(["id", "time"])


if __name__ == "__main__":
    makers = (birds, sites, voles, finches, cod, squirrels, nests, trout)
    studies = {study.__name__: study() for study in makers}
    for name, table in (studies | {"robust-voles": robust_voles()[0]}).items():
        table.to_csv(FOLDER / f"simulated-{name}.csv", index=False)
