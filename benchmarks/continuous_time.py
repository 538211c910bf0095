"""Continuous time on simulated fish: the time to fit a study of Olsen's size, and coverage."""

import resource
import time

import numpy as np
import pandas as pd
from common import floor_seconds, recovery, replicates, simulated

import markpy as mp

FORMULA = "mortality ~ sex + length, capture ~ sex + length + recaptured"
TRUTH = {
    "mortality:sexM": 0.4,
    "mortality:length": -0.02,
    "capture:sexM": -0.2,
    "capture:length": 0.015,
    "capture:recaptured": 0.7,
}
FIRST = pd.Timestamp("2015-01-01")
DAYS = [10, 183, 548, 913]  # on which the years start
STARTS = FIRST + pd.to_timedelta(DAYS, "D")


def study(seed: int, count: int, days: int, effort: float) -> mp.Encounters:
    end = FIRST + pd.Timedelta(days=days)
    return mp.read(simulated("cod", seed, count, days, effort), continuous=True, end=end)


def estimates(seed: int) -> np.ndarray:
    fit = mp.ContinuousTime(FORMULA, study(seed, 3_000, 1_500, 0.6)).fit()
    yearly = fit.survival(STARTS, STARTS + pd.Timedelta(days=365), {"sex": "F", "length": 50})
    rows = np.vstack(
        [np.column_stack([fit.params, fit.conf_int()]), yearly[["estimate", "lower", "upper"]]]
    )
    return rows if fit.converged else np.nan * rows


def timings() -> None:
    floor, data = floor_seconds(), study(0, 39_243, 2_600, 0.082)
    print(data)
    for formula in ("mortality ~ 1", FORMULA):
        start = time.perf_counter()
        fit = mp.ContinuousTime(formula, data).fit()
        assert fit.converged
        assert fit.bse.notna().all()
        assert fit.curve()["se"].notna().any()
        seconds, peak = (
            time.perf_counter() - start,
            resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        )
        print(f"{formula}: {seconds:.1f} s = {seconds / floor:.1f} F, {peak:.0f} MB", flush=True)


def coverage() -> None:
    years = {f"a year's survival from day {day}": np.exp(-0.4) for day in DAYS}
    print(recovery(TRUTH | years, replicates(estimates, 300)).to_string())


if __name__ == "__main__":
    timings()
    coverage()
