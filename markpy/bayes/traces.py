"""All that touches ArviZ. Its 0.x line holds draws in an InferenceData, and 1.x in a DataTree."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from markpy.errors import optional_import, warn

_UNRELIABLE_VARIANCE = 0.4


class Criterion(NamedTuple):
    """On the scale of a deviance."""

    value: float
    se: float
    n_params: float


def arviz() -> Any:
    return optional_import("arviz", "Sampling")


def gathered(
    groups: Mapping[str, Mapping[str, np.ndarray]],
    coords: Mapping[str, list[str]],
    dims: Mapping[str, list[str]],
) -> Any:
    if _is_before_version_1():
        return arviz().from_dict(**groups, coords=coords, dims=dims)
    return arviz().from_dict(groups, coords=coords, dims=dims)


def mixing(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each quantity's effective sample size and R-hat, from (chains, draws, quantities)."""
    quantities = np.moveaxis(draws, 2, 0)
    with np.errstate(all="ignore"):
        ess = [float(arviz().ess(chains)) for chains in quantities]
        r_hat = [float(arviz().rhat(chains)) if len(draws) > 1 else 1.0 for chains in quantities]
    return np.array(ess), np.array(r_hat)


def loo(trace: Any) -> Criterion:
    loglikes = trace.log_likelihood["history"].values
    # ArviZ 1.x refuses an animal whose likelihood never varies, as on the last occasion.
    left_out, varies = loglikes[0, 0].copy(), np.ptp(loglikes, axis=(0, 1)) > 1e-12
    groups = {
        "posterior": {"coefficients": trace.posterior["coefficients"].values},
        "log_likelihood": {"history": loglikes[..., varies]},
    }
    try:
        result = arviz().loo(gathered(groups, {}, {}), pointwise=True)
        left_out[varies] = result["loo_i"] if _is_before_version_1() else result.elpd_i
    except ValueError as error:
        warn(f"LOO is left blank, because ArviZ says: {error}. Take more draws.")
        left_out[:] = np.nan
    return _criterion(loglikes, _log_mean(loglikes) - left_out)


def waic(trace: Any) -> Criterion:
    """Each animal's penalty is the variance of its log-likelihood. ArviZ 1.x has no WAIC."""
    loglikes = trace.log_likelihood["history"].values
    variances = loglikes.var(axis=(0, 1))
    if variances.max() > _UNRELIABLE_VARIANCE:
        warn("Some animals sway the posterior so much that WAIC is unreliable. Prefer LOO.")
    return _criterion(loglikes, variances)


def _criterion(loglikes: np.ndarray, penalties: np.ndarray) -> Criterion:
    by_animal = -2 * (_log_mean(loglikes) - penalties)
    return Criterion(by_animal.sum(), np.sqrt(len(by_animal) * by_animal.var()), penalties.sum())


def _log_mean(loglikes: np.ndarray) -> np.ndarray:
    """The logarithm of each animal's mean likelihood, from (chains, draws, animals)."""
    return np.asarray(special.logsumexp(loglikes, axis=(0, 1)) - np.log(loglikes[..., 0].size))


def _is_before_version_1() -> bool:
    return bool(arviz().__version__.startswith("0."))
