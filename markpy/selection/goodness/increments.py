"""Checks of a drift model's steps."""

import numpy as np
import pandas as pd
from scipy import special

from markpy.data.encounters import study_of
from markpy.data.study import Study
from markpy.engine.sources import Points
from markpy.estimates.fitted import Fitted
from markpy.models.life import walk_of
from markpy.models.parts.state.drifting.covariate import Covariate
from markpy.running.jobs import Seed, generator

_SIMULATIONS = 100
_CHECKS = {
    "skewness": "drift(log({0})) ~ -1 + time",
    "kurtosis": 'look for misrecorded values, or try steps="t"',
    "correlation with the last step": "error({0}) ~ 1",
    "correlation with the starting value": "drift({0}) ~ time + {0}",
    "correlation of size with the starting value": "variance({0}) ~ {0}",
}


def checks(fit: Fitted, seed: Seed) -> pd.DataFrame:
    """Held against simulated studies, since which steps are seen depends on the covariate."""
    model, params, random = fit.model, fit.params.to_numpy(), generator(seed)
    walk = walk_of(model).walk

    def statistics(study: Study) -> np.ndarray:
        return np.concatenate([_statistics(fit, study, covariate) for covariate in walk.covariates])

    observed = statistics(model.study)
    seeds = (int(random.integers(2**63)) for _ in range(_SIMULATIONS))
    studies = (model.simulate(params, generator(each)) for each in seeds)
    simulated = pd.DataFrame([statistics(study_of(data)) for data in studies])
    middle = simulated.mean().to_numpy()
    p = 2 * special.ndtr(-np.abs(observed - middle) / simulated.std().to_numpy())
    advice = [term.format(c.name) for c in walk.covariates for term in _CHECKS.values()]
    names = [
        f"{c.name}: {check}" if walk.is_pair else check
        for c in walk.covariates
        for check in _CHECKS
    ]
    columns = {"check": names, "value": observed, "expected": middle, "p": p}
    return pd.DataFrame(columns).assign(note=np.where(p < 0.05, advice, ""))


def _statistics(fit: Fitted, study: Study, covariate: Covariate) -> np.ndarray:
    record, occasion, start, residual = _residuals(fit, study, covariate)
    if len(residual) < 5:
        return np.full(len(_CHECKS), np.nan)
    weights = study.freq[record]

    def standard(values: np.ndarray) -> np.ndarray:
        centred = values - np.average(values, weights=weights)
        return np.asarray(centred / np.sqrt(np.average(centred**2, weights=weights)))

    step, start = standard(residual), standard(start)
    follows = (np.diff(record) == 0) & (np.diff(occasion) == 1)
    lagged = np.nan
    if follows.any():
        lagged = np.average((step[1:] * step[:-1])[follows], weights=weights[1:][follows])
    products = [step**3, step**4 - 3, step * start, standard(np.abs(step)) * start]
    moments = np.average(products, 1, weights)
    return np.insert(moments, 2, lagged)


def _residuals(fit: Fitted, study: Study, covariate: Covariate) -> tuple[np.ndarray, ...]:
    """For measurements one interval apart: record, session, starting z, and the step in SDs.

    What is unknown of an animal is taken as the same for all, in real and simulated studies alike.
    """
    model, params, blocks = fit.model, fit.solution.params, fit.model.blocks
    is_real = study.twins is None or study is model.study
    twins = np.arange(study.n_records) if is_real else np.asarray(study.twins)
    values = study.varying[covariate.column].values
    record, occasion = np.nonzero(np.isfinite(values))
    session, z = study.session_of[occasion], covariate.to_z(values[record, occasion])
    at = np.flatnonzero((np.diff(record) == 0) & (np.diff(session) == 1))
    length = study.elapsed[occasion[at + 1]] - study.elapsed[occasion[at]]
    leaving = study.session_starts[session[at] + 1] - 1
    known = {}
    for column in (*model.study.drifting, *model.study.with_blanks):
        numbers = study.numbers(column)[record[at]]
        middle = np.quantile(model.study.known_values(column)[0], 0.5, method="lower")
        known[column] = np.nan_to_num(
            numbers if numbers.ndim == 1 else numbers[np.arange(len(at)), occasion[at]], nan=middle
        )
    states = {"stratum": (study.codes[record[at], occasion[at]] - 1).clip(min=0)}
    points = Points(twins[record[at]], leaving, states, known)
    drift, variance = (
        blocks[covariate.named(kind)].linear_at(points)(params) * length
        for kind in ("drift", "variance")
    )
    if "error" in blocks:
        variance = variance + 2 * blocks["error"].linear_at(points)(params)
    residuals = (z[at + 1] - z[at] - drift) / np.sqrt(variance)
    if "df" in blocks:  # as Normal values, since a t value's moments may not exist
        tails = special.stdtr(blocks["df"].linear_at(points)(params), -np.abs(residuals))
        residuals = -np.sign(residuals) * special.ndtri(tails)
    return record[at], session[at], z[at], residuals
