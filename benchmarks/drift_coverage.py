"""Bonner's (2003) two simulations: the drift model, beside two ways of filling in the gaps."""

from functools import partial

import numpy as np
import pandas as pd
from common import recovery, replicates
from scipy import special

import markpy as mp

STEPS, VARIANCE, SURVIVAL = (10, -1, 1, -10), 5, (-10, 0.115)
CURVES = ["phi:(Intercept)", "phi:z", "p:(Intercept)", "p:z"]
WALK = [f"drift:time{t}" for t in range(1, 5)] + ["variance:(Intercept)"]


def study(capture: tuple[float, float], seed: int) -> pd.DataFrame:
    """z by animal and occasion, blank where it was not caught. It does not use markpy."""
    random = np.random.default_rng(seed)
    first, z = np.arange(4).repeat(50), np.zeros(200)
    alive, measured = np.zeros(200, bool), np.full((200, 5), np.nan)
    for t in range(5):
        z = np.where(first == t, random.normal(100, np.sqrt(5), 200), z)
        seen = (first == t) | alive & (
            random.random(200) < special.expit(capture[0] + capture[1] * z)
        )
        measured[seen, t] = z[seen]
        alive = (alive | (first == t)) & (
            random.random(200) < special.expit(SURVIVAL[0] + SURVIVAL[1] * z)
        )
        z = z + random.normal((*STEPS, 0)[t], np.sqrt(VARIANCE), 200)
    return pd.DataFrame(measured, columns=[f"z{t}" for t in range(1, 6)])


def fits(capture: tuple[float, float], seed: int) -> dict[str, np.ndarray]:
    z = study(capture, seed)
    histories = ["".join(row) for row in np.where(z.notna(), "1", "0")]
    tables = {
        "drift model": z,
        "each occasion's mean filled in": z.fillna(z.mean()),
        "last value carried forward": z.ffill(axis=1),
    }
    found = {}
    for name, table in tables.items():
        fit = mp.fit("phi ~ z, p ~ z", mp.read(table.assign(ch=histories)))
        found[name] = np.column_stack(
            [fit.params, fit.conf_int() if fit.converged else np.nan * fit.conf_int()]
        )
    return found


if __name__ == "__main__":
    for number, capture in enumerate([SURVIVAL, (0.10, -0.0011)], 1):
        results = replicates(partial(fits, capture), 500)
        truth = list(
            zip(CURVES + WALK, [*SURVIVAL, *capture, *STEPS, np.log(VARIANCE)], strict=True)
        )
        for name, first in results[0].items():
            table = recovery(dict(truth[: len(first)]), [result[name] for result in results])
            print(f"\nSimulation {number}, {len(results)} replicates: {name}\n{table}")
            print(f"mean coverage {table['coverage'].mean():.1f}")
