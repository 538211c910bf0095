"""A large study's climb, begun at the maximum of a cheap likeness of its likelihood.

The likeness also gives the curvature, which a climb would spend most of its steps learning.
"""

from dataclasses import replace

import numpy as np

from markpy.inference.maximising.climb import TOLERANCE, climb, climb_nearby
from markpy.inference.maximising.newton import LEAST_CURVATURE, by_differences
from markpy.inference.objective import Objective, inverse_root

_NEAR_ENOUGH = 0.5  # several steps' gain in log-likelihood
_LEAST_SHARE = 1e-3  # of the complete data's information, in any direction


def head_start(objective: Objective, x: np.ndarray) -> np.ndarray:
    """`x` itself, if there is no likeness or if that leaves some estimate in doubt."""
    likeness = objective.likelihood.rough(objective.params(x))
    if likeness is None:
        return x
    rough = replace(objective, likelihood=likeness)
    point = climb(rough, x, _NEAR_ENOUGH)
    information = by_differences(rough, point, np.eye(len(x)))
    if point.exhausted.size or not np.isfinite(information).all():
        return x
    scaling = inverse_root(point.information)
    shares = np.linalg.eigvalsh(scaling.T @ information @ scaling)
    if shares[0] < _LEAST_SHARE or np.linalg.eigvalsh(information)[0] < 100 * LEAST_CURVATURE:
        return x
    return climb_nearby(objective, point.x, inverse_root(information), TOLERANCE)[0].x
