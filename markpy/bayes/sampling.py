"""Runs the chains, and gathers their draws in ArviZ's structure."""

import contextlib
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

from markpy.bayes import gibbs, traces
from markpy.bayes.posterior import Posterior
from markpy.bayes.prior import Prior
from markpy.engine.paths import repeated
from markpy.errors import MarkpyError, listing, one_of, optional_import, warn, whole_number
from markpy.language.levels import label
from markpy.models.compiled import Compiled
from markpy.models.estimand import Estimand
from markpy.running.jobs import Seed, generator, run_jobs, stop_if_abandoned
from markpy.running.threads import serial_blas

_MOST_POINTWISE = 20_000_000
_LEAST_ESS_PER_CHAIN = 100
_SECONDS_BETWEEN_CHECKS = 0.2


class Run(NamedTuple):
    method: str
    chains: int
    draws: int
    tune: int | None
    seed: Seed
    n_jobs: int | None


def sample(model: Compiled, priors: Any, order: Any, run: Run, pointwise: bool | None) -> Any:
    model.require_coefficients()
    model.process.check_before_fitting()
    if one_of("method", run.method, ("nuts", "gibbs")) == "gibbs":
        gibbs.require_supported(model)
    if not len(model.blocks.labels):
        raise MarkpyError("Every parameter is fixed, so there is nothing to sample.")
    Prior(model, priors, order)  # its errors come before any work
    tune = 400 if run.tune is None else whole_number("tune", run.tune, 10)
    run = run._replace(tune=tune, draws=whole_number("draws", run.draws, 4))
    traces.arviz()  # if it is missing, say so before any work
    random = generator(run.seed)
    seeds = random.integers(2**63, size=whole_number("chains", run.chains, 1)).tolist()
    chains = list(run_jobs(partial(_chain, model, priors, order, run), seeds, run.n_jobs))
    params = np.array([params for params, _ in chains])
    stats = {name: np.array([each[name] for _, each in chains]) for name in chains[0][1]}

    posterior = {"coefficients": params}
    coords, dims = {"coefficient": model.blocks.labels}, {"coefficients": ["coefficient"]}
    for name, estimand in _free_estimands(model).items():
        free, draws = ~estimand.is_fixed, params.reshape(-1, params.shape[2])
        values = [_value(estimand, draw, random)[free] for draw in draws]
        posterior[name] = np.reshape(values, (*params.shape[:2], -1))
        coords[f"{name}_cell"], dims[name] = _names(estimand.cells[free]), [f"{name}_cell"]
    groups = {"posterior": posterior} | ({"sample_stats": stats} if stats else {})
    if pointwise is None:
        pointwise = _can_afford_pointwise(model, n_draws=params[..., 0].size)
    if pointwise:
        groups["log_likelihood"] = {"history": _pointwise(model, params)}
        dims["history"] = ["animal"]
    result = traces.gathered(groups, coords, dims)
    result.posterior.attrs.update(formula=model.formula, sampler=run.method)
    _diagnose(result, run)
    return result


def _free_estimands(model: Compiled) -> dict[str, Estimand]:
    """The real and the derived parameters, less any that is fixed throughout."""
    estimands = {name: block.reals for name, block in model.reported.items()}
    estimands |= {name: make() for name, make in model.process.derived().items()}
    return {name: each for name, each in estimands.items() if not each.is_fixed.all()}


def _can_afford_pointwise(model: Compiled, n_draws: int) -> bool:
    """It takes a likelihood that is a sum over whole animals, and not too many of them."""
    freq = model.process.pool.weights
    is_small = freq.sum() * n_draws <= _MOST_POINTWISE
    return bool(is_small and model.process.can_resample and not (freq % 1).any())


