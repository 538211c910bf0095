"""On simulated truth: the size of the tests of fit, and the coverage of limits."""

from functools import partial

import numpy as np
import pandas as pd
from common import recovery, replicates

import markpy as mp

BIRDS, SITES = mp.example("simulated-birds"), mp.example("simulated-sites")
SURVIVAL = {"Female": 0.55, "Male": 0.62}


def p_values(seed: int) -> pd.Series:
    single = mp.CJS("phi ~ 1", mp.read(BIRDS.to_frame().assign(freq=3))).simulate([0.8, 0], seed)
    table = SITES.to_frame()
    moving = mp.ArnasonSchwarz(
        "phi ~ 1, p ~ 1, psi ~ 1", mp.read(table.assign(freq=4 * table["freq"]))
    )
    frames = [
        mp.goodness_of_fit(d).to_frame() for d in (single, moving.simulate([1.2, 0, -1.4], seed))
    ]
    frames[1].loc[frames[1].index[-1], "test"] = "overall, multistate"
    return pd.concat(frames).set_index("test")["p"]


def p_values_with_many_states(n_states: int, seed: int) -> pd.Series:
    """3,000 animals on 7 occasions, of which 60% or more stay where they are."""
    random, animals, occasions = np.random.default_rng(seed), 3000, 7
    first = random.integers(occasions - 1, size=animals)
    state, alive, marks = random.integers(n_states, size=animals), np.zeros(animals, bool), []
    for t in range(occasions):
        alive |= first == t
        marks.append(((first == t) | alive & (random.random(animals) < 0.5)) * (state + 1))
        alive &= random.random(animals) < 0.85
        moves = random.random(animals) < 0.4
        state = np.where(moves, random.integers(n_states, size=animals), state)
    table = pd.DataFrame({"ch": ["".join(map(str, row)) for row in np.transpose(marks)]})
    return mp.goodness_of_fit(mp.read(table)).to_frame().set_index("test")["p"]


def limits(seed: int) -> list[np.ndarray]:
    logits = np.log([s / (1 - s) for s in SURVIVAL.values()])
    data = mp.CJS("phi ~ -1 + sex", BIRDS).simulate([*logits, 0.5], seed)
    table = mp.select(data, {"phi": ["1", "sex", "sex + time"], "p": ["1", "sex"]}, progress=False)
    at = {"sex": list(SURVIVAL), "time": 2013}
    found = [
        table["phi ~ sex, p ~ 1"].profile("phi"),
        table.average("phi", at),
        table.best.predict("phi", at),
    ]
    return list(pd.concat(found)[["estimate", "lower", "upper"]].to_numpy())


if __name__ == "__main__":
    studies = {"1 and 3": p_values} | {n: partial(p_values_with_many_states, n) for n in (5, 7)}
    for n_states, study in studies.items():
        rejected = pd.DataFrame(replicates(study, 1000)) < 0.05
        print(f"{n_states} states: per cent of {len(rejected)} true models rejected at 5%")
        print(f"{100 * rejected.mean()}\n")
    kinds = ("profile", "averaged", "best model alone")
    print(
        recovery(
            {f"{k}: {sex}": s for k in kinds for sex, s in SURVIVAL.items()},
            replicates(limits, 1000),
        )
    )
