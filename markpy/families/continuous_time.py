"""Survival from captures on any date (Olsen 2006)."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from markpy.data.dated_encounters import DatedEncounters, timeline_of
from markpy.data.encounters import Encounters
from markpy.errors import MarkpyError, known_options, one_of, warn
from markpy.families.cjs import CJS
from markpy.families.model import Model
from markpy.formula.statements import Formula
from markpy.models.compiled import Compiled
from markpy.models.hazards.baselines import MORTALITY, Baselines
from markpy.models.hazards.closed import ClosedHazards
from markpy.models.hazards.designs import HazardDesigns
from markpy.models.hazards.process import Hazards, designs_of
from markpy.results.continuous import NonparametricFit
from markpy.running.jobs import Seed, generator, replicated


class ContinuousTime(Model):
    """The hazards `mortality` and `capture`, each a baseline times the exponential of its terms.

    Parameters
    ----------
    formula : such as "mortality ~ sex + length, capture ~ sex + recaptured"
    data : from `markpy.read` with continuous=True
    baseline : "nonparametric", "constant", "piecewise", "seasonal", "spline" or "weibull"; or a
        dict that gives each hazard one of the parametric ones
    breaks, period, df : of a piecewise, a seasonal and a spline baseline
    scale : "calendar" or "age"
    gear : the column that says how each capture was made. Each gear then has a hazard.
    closed_from : the time from which a closed population was sampled. It has `abundance`, and
        no mortality.
    """

    @known_options
    def __init__(
        self,
        formula: str,
        data: Encounters,
        *,
        baseline: str | Mapping[str, str] = "nonparametric",
        breaks: Any = None,
        period: float | None = None,
        df: int = 4,
        scale: str = "calendar",
        gear: str | None = None,
        closed_from: Any = None,
    ) -> None:
        options = {"baseline": baseline, "breaks": breaks, "period": period}
        options |= {"df": df, "scale": scale, "gear": gear, "closed_from": closed_from}
        super().__init__(Compiled("ContinuousTime", recipe, formula, data, options))

    def fit(self, *arguments: Any, **options: Any) -> Any:
        """With a parametric baseline, as `Model.fit`. A nonparametric one takes no options."""
        designs = designs_of(self.compiled)
        if designs.baselines.is_parametric:
            designs.require_recaptures(designs.timeline.freq)
            return super().fit(*arguments, **options)
        is_plain = options.get("method", "em") in ("em", "ml")
        if arguments or options.keys() - {"method", "seed"} or not is_plain:
            raise MarkpyError("A nonparametric fit takes no options.")
        fit = NonparametricFit(self, None)
        if not fit.converged:
            warn(
                f"{self.compiled.formula} did not converge. Try fewer terms, or a parametric "
                "baseline."
            )
        return fit

    @known_options
    def pooling_bias(
        self,
        params: Any,
        periods: Any,
        replicates: int = 100,
        seed: Seed = 0,
        n_jobs: int | None = None,
    ) -> pd.Series:
        """Survival per interval: the truth, and the mean of CJS fits to pooled simulations."""
        model, params = self.compiled, self.compiled.checked(params)
        designs = designs_of(model)
        middles = designs.timeline.clock.periods("periods", periods).mean(axis=1)
        if designs.by_age or designs.is_closed or len(middles) < 3:
            raise MarkpyError("This needs three or more periods, and mortality in calendar time.")
        work = partial(_pooled, model, params, periods)
        estimates = np.array(replicated(work, replicates, seed, n_jobs))
        fitted = estimates[np.isfinite(estimates)]
        if len(fitted) < 2:
            raise MarkpyError(
                "The pooled studies could not be fitted. Check that the periods hold captures."
            )
        hazard = designs.cumulative(MORTALITY, middles[:1], middles[-1:], None)
        truth = np.exp(-hazard(model.whole(params))[0] / (len(middles) - 1))
        pooled = fitted ** np.diff(middles).mean()
        error = pooled.std(ddof=1) / np.sqrt(len(pooled))
        results = {"true": truth, "pooled": pooled.mean(), "bias": pooled.mean() - truth}
        return pd.Series(results | {"se": error, "failed": len(estimates) - len(fitted)})


def recipe(
    data: Encounters,
    formula: Formula,
    scale: str,
    gear: str | None,
    closed_from: Any,
    **baseline_options: Any,
) -> Hazards:
    timeline, by_age = timeline_of(data), one_of("scale", scale, ("calendar", "age")) == "age"
    baselines = Baselines.of(**baseline_options)
    if not baselines.is_parametric and (gear is not None or closed_from is not None):
        raise MarkpyError(
            'gear= and closed_from= need a parametric baseline. Pass one such as "constant".'
        )
    if closed_from is None:
        return Hazards(HazardDesigns(timeline, formula, baselines, by_age, gear))
    start = timeline.clock.read("closed_from", closed_from)
    if len(start) != 1 or start[0] >= timeline.time.min() or by_age:
        raise MarkpyError(
            "closed_from must be one calendar time, before the first capture at "
            f"{timeline.clock.label(timeline.time.min())}. For dates, give the day before."
        )
    if (is_unwatched := timeline.is_closed(timeline.time)).any():
        animal = timeline.origin.describe(timeline.animal[is_unwatched.argmax()])
        raise MarkpyError(f"{animal} is first caught in a period of closed=. Correct one of them.")
    return ClosedHazards(HazardDesigns(timeline, formula, baselines, False, gear, float(start[0])))


def _pooled(model: Compiled, params: np.ndarray, periods: Any, seed: int) -> float:
    """CJS survival per unit time in one pooled simulation, or NaN if it cannot be fitted."""
    try:
        captures = DatedEncounters(timeline_of(model.simulate(params, generator(seed))))
        fit = CJS("phi ~ 1, p ~ time", captures.pool(periods)).fit()
    except MarkpyError:
        return np.nan
    return float(fit.real("phi")["estimate"][0]) if fit.converged else np.nan
