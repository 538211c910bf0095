"""Schofield and Barker's vole design, simulated: the coverage of abundance, and the time to fit."""

import runpy
import time

import numpy as np
import pandas as pd
from common import ROOT, floor_seconds, replicates

import markpy as mp

FORMULA = "phi ~ mass, p ~ mass, pent ~ time, drift(mass) ~ 1"


def estimates(seed: int) -> pd.DataFrame:
    table, alive = runpy.run_path(str(ROOT / "tools" / "make_examples.py"))["robust_voles"](seed)
    data = mp.read(table, occasions=30, intervals=([0] * 4 + [1]) * 5 + [0] * 4)
    start = time.perf_counter()
    fit = mp.POPAN(FORMULA, data, rounding=1, limit=60).fit()
    seconds = time.perf_counter() - start
    fits = {"with mass": fit, "ignoring mass": mp.POPAN("pent ~ time", data).fit()}
    rows = [
        f.abundance().assign(model=name, truth=alive, converged=f.converged)
        for name, f in fits.items()
    ]
    return pd.concat(rows).assign(seconds=seconds, animals=data.n_animals)


if __name__ == "__main__":
    floor, seconds = (
        floor_seconds(),
        np.median([estimates(seed)["seconds"].iloc[0] for seed in range(5)]),
    )
    print(f"One fit: {seconds:.2f} s = {seconds / floor:.1f} F", flush=True)
    found = pd.concat(replicates(estimates, 300))
    found["bias %"] = 100 * (found["estimate"] / found["truth"] - 1)
    found["coverage %"] = 100 * (
        (found["lower"] <= found["truth"]) & (found["truth"] <= found["upper"])
    )
    shown = found[["model", "session", "truth", "animals", "bias %", "coverage %", "converged"]]
    print(shown.groupby(["model", "session"]).mean().round(2))
    print(shown.drop(columns="session").groupby("model").mean().round(2))
