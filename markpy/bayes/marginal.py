"""Posterior model probabilities, from marginal likelihoods by adaptive importance sampling.

    m = integral of L(w) prior(w) dw = the mean of L(w) prior(w) / q(w), over draws w from q

The proposal q is a mixture of t distributions. It starts at the posterior's modes, and is then
refitted to its own weighted draws (Cappe et al. 2008, Statistics and Computing 18).
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import optimize, special, stats

from markpy.bayes.posterior import Posterior
from markpy.bayes.prior import Prior
from markpy.errors import MarkpyError, known_options, listing, warn, whole_number
from markpy.inference.objective import inverse_root
from markpy.models.compiled import Compiled, require_comparable
from markpy.running.jobs import Seed, generator
from markpy.running.threads import serial_blas

_DF = 6  # the proposal's tails must be heavier than the posterior's
_ADAPTATIONS = 3
_LEAST_EFFECTIVE_DRAWS = 100
_MOST_ERROR = 0.02  # of a probability


class Component(NamedTuple):
    share: float
    centre: np.ndarray
    scale: np.ndarray


class Marginal(NamedTuple):
    log: float
    se: float  # of that logarithm
    effective_draws: float


@known_options
def model_probabilities(
    models: Iterable[Any], priors: Any = None, seed: Seed = 0, *, draws: int = 4_000
) -> pd.Series:
    """Each model's posterior probability, in the order given, if all were equally likely before.

    The Series' `attrs` hold the Monte Carlo errors "se", and "log_marginal" and "log_marginal_se".

    Parameters
    ----------
    models : models or fits, of the same data
    priors : as `sample` takes them; or a list with such priors for each model. One on a
        coefficient, such as "phi:mass", serves the models that have it.
    draws : of each model's importance sample
    """
    compiled, random = _compiled(models), generator(seed)
    require_comparable((model.formula, model) for model in compiled)
    size, names = whole_number("draws", draws, 200), [model.formula for model in compiled]
    for model in compiled:
        model.require_coefficients()
        model.process.check_before_fitting()
    pairs = zip(compiled, _priors(compiled, priors), strict=True)
    with_priors = [(model, Prior(model, stated, order=None)) for model, stated in pairs]
    if swayed := [f"'{model.formula}'" for model, prior in with_priors if prior.n_default]:
        warn(
            f"Default priors are in use for {listing(swayed, 3)}. Unlike estimates, model "
            "probabilities depend on their width however many data there are: wider ones favour "
            "simpler models. Give priors of your own, and try several."
        )
    with serial_blas():
        marginals = [_marginal(model, prior, size, random) for model, prior in with_priors]
    logs, errors, effective = np.transpose(marginals)
    chances = special.softmax(logs)
    # The delta method: the Jacobian of the softmax is diag(p) - p p'.
    se = np.sqrt((np.diag(chances) - np.outer(chances, chances)) ** 2 @ errors**2)
    is_poor = (effective < _LEAST_EFFECTIVE_DRAWS) | (se > _MOST_ERROR)
    if is_poor.any():
        poor = listing((f"'{names[at]}'" for at in np.flatnonzero(is_poor)), 3)
        warn(
            f"The probability of {poor} is inexact: errors reach {se.max():.2g}, and a sample is "
            f"worth as few as {effective.min():.0f} draws. Raise draws=, or use firmer priors."
        )
    result = pd.Series(chances, pd.Index(names, name="model"), name="probability")
    result.attrs = {
        "se": se.tolist(),
        "log_marginal": logs.tolist(),
        "log_marginal_se": errors.tolist(),
    }
    return result


def _compiled(models: Any) -> list[Compiled]:
    listed = list(models) if isinstance(models, Iterable) else []
    compiled = [getattr(getattr(each, "model", each), "compiled", None) for each in listed]
    if not compiled or not all(isinstance(model, Compiled) for model in compiled):
        raise MarkpyError("Give a list of models, such as [mp.CJS('phi ~ 1', data), ...].")
    return [model for model in compiled if model]


def _priors(models: list[Compiled], priors: Any) -> list[Any]:
    """Each model's priors. It is spared those on coefficients that only other models have."""
    if isinstance(priors, list | tuple):
        if len(priors) != len(models):
            raise MarkpyError(f"There are {len(priors)} sets of priors for {len(models)} models.")
        return list(priors)
    if not isinstance(priors, Mapping):
        return [priors] * len(models)
    labels = {label for model in models for label in model.blocks.shown_labels}
    lacking = [labels - set(model.blocks.shown_labels) for model in models]
    return [{key: prior for key, prior in priors.items() if key not in keys} for keys in lacking]


