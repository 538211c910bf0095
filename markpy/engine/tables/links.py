"""Link functions, as MARK defines them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy  # its parts load on first use, which the usual links never make

Curve = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Link:
    inverse: Curve  # linear predictor to real value
    slope: Curve  # the derivative of `inverse`
    forward: Curve
    reaches_bounds: bool = False  # a finite predictor can give a probability of 0 or 1
    passes_bounds: bool = False  # and can give one outside them


def _expit(eta: np.ndarray) -> np.ndarray:
    # NumPy's vectorised exp makes this several times faster than scipy.special.expit.
    result = np.exp(-eta)
    result += 1
    return np.reciprocal(result, out=result)


def _logistic_slope(eta: np.ndarray) -> np.ndarray:
    odds = np.exp(-np.abs(eta))
    return odds / (1 + odds) ** 2


def _logit(real: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.log(real) - np.log1p(-real))


LOGIT = Link(_expit, _logistic_slope, _logit)
TANH = Link(np.tanh, lambda eta: 1 - np.tanh(eta) ** 2, np.arctanh)  # for correlations alone
LINKS = {
    "logit": LOGIT,
    "mlogit": LOGIT,  # with two outcomes they are the same
    "probit": Link(
        lambda eta: scipy.special.ndtr(eta),
        lambda eta: np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi),
        lambda real: scipy.special.ndtri(real),
    ),
    "cloglog": Link(
        lambda eta: -np.expm1(-np.exp(eta)),
        lambda eta: np.exp(eta - np.exp(eta)),
        lambda real: np.log(-np.log1p(-real)),
    ),
    "loglog": Link(
        lambda eta: np.exp(-np.exp(-eta)),
        lambda eta: np.exp(-eta - np.exp(-eta)),
        lambda real: -np.log(-np.log(real)),
    ),
    "sin": Link(
        lambda eta: (np.sin(eta) + 1) / 2,
        lambda eta: np.cos(eta) / 2,
        lambda real: np.arcsin(2 * real - 1),
        reaches_bounds=True,
    ),
    "log": Link(np.exp, np.exp, np.log, reaches_bounds=True, passes_bounds=True),
    "identity": Link(np.copy, np.ones_like, np.copy, reaches_bounds=True, passes_bounds=True),
}
