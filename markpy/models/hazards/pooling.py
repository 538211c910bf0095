"""What pooling dates into occasions does to survival, by simulation."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from markpy.errors import MarkpyError
from markpy.models.cjs import CJS
from markpy.running.jobs import replicated


def pooling_bias(
    model: Any, params: np.ndarray, periods: Any, replicates: int, seed: Any, n_jobs: int | None
) -> pd.Series:
    middles = model._timeline.clock.periods("periods", periods).mean(axis=1)
    if model._by_age or len(middles) < 3:
        raise MarkpyError("This needs three or more periods, and a model in calendar time.")
    found = np.array(replicated(partial(_pooled, model, params, periods), replicates, seed, n_jobs))
    fitted = found[np.isfinite(found)]
    if len(fitted) < 2:
        raise MarkpyError(
            "The pooled studies could not be fitted. Check that the periods hold captures."
        )
    hazard = model._cumulative(0, middles[:1], middles[-1:], None)(model._whole(params))[0]
    truth = np.exp(-hazard / (len(middles) - 1))
    pooled = fitted ** np.diff(middles).mean()
    error = pooled.std(ddof=1) / np.sqrt(len(pooled))
    return pd.Series(
        {
            "true": truth,
            "pooled": pooled.mean(),
            "bias": pooled.mean() - truth,
            "se": error,
            "failed": len(found) - len(fitted),
        }
    )


def _pooled(model: Any, params: np.ndarray, periods: Any, seed: int) -> float:
    try:
        fit = CJS("phi ~ 1, p ~ time", model.simulate(params, seed).pool(periods)).fit()
    except MarkpyError:
        return np.nan
    return float(fit.real("phi")["estimate"][0]) if fit.converged else np.nan
