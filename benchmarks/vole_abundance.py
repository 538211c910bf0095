"""Schofield and Barker's vole design, simulated: the coverage of abundance, and the time to fit."""

import time
from functools import partial

import numpy as np
import pandas as pd
from common import floor_seconds, replicates, simulated

import markpy as mp

FORMULA = "phi ~ mass, p ~ mass, pent ~ time, drift(mass) ~ 1"


def expected() -> np.ndarray:
    """The number alive, averaged over many populations."""
    return np.mean([simulated("robust_voles", seed)[1] for seed in range(1_000, 2_500)], axis=0)


def estimates(mean: np.ndarray, seed: int) -> pd.DataFrame:
    table, alive = simulated("robust_voles", seed)
    data = mp.read(table, occasions=30, begin=1, intervals=([0] * 4 + [1]) * 5 + [0] * 4)
    start = time.perf_counter()
    fit = mp.POPAN(FORMULA, data, rounding=1, limit=60).fit()
    seconds = time.perf_counter() - start
    plain = mp.POPAN("pent ~ time", data).fit()
    rows = [
        f.derived(what).assign(model=f"{name}: {what}", truth=truth, converged=f.converged)
        for name, f in (("with mass", fit), ("ignoring mass", plain))
        for what, truth in (("realised_abundance", alive), ("abundance", mean))
    ]
    return pd.concat(rows).assign(seconds=seconds, animals=data.n_animals)


if __name__ == "__main__":
    mean = expected()
    floor, seconds = (
        floor_seconds(),
        np.median([estimates(mean, seed)["seconds"].iloc[0] for seed in range(5)]),
    )
    print(f"One fit: {seconds:.2f} s = {seconds / floor:.1f} F", flush=True)
    found = pd.concat(replicates(partial(estimates, mean), 300))
    found["bias %"] = 100 * (found["estimate"] / found["truth"] - 1)
    found["coverage %"] = 100 * (
        (found["lower"] <= found["truth"]) & (found["truth"] <= found["upper"])
    )
    shown = found[["model", "session", "truth", "animals", "bias %", "coverage %", "converged"]]
    print(shown.groupby(["model", "session"]).mean().round(2).to_string())
    print(shown.drop(columns="session").groupby("model").mean().round(2).to_string())
