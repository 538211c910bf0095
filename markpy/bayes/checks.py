"""What to do with posterior draws: check the model, compare it, and follow single animals."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from markpy.bayes import traces
from markpy.data.encounters import study_of
from markpy.data.m_array import m_array
from markpy.data.study import Study
from markpy.engine.paths import Mode
from markpy.errors import MarkpyError, known_options, whole_number
from markpy.estimates.animals import paths
from markpy.models.compiled import CompiledModel, compiled_of
from markpy.running.jobs import Seed, generator

_FOR_EXPECTATION = 4  # simulated studies, whose mean stands for the expected counts


@known_options
def predictive_check(
    model: CompiledModel, posterior: Any, draws: int = 200, seed: Seed = 0
) -> pd.Series:
    """Freeman-Tukey discrepancies of the m-array: their means, and the Bayesian p-value.

    A p-value near 0 means that the data fit worse than studies simulated from the model.
    """
    compiled = compiled_of(model)
    study_of(compiled.data)  # refuses continuous time
    random, counts, pairs = generator(seed), _counts(compiled.study), []
    for params in _thinned(model, posterior, draws):
        studies = (compiled.process.simulate(params, random) for _ in range(_FOR_EXPECTATION + 1))
        replicate, *others = (_counts(study_of(data)) for data in studies)
        expected = np.sqrt(np.mean(others, axis=0))
        pairs.append([((np.sqrt(table) - expected) ** 2).sum() for table in (counts, replicate)])
    observed, replicated = np.array(pairs).T
    p = (replicated >= observed).mean()
    return pd.Series({"observed": observed.mean(), "replicated": replicated.mean(), "p": p})


def criteria(model: CompiledModel, posterior: Any) -> pd.DataFrame:
    """DIC, and WAIC and LOO if each animal's log-likelihood was stored; all as deviances."""
    draws = np.array(list(_thinned(model, posterior, 2_000)))
    likelihood = model.compiled.process.likelihood_at(draws.mean(axis=0))
    mean_deviance = np.mean([-2 * likelihood.evaluate(params).loglike for params in draws])
    n_params = mean_deviance + 2 * likelihood.evaluate(draws.mean(axis=0)).loglike  # pD
    rows = {"DIC": (mean_deviance + n_params, np.nan, n_params)}
    if hasattr(posterior, "log_likelihood"):
        rows |= {"WAIC": traces.waic(posterior), "LOO": traces.loo(posterior)}
    return pd.DataFrame.from_dict(rows, "index", columns=["value", "se", "n_params"])


@known_options
def draw_paths(
    model: CompiledModel, posterior: Any, draws: int = 100, animals: Any = None, seed: Seed = 0
) -> pd.DataFrame:
    """As `Fit.draw_paths`, but each draw has its own parameters from the posterior."""
    random = generator(seed)
    tables = []
    for number, params in enumerate(_thinned(model, posterior, draws), 1):
        tables.append(paths(model.compiled, params, Mode.DRAW, animals, random).assign(draw=number))
    return pd.concat(tables, ignore_index=True)


@known_options
def lifetimes(
    model: CompiledModel, posterior: Any, draws: int = 100, animals: Any = None, seed: Seed = 0
) -> pd.DataFrame:
    """For each draw and animal: the first and last time alive, and whether it outlived the data."""
    lives = draw_paths(model, posterior, draws, animals, seed)
    times_alive = lives[lives["alive"]].groupby(["draw", "animal"], sort=False)["time"]
    alive = times_alive.agg(["first", "last"])
    elapsed = dict(zip(model.compiled.study.times, model.compiled.study.elapsed, strict=True))
    alive_at_the_end = lives.groupby(["draw", "animal"], sort=False)["alive"].last()
    lifetime = alive["last"].map(elapsed) - alive["first"].map(elapsed)
    return alive.assign(lifetime=lifetime, censored=alive_at_the_end).reset_index()


def compare_priors(model: Any, priors: Mapping[str, Any], **options: Any) -> pd.DataFrame:
    """Each real parameter's posterior under each named set of priors. Options go to `sample`."""
    if not isinstance(priors, Mapping) or not priors:
        raise MarkpyError(
            "Name each set of priors, as in {'default': None, 'firm': {'p': Beta(8, 2)}}."
        )
    rows = []
    for name, stated in priors.items():
        posterior = model.sample(stated, **{"pointwise": False, **options}).posterior
        for parameter in (
            variable for variable in posterior.data_vars if variable != "coefficients"
        ):
            values = posterior[parameter]
            draws = values.values.reshape(-1, values.shape[2])
            limits, cells = np.quantile(draws, [0.025, 0.975], axis=0), values[f"{parameter}_cell"]
            summaries = zip(cells.values, draws.mean(0), draws.std(0), *limits, strict=True)
            rows += [(parameter, cell, name, *rest) for cell, *rest in summaries]
    columns = ["parameter", "cell", "prior", "mean", "sd", "lower", "upper"]
    table = pd.DataFrame(rows, columns=columns)
    order = np.argsort(table.groupby(["parameter", "cell"], sort=False).ngroup(), kind="stable")
    return table.iloc[order].reset_index(drop=True)


def _thinned(model: CompiledModel, posterior: Any, draws: int) -> Iterator[np.ndarray]:
    """Up to this many draws of the coefficients, evenly spaced along the chains."""
    compiled, group = compiled_of(model), getattr(posterior, "posterior", None)
    if group is None or group.attrs.get("formula") != compiled.formula:
        raise MarkpyError("Give a model, and then what that model's sample() returned.")
    labels = list(compiled.blocks.labels)
    if group["coefficient"].values.tolist() != labels:
        raise MarkpyError(
            "These draws have other coefficients than the model, so they are from other data. "
            "Give what this model's sample() returned."
        )
    every = group["coefficients"].values.reshape(-1, len(labels))
    count = min(whole_number("draws", draws, 1), len(every))
    return iter(every[np.linspace(0, len(every) - 1, count).astype(int)])


def _counts(study: Study) -> np.ndarray:
    """First captures, next captures, releases never seen again, and recoveries."""
    size, table = study.n_occasions, m_array(study, as_recoveries=False).to_numpy(float)
    dead = np.full(study.n_records, -1) if study.recovered is None else study.recovered
    by_cohort_and_time = study.first * size + dead.clip(min=0)
    recovered = np.bincount(by_cohort_and_time, study.freq * (dead >= 0), size**2)
    never = (table[:, 0] - table[:, 1:].sum(axis=1)).clip(min=0)
    return np.r_[np.bincount(study.first, study.freq, size), table[:, 1:].ravel(), never, recovered]