def _marginal(model: Compiled, prior: Prior, size: int, random: Generator) -> Marginal:
    if not len(prior.mean):
        return Marginal(model.evaluate(np.zeros(len(model.blocks.shown))).loglike, 0.0, np.inf)
    posterior = Posterior(model, prior)
    proposal = _at_the_modes(posterior, n_starts=2 * model.process.effort.always, random=random)
    for _ in range(_ADAPTATIONS):
        proposal = _refitted(proposal, *_weighted_draws(posterior, proposal, size // 4, random))
    log_weights = _weighted_draws(posterior, proposal, size, random)[1]
    weights = special.softmax(log_weights)
    log_mean = special.logsumexp(log_weights) - np.log(size) + posterior.log_constant
    relative_error = float(weights.std() * np.sqrt(size))  # the weights' mean is 1 / size
    return Marginal(float(log_mean), se=relative_error, effective_draws=1 / (weights @ weights))


def _at_the_modes(posterior: Posterior, n_starts: int, random: Generator) -> list[Component]:
    """Hidden classes and states can be labelled in several ways, each with a mode of its own."""
    size = len(posterior.prior.mean)
    proposal = [Component(1.0, np.zeros(size), np.eye(size))]
    loss = posterior.loss
    for _ in range(n_starts):
        start = posterior.w_near(posterior.joint.objective.centre + random.normal(size=size))
        mode = optimize.minimize(loss, start, jac=True, method="L-BFGS-B")
        gaps = [(mode.x - c.centre) @ np.linalg.solve(c.scale, mode.x - c.centre) for c in proposal]
        is_new, has_weight = min(gaps) > 1, mode.fun < loss(np.zeros(size))[0] + 20
        if is_new and has_weight:
            bends = [loss(mode.x + 1e-5 * unit)[1] - loss(mode.x)[1] for unit in np.eye(size)]
            root = inverse_root((bends + np.transpose(bends)) / 2e-5, 1e-3)
            proposal.append(Component(1.0, mode.x, root @ root.T))
    return [component._replace(share=1 / len(proposal)) for component in proposal]


def _log_densities(proposal: list[Component], w: np.ndarray) -> np.ndarray:
    """(components, draws), each with its share."""
    return np.array(
        [np.log(c.share) + stats.multivariate_t.logpdf(w, c.centre, c.scale, _DF) for c in proposal]
    )


def _weighted_draws(
    posterior: Posterior, proposal: list[Component], size: int, random: Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The draws, and the logarithms of their weights."""
    shares, batches = np.array([component.share for component in proposal]), []
    counts = random.multinomial(size, shares / shares.sum())
    for (_, centre, scale), count in zip(proposal, counts, strict=True):
        normal = random.normal(size=(count, len(centre))) @ np.linalg.cholesky(scale).T
        batches.append(centre + normal / np.sqrt(random.chisquare(_DF, (count, 1)) / _DF))
    w = np.vstack(batches)
    heights = np.array([posterior(draw)[0] for draw in w])
    return w, heights - special.logsumexp(_log_densities(proposal, w), axis=0)


def _refitted(proposal: list[Component], w: np.ndarray, log_weights: np.ndarray) -> list[Component]:
    """Each component moves towards its weighted draws, as far as their number allows."""
    membership = special.softmax(_log_densities(proposal, w), axis=0)
    by_component = membership * special.softmax(log_weights)
    refitted = []
    for component, weights in zip(proposal, by_component.clip(min=1e-100), strict=True):
        share, weights = weights.sum(), weights / weights.sum()
        effective, mean = 1 / (weights @ weights), weights @ w
        trust = effective / (effective + 5 * len(mean))
        spread = (w - mean).T * weights @ (w - mean)
        refitted.append(
            Component(
                0.9 * share + 0.1 / len(proposal),  # so that no component dies out
                component.centre + trust * (mean - component.centre),
                component.scale + trust * (spread - component.scale),
            )
        )
    return refitted
