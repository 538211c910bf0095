"""What pooling dates into occasions does to survival, by simulation."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from markpy.data.dated_encounters import DatedEncounters, timeline_of
from markpy.errors import MarkpyError
from markpy.families.cjs import CJS
from markpy.models.compiled import Compiled
from markpy.models.hazards.baselines import MORTALITY
from markpy.models.hazards.process import designs_of
from markpy.running.jobs import Seed, generator, replicated


def pooling_bias(
    model: Compiled,
    params: np.ndarray,
    periods: Any,
    replicates: int,
    seed: Seed,
    n_jobs: int | None,
) -> pd.Series:
    designs = designs_of(model)
    middles = designs.timeline.clock.periods("periods", periods).mean(axis=1)
    if designs.by_age or len(middles) < 3:
        raise MarkpyError("This needs three or more periods, and a model in calendar time.")
    found = np.array(replicated(partial(_pooled, model, params, periods), replicates, seed, n_jobs))
    fitted = found[np.isfinite(found)]
    if len(fitted) < 2:
        raise MarkpyError(
            "The pooled studies could not be fitted. Check that the periods hold captures."
        )
    hazard = designs.cumulative(MORTALITY, middles[:1], middles[-1:], None)(model.whole(params))[0]
    truth = np.exp(-hazard / (len(middles) - 1))
    pooled = fitted ** np.diff(middles).mean()
    error = pooled.std(ddof=1) / np.sqrt(len(pooled))
    results = {"true": truth, "pooled": pooled.mean(), "bias": pooled.mean() - truth, "se": error}
    return pd.Series(results | {"failed": len(found) - len(fitted)})


def _pooled(model: Compiled, params: np.ndarray, periods: Any, seed: int) -> float:
    try:
        captures = DatedEncounters(timeline_of(model.simulate(params, generator(seed))))
        fit = CJS("phi ~ 1, p ~ time", captures.pool(periods)).fit()
    except MarkpyError:
        return np.nan
    return float(fit.real("phi")["estimate"][0]) if fit.converged else np.nan
