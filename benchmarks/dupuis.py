"""Dupuis's (2002) table of posteriors, by both samplers, beside values from importance sampling."""

import warnings

import numpy as np
import pandas as pd

import markpy as mp
from markpy.bayes import Beta

COUNTS = {"222": 2, "221": 2, "220": 4, "211": 3, "212": 3, "210": 6, "201": 5, "202": 5, "200": 10}
MOVE, STAY = (f"psi[time == 1 & stratum == 2 & tostratum == {to}]" for to in (1, 2))
# The prior on the move; then its mean and limits, and the means of p at time 2 in each state.
TABLE = {
    "uniform": (Beta(1, 1), [0.563, 0.262, 0.837, 0.565, 0.518]),
    "Jeffreys": (Beta(0.5, 0.5), [0.570, 0.257, 0.848, 0.561, 0.527]),
    "Be(.7, 5)": (Beta.from_mean(0.7, 5), [0.637, 0.341, 0.852, 0.502, 0.587]),
    "Be(.7, 10)": (Beta.from_mean(0.7, 10), [0.661, 0.408, 0.844, 0.479, 0.611]),
    "Be(.7, 30)": (Beta.from_mean(0.7, 30), [0.688, 0.526, 0.818, 0.454, 0.639]),
    "Be(.75, 10)": (Beta.from_mean(0.75, 10), [0.690, 0.444, 0.858, 0.461, 0.644]),
    "Be(.8, 10)": (Beta.from_mean(0.8, 10), [0.716, 0.483, 0.871, 0.446, 0.675]),
    "ordered": (Beta(1, 1), [0.665, 0.508, 0.852, 0.472, 0.610]),
}


def posterior(name: str, method: str, draws: int, **options: int) -> np.ndarray:
    data = mp.read(pd.DataFrame({"ch": list(COUNTS), "freq": list(COUNTS.values())}))
    model = mp.ArnasonSchwarz(
        "phi = 1, p ~ stratum * time, psi ~ -1 + stratum:tostratum:time", data
    )
    others = "psi[!(time == 1 & stratum == 2) & stratum != tostratum]"
    priors = {"p": Beta(1, 1), others: Beta(1, 1), MOVE: TABLE[name][0]}
    order = f"{MOVE} > {STAY}" if name == "ordered" else None
    found = model.sample(
        priors, 2, draws, method=method, order=order, pointwise=False, **options
    ).posterior
    move = found["psi"].sel(psi_cell="time=1, stratum=2, tostratum=1").values
    p = [found["p"].sel(p_cell=f"stratum={state}, time=2").mean() for state in (1, 2)]
    return np.array([move.mean(), *np.quantile(move, [0.025, 0.975]), *p])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for method, draws in (("nuts", 5_000), ("gibbs", 15_000)):
        for name, (_, known) in TABLE.items():
            found = posterior(name, method, draws, n_jobs=2)
            print(
                f"{method:6}{name:12}{found.round(3)}  off by {np.abs(found - known).max():.3f}",
                flush=True,
            )
