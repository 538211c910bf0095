"""Coverage of 95% limits for known fates, nests, recruitment, and the continuous-time forms."""

from collections.abc import Callable
from functools import partial

import classic_studies as studies
import numpy as np
import pandas as pd
from common import recovery, replicates
from numpy.random import Generator

import markpy as mp

PRADEL = {"phi:(Intercept)": np.log(0.7 / 0.3), "p:(Intercept)": 0, "f:(Intercept)": np.log(0.4)}
FISHED = {"mortality:(Intercept)": np.log(0.3), "mortality: shape - 1": -0.3}
FISHED |= {"capture:(Intercept)": -1, "capture:geartrap": -0.5, "capture:x": 0.5}
FISHED |= {"capture:geartrap:x": -0.9}
# The truth, in the order of the coefficients and then any abundance; and the fit of one study.
SCENARIOS: dict[str, tuple[dict[str, float], Callable[[Generator], mp.Fit]]] = {
    "known fates": (
        {"S:(Intercept)": 2.5, "S:x": 0.5},
        lambda random: mp.fit("S ~ x", mp.read(studies.tracked(random))),
    ),
    "nests": (
        {"S:(Intercept)": 2.5, "S:NestAge": 0.04, "S:x": 0.3},
        lambda random: mp.fit("S ~ NestAge + x", mp.read(studies.nests(random))),
    ),
    "Pradel": (PRADEL, lambda random: mp.fit("f ~ 1", mp.read(studies.recruited(random)))),
    "Link and Barker, with 20% losses": (
        PRADEL,
        lambda random: mp.fit("f ~ 1", mp.read(studies.recruited(random, 0.2)), form="LinkBarker"),
    ),
    "Weibull mortality and two gears": (
        FISHED,
        lambda random: mp.fit(
            "capture ~ gear * x",
            mp.read(studies.fished(random), continuous=True, end=10, initial_age=0),
            baseline={"mortality": "weibull"},
            scale="age",
            gear="gear",
        ),
    ),
    "closed, in continuous time": (
        {"capture:(Intercept)": -2, "capture:x": 0.5, "abundance": 400},
        lambda random: mp.fit(
            "capture ~ x",
            mp.read(studies.trapped(random), continuous=True, end=10),
            baseline="constant",
            closed_from=0,
        ),
    ),
}


def limits(name: str, seed: int) -> np.ndarray:
    truth, fitted = SCENARIOS[name]
    fit = fitted(np.random.default_rng(seed))
    rows = [np.array(pd.concat([fit.params, fit.conf_int()], axis=1))]
    if "abundance" in truth:
        rows.append(np.array(fit.abundance()[["estimate", "lower", "upper"]]))
    return np.vstack(rows) * [1, *[1 if fit.converged else np.nan] * 2]


if __name__ == "__main__":
    for name, (truth, _) in SCENARIOS.items():
        results = replicates(partial(limits, name), 1000)
        print(f"\n{name}, {len(results)} replicates\n{recovery(truth, results)}", flush=True)