def _chain(
    model: Compiled, priors: Any, order: Any, run: Run, seed: int
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """One chain's draws of the coefficients, and the sampler's statistics."""
    assert run.tune is not None
    with serial_blas():
        posterior, stats = Posterior(model, Prior(model, priors, order)), {}
        if run.method == "gibbs":
            chain = gibbs.gibbs_chain(model, posterior, run.tune + run.draws, generator(seed))
            draws = chain[run.tune :]
        else:
            trace = _nuts(posterior, run, seed)
            draws = np.array([posterior.y(w) for w in trace.posterior["w"].values[0]])
            kept = ("diverging", "energy", "depth", "n_steps", "step_size")
            stats = {name: trace.sample_stats[name].values[0] for name in kept}
    return np.array([posterior.params(y) for y in draws]), stats


def _nuts(posterior: Posterior, run: Run, seed: int) -> Any:
    nutpie = optional_import("nutpie", "Sampling by NUTS")
    size = len(posterior.prior.mean)
    compiled = nutpie.compiled_pyfunc.from_pyfunc(
        ndim=size,
        make_logp_fn=lambda: posterior.__call__,
        make_expand_fn=lambda *seeds: lambda w: {"w": np.array(w)},
        expanded_dtypes=[np.dtype(float)],
        expanded_shapes=[(size,)],
        expanded_names=["w"],
        make_initial_point_fn=lambda seed: generator(seed).normal(size=size),
    )
    sampler = nutpie.sample(
        compiled,
        chains=1,
        cores=1,
        draws=run.draws,
        tune=run.tune,
        seed=seed,
        target_accept=0.9 if len(posterior.joint.levels) else 0.8,  # random effects make funnels
        progress_bar=False,
        save_warmup=False,
        blocking=False,  # or nutpie would catch Ctrl-C, and return the draws that it had
    )
    try:
        while True:
            stop_if_abandoned()
            with contextlib.suppress(TimeoutError):
                return sampler.wait(timeout=_SECONDS_BETWEEN_CHECKS)
    except BaseException:
        with contextlib.suppress(Exception):  # it may have ended already
            sampler.cancel()
        raise


def _value(quantity: Estimand, params: np.ndarray, random: Generator) -> np.ndarray:
    """Its value at one draw. An abundance also varies given the parameters.

    So its animals never seen are drawn from a gamma distribution of that mean and variance.
    """
    value = quantity.value(params)
    if quantity.own_variance is None:
        return value
    unseen = (value - quantity.least).clip(min=1e-12)
    variance = quantity.own_variance(params).clip(min=1e-24)
    return np.asarray(quantity.least + random.gamma(unseen**2 / variance, variance / unseen))


def _names(cells: pd.DataFrame) -> list[str]:
    rows = cells.to_dict("records") or [{}] * len(cells)
    return [
        ", ".join(f"{name}={label(value)}" for name, value in row.items()) or "all" for row in rows
    ]


def _pointwise(model: Compiled, params: np.ndarray) -> np.ndarray:
    if not model.process.can_resample:
        raise MarkpyError("This likelihood is no sum over animals, so it has no pointwise values.")
    animals = model.process.pool.kind[repeated(model.process.freq)]
    likelihood = model.process.likelihood_at(params.mean(axis=(0, 1)))
    return np.array([[likelihood.by_record(draw)[animals] for draw in chain] for chain in params])


def _diagnose(result: Any, run: Run) -> None:
    if run.method == "nuts" and (count := int(result.sample_stats["diverging"].sum())):
        warn(
            f"{count} draws diverged, so the posterior may be biased. Raise tune=, or use firmer "
            "priors."
        )
    draws = result.posterior["coefficients"]
    ess, r_hat = traces.mixing(draws.values)
    poor = ~((r_hat <= 1.01) & (ess >= _LEAST_ESS_PER_CHAIN * run.chains))
    if poor.any():
        warn(
            f"The chains mix poorly for {listing(draws['coefficient'].values[poor], 5)}: R-hat is "
            f"up to {r_hat.max():.3f}, and the effective sample size down to {ess.min():.0f}. Take "
            "more draws."
        )
