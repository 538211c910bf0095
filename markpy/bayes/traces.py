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
    if _is_first_line():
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
    result = arviz().loo(trace)
    if _is_first_line():
        return Criterion(-2 * result["elpd_loo"], 2 * result["se"], result["p_loo"])
    return Criterion(-2 * float(result.elpd), 2 * float(result.se), float(result.p))


def waic(trace: Any) -> Criterion:
    """-2 sum(ln mean likelihood - var ln likelihood), over the animals. ArviZ 1.x has none."""
    loglikes = trace.log_likelihood["history"].values
    loglikes = loglikes.reshape(-1, loglikes.shape[-1])
    variances = loglikes.var(axis=0)
    if variances.max() > _UNRELIABLE_VARIANCE:
        warn("Some animals sway the posterior so much that WAIC is unreliable. Prefer LOO.")
    by_animal = -2 * (special.logsumexp(loglikes, axis=0) - np.log(len(loglikes)) - variances)
    return Criterion(by_animal.sum(), np.sqrt(len(by_animal) * by_animal.var()), variances.sum())


def _is_first_line() -> bool:
    return bool(arviz().__version__.startswith("0."))
