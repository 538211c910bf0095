"""Simulation-based calibration of NUTS, and the Laplace estimate of a variance."""

from functools import partial

import numpy as np
import pandas as pd
from common import recovery, replicates
from scipy import stats

import markpy as mp
from markpy.bayes import Normal

MODELS = {
    "simulated-birds": (
        "phi ~ sex",
        {"phi:(Intercept)": (0.5, 0.7), "phi:sexMale": (0, 0.5), "p:(Intercept)": (0, 0.7)},
    ),
    "simulated-voles": (
        "phi ~ I(mass - 40), drift(mass) ~ 1",
        {
            "phi:(Intercept)": (1, 0.5),
            "phi:I(mass - 40)": (0, 0.04),
            "p:(Intercept)": (0.7, 0.5),
            "drift:(Intercept)": (0, 1),
            "variance:(Intercept)": (3, 0.3),
        },
    ),
}
KEPT, THINNING = 49, 4


def ranks(example: str, seed: int) -> pd.Series:
    formula, priors = MODELS[example]
    design = mp.read(mp.example(example).to_frame().iloc[::3])
    model, random = mp.fit(formula, design).model, np.random.default_rng(seed)
    truth = pd.Series({name: random.normal(*prior) for name, prior in priors.items()})
    again = type(model)(formula, model.simulate(truth, seed))
    normals = {name: Normal(*prior) for name, prior in priors.items()}
    found = again.sample(normals, 1, KEPT * THINNING, seed, tune=100, pointwise=False).posterior
    return (found["coefficients"][0, ::THINNING].to_pandas() < truth).sum()


def deviation(seed: int) -> np.ndarray:
    """21 occasions, with 60 animals released on each."""
    histories = ["0" * t + "1" + "0" * (20 - t) for t in range(20)]
    model = mp.CJS("phi ~ (1 | time)", mp.read(pd.DataFrame({"ch": histories, "freq": 60})))
    fit = mp.fit(model.formula, model.simulate([0.8, 0.4, 0.5], seed))
    return fit.variance_components()[["estimate", "lower", "upper"]].to_numpy()


if __name__ == "__main__":
    print(recovery({"sd(time)": 0.5}, replicates(deviation, 200)), flush=True)
    for example in MODELS:
        found = pd.DataFrame(replicates(partial(ranks, example), 100))
        p = found.apply(lambda rank: stats.chisquare(np.bincount(rank // 5, minlength=10)).pvalue)
        print(
            f"\n{example}, {len(found)} replicates: p of uniform ranks in ten bins\n{p.round(3)}",
            flush=True,
        )
