"""On simulated truth: the size of the tests of fit, and the coverage of limits."""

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
    rejected = pd.DataFrame(replicates(p_values, 1000)) < 0.05
    print(f"Per cent of {len(rejected)} true models rejected at 5%\n{100 * rejected.mean()}\n")
    kinds = ("profile", "averaged", "best model alone")
    print(
        recovery(
            {f"{k}: {sex}": s for k in kinds for sex, s in SURVIVAL.items()},
            replicates(limits, 1000),
        )
    )
