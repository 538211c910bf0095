"""How often do 12 restarts find a higher maximum than the default number, in simulated studies?

The studies have 1 to 8 states. Only those that the default takes to be well observed are fitted.
"""

import numpy as np
import pandas as pd
from common import replicates

import markpy as mp
from markpy.models.effort import is_well_observed

BY_TIME = "phi ~ stratum * time, p ~ stratum * time"
FORMULAS = ["phi ~ stratum", "phi ~ stratum + time, p ~ stratum + time"]
FOR_FEW_STATES = [BY_TIME, f"{BY_TIME}, psi ~ -1 + stratum:tostratum:time"]
FOR_ONE_STATE = [
    "phi ~ age + time, p ~ time + seen_before",
    "phi ~ cohort * time, p ~ time",
    "phi ~ age, p ~ age",
    "phi ~ time, p ~ cohort * time",
]


def simulated(random: np.random.Generator) -> mp.Encounters:
    size, occasions = max(random.integers(-2, 9), 1), random.integers(4, 9)
    count = int(np.exp(random.uniform(np.log(200), np.log(5000))))
    phi, p = random.uniform(0.4, 0.95, size), random.uniform(0.1, 0.9, size)
    stays = random.uniform(0, 0.8)
    moves = random.dirichlet(np.full(size, random.choice([0.3, 1, 3])), size)
    moves = (stays * np.eye(size) + (1 - stays) * moves).cumsum(axis=1)
    first, state = random.integers(occasions - 1, size=count), random.integers(size, size=count)
    alive, codes = np.zeros(count, bool), np.zeros((count, occasions), int)
    for t in range(occasions):
        codes[:, t] = ((first == t) | alive & (random.random(count) < p[state])) * (state + 1)
        alive = (alive | (first == t)) & (random.random(count) < phi[state])
        state = (random.random((count, 1)) > moves[state, :-1]).sum(axis=1)
    return mp.read(pd.DataFrame({"ch": ["".join(row) for row in codes.astype(str)]}))


def gain(seed: int) -> float:
    """In -2lnL."""
    random = np.random.default_rng(seed)
    while True:
        data = simulated(random)
        if is_well_observed(data.study):
            break
    formulas = FORMULAS + FOR_FEW_STATES * (len(data.study.states) < 4)
    formula = str(random.choice(formulas if len(data.study.states) > 1 else FOR_ONE_STATE))
    return 2 * (mp.fit(formula, data, restarts=12).llf - mp.fit(formula, data).llf)


if __name__ == "__main__":
    gains = np.array(replicates(gain, 800))
    missed = {seed: round(gain, 2) for seed, gain in enumerate(gains.tolist()) if gain > 0.01}
    print(f"{len(missed)} of {len(gains)} were higher. By seed, in -2lnL: {missed}")
