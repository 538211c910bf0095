"""Priors for `model.sample`, and what to do with its draws."""

from markpy.bayes.checks import compare_priors, criteria, draw_paths, lifetimes, predictive_check
from markpy.bayes.distributions import Beta, Dirichlet, InverseGamma, Normal
from markpy.bayes.marginal import model_probabilities

__all__ = [
    "Beta",
    "Dirichlet",
    "InverseGamma",
    "Normal",
    "compare_priors",
    "criteria",
    "draw_paths",
    "lifetimes",
    "model_probabilities",
    "predictive_check",
]
