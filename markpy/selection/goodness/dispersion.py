"""Estimates of c-hat from a fit."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from markpy.arrays import distinct_rows
from markpy.codes import NOT_SAMPLED
from markpy.data.encounters import Encounters, study_of
from markpy.errors import MarkpyError, known_options, one_of, warn
from markpy.estimates.fitted import Fitted
from markpy.estimates.replicates import refit, require_finite_population
from markpy.formula.designs.variables import group_factor
from markpy.models.compiled import Compiled
from markpy.results.fit import Fit
from markpy.running.jobs import Seed, generator, replicated
from markpy.selection.goodness.tests import all_components


class Overdispersion(NamedTuple):
    """`p` is the chance of so poor a fit if the model were true."""

    c_hat: float
    p: float
    method: str


@known_options
def overdispersion(
    fit: Fit,
    method: str = "bootstrap",
    *,
    replicates: int = 200,
    seed: Seed = 0,
    n_jobs: int | None = None,
) -> Overdispersion:
    """c-hat for a general model, by "bootstrap", "fletcher" or the contingency "tests"."""
    if not isinstance(fit, Fit):
        raise MarkpyError("overdispersion takes a fit. For the data alone, use goodness_of_fit.")
    fitted, model = fit.fitted, fit.fitted.model
    if one_of("method", method, ("bootstrap", "fletcher", "tests")) == "fletcher":
        return Overdispersion(_fletcher(fitted), np.nan, "Fletcher's estimator")
    if method == "tests":
        statistic, df = _tests(model.data)
        tail = float(special.chdtrc(df, statistic))
        return Overdispersion(statistic / df, tail, "contingency tests")
    # Without a saturated model the deviance is -2lnL, which says nothing of fit.
    by_deviance = bool(np.nan_to_num(model.saturated))
    if model.study.fates and not by_deviance:
        raise MarkpyError("Nests, and known fates with individual covariates, have no test of fit.")
    require_finite_population(fitted)
    observed = fit.deviance if by_deviance else np.divide(*_tests(model.data))
    work = partial(_simulated, model, fit.params, by_deviance)
    simulated = np.array(replicated(work, replicates, seed, n_jobs))
    if failed := int(np.isnan(simulated).sum()):
        message = f"{failed} of {replicates} simulated studies could not be fitted or tested."
        if failed > replicates / 2:
            raise MarkpyError(f"{message} Use a simpler model.")
        warn(f"{message} They are left out.")
    simulated = simulated[~np.isnan(simulated)]
    p = (1 + (simulated >= observed).sum()) / (1 + len(simulated))
    name = f"parametric bootstrap of the {'deviance' if by_deviance else 'contingency tests'}"
    return Overdispersion(float(observed / simulated.mean()), float(p), name)


def _tests(data: Encounters) -> tuple[float, float]:
    study = study_of(data)
    parts, _ = all_components(study, pool_states=study.unknown is not None)
    if not parts["df"].sum():
        raise MarkpyError("These data are too sparse for the contingency tests.")
    return float(parts["statistic"].sum()), float(parts["df"].sum())


def _simulated(model: Compiled, params: pd.Series, by_deviance: bool, seed: int) -> float:
    try:
        if by_deviance:
            return refit(model, params, parametric=True, seed=seed).deviance
        return float(np.divide(*_tests(model.simulate(params.to_numpy(), generator(seed)))))
    except MarkpyError:
        return np.nan


def _fletcher(fit: Fitted) -> float:
    """Fletcher (2012), in the form for several multinomials that MARK 11 uses.

    c-hat = X² / (free cells - K) / s, where s = (sum(O / E) - cohorts) / free cells. The cells are
    all of a cohort's possible histories, and one of them is not free.
    """
    model, study = fit.model, fit.model.study
    faults = {
        f"the {model.family} model": not model.process.is_of_recaptures or study.drifting,
        "sessions": not study.intervals.all(),
        "an m-array": not study.has_histories,
        "individual covariates or random effects": model.blocks.effects
        or not np.nan_to_num(model.saturated, nan=1),
        "losses on capture": study.lost.any(),
        "unknown states": study.unknown is not None,
        "values fixed at 0 or 1": any(
            fix.value in (0, 1) for d in model.blocks.designs for fix in d.submodel.fixes
        ),
    }
    if any(faults.values()):
        reason = next(name for name, present in faults.items() if present)
        raise MarkpyError(
            f"Fletcher's c-hat counts all possible histories, so it cannot serve {reason}. Use the "
            "bootstrap."
        )
    later = (study.codes != NOT_SAMPLED) & (np.arange(study.n_occasions) > study.first[:, None])
    first_state = study.codes[np.arange(study.n_records), study.first]
    keys = [group_factor(study).codes, study.first, first_state]
    cohorts, cohort = distinct_rows([*keys, *later.T], study.n_records)
    examples, history = distinct_rows([cohort, study.history_kind], study.n_records)
    informs = later.any(axis=1)
    observed = np.bincount(history, study.freq * informs)
    chances = np.exp(model.by_record(fit.solution.params)[examples])
    fitted = np.bincount(cohort, study.freq)[cohort[examples]] * chances
    possible = ((len(study.states) + 1.0) ** later[cohorts].sum(axis=1))[informs[cohorts]]
    n_free = possible.sum() - len(possible)
    if not fit.n_params < n_free < np.inf:
        raise MarkpyError(
            "These histories are too few or too long for Fletcher's c-hat. Use the bootstrap."
        )
    pearson = (observed**2 / fitted).sum() - observed.sum()
    sparseness = ((observed / fitted).sum() - len(possible)) / n_free
    return float(pearson / (n_free - fit.n_params) / sparseness)
