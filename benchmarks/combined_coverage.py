"""Coverage of 95% limits for drift with states, two covariates, and t steps."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import recovery, replicates
from numpy.random import Generator
from scipy import special

import markpy as mp

ANIMALS, OCCASIONS = 500, 6
# Each takes (animals, covariates) values and whether each animal is in state B.
Chance = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Scenario(NamedTuple):
    formula: str
    truth: dict[str, float]
    first_values: dict[str, tuple[float, float]]  # each covariate's mean and deviation
    phi: Chance
    p: Chance
    step: Callable[[np.ndarray, Generator], np.ndarray]
    psi: Chance | None = None


SCENARIOS = {
    "drift with states": Scenario(
        "phi ~ mass + stratum, p ~ stratum, psi ~ -1 + stratum:tostratum + mass, "
        "drift(mass) ~ stratum",
        {
            "phi:(Intercept)": -2.5,
            "phi:mass": 0.12,
            "phi:stratumB": -0.4,
            "p:(Intercept)": 0.6,
            "p:stratumB": -0.7,
            "psi:mass": -0.08,
            "psi:stratumA:tostratumB": 1.4,
            "psi:stratumB:tostratumA": 1.8,
            "drift:(Intercept)": 2,
            "drift:stratumB": -3,
            "variance:(Intercept)": np.log(9),
        },
        {"mass": (30, 5)},
        phi=lambda z, in_b: special.expit(-2.5 + 0.12 * z[:, 0] - 0.4 * in_b),
        p=lambda z, in_b: special.expit(0.6 - 0.7 * in_b),
        step=lambda in_b, random: random.normal(2 - 3 * in_b, 3)[:, None],
        psi=lambda z, in_b: special.expit(1.4 + 0.4 * in_b - 0.08 * z[:, 0]),
    ),
    "two covariates": Scenario(
        "phi ~ mass + length, drift(mass) ~ 1, drift(length) ~ 1",
        {
            "phi:(Intercept)": 3.5,
            "phi:mass": 0.12,
            "phi:length": -0.05,
            "p:(Intercept)": 0.4,
            "drift(mass):(Intercept)": 1,
            "drift(length):(Intercept)": 2,
            "variance(mass):(Intercept)": np.log(9),
            "variance(length):(Intercept)": np.log(16),
            "correlation:(Intercept)": np.arctanh(0.5),
        },
        {"mass": (30, 5), "length": (120, 8)},
        phi=lambda z, in_b: special.expit(3.5 + z @ [0.12, -0.05]),
        p=lambda z, in_b: special.expit(np.full(len(z), 0.4)),
        step=lambda in_b, random: random.multivariate_normal([1, 2], [[9, 6], [6, 16]], len(in_b)),
    ),
    "t steps": Scenario(
        "phi ~ mass, drift(mass) ~ 1, df(mass) ~ 1",
        {
            "phi:(Intercept)": -2.5,
            "phi:mass": 0.12,
            "p:(Intercept)": 0.4,
            "drift:(Intercept)": 1,
            "variance:(Intercept)": np.log(4),
            "df:(Intercept)": np.log(3),
        },
        {"mass": (30, 5)},
        phi=lambda z, in_b: special.expit(-2.5 + 0.12 * z[:, 0]),
        p=lambda z, in_b: special.expit(np.full(len(z), 0.4)),
        step=lambda in_b, random: 1 + 2 * random.standard_t(3, (len(in_b), 1)),
    ),
}


def study(scenario: Scenario, seed: int) -> pd.DataFrame:
    """A tenth of the measurements on recapture are blank. It does not use markpy."""
    random = np.random.default_rng(seed)
    first, shape = np.arange(ANIMALS) % (OCCASIONS - 1), (ANIMALS, len(scenario.first_values))
    z, alive, in_b = np.zeros(shape), np.zeros(ANIMALS, bool), np.zeros(ANIMALS, bool)
    table = pd.DataFrame({"ch": [""] * ANIMALS})
    for t in range(OCCASIONS):
        is_new = first == t
        z[is_new] = random.normal(*np.transpose([*scenario.first_values.values()]), shape)[is_new]
        in_b[is_new] = scenario.psi is not None and random.random(is_new.sum()) < 0.5
        seen = is_new | alive & (random.random(ANIMALS) < scenario.p(z, in_b))
        table["ch"] += np.where(seen, np.where(in_b, "B", "A") if scenario.psi else "1", "0")
        for name, values in zip(scenario.first_values, z.T, strict=True):
            measured = is_new | seen & (random.random(ANIMALS) < 0.9)
            table[f"{name}{t + 1}"] = np.where(measured, values, np.nan)
        alive = (alive | is_new) & (random.random(ANIMALS) < scenario.phi(z, in_b))
        moves = scenario.psi is not None and random.random(ANIMALS) < scenario.psi(z, in_b)
        z, in_b = z + scenario.step(in_b, random), in_b ^ moves
    return table


def limits(name: str, seed: int) -> np.ndarray:
    scenario = SCENARIOS[name]
    fit = mp.fit(scenario.formula, mp.read(study(scenario, seed)))
    table = fit.conf_int() if fit.converged else np.nan * fit.conf_int()
    return np.array(pd.concat([fit.params, table], axis=1).loc[list(scenario.truth)])


if __name__ == "__main__":
    for name, scenario in SCENARIOS.items():
        results = replicates(partial(limits, name), 600)
        table = recovery(scenario.truth, results)
        print(f"\n{name}, {len(results)} replicates\n{table}")
        print(f"mean coverage {table['coverage'].mean():.1f}", flush=True)
