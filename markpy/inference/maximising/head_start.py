"""A large study's climb, begun at the maximum of a cheap likeness of its likelihood.

The likeness also gives the curvature, which a climb would spend most of its steps learning.
"""

from dataclasses import replace

import numpy as np

from markpy.inference.maximising.climb import climb, climb_nearby
from markpy.inference.maximising.newton import information_by_differences, is_well_curved
from markpy.inference.objective import Objective, inverse_root

_NEAR_ENOUGH = 0.5  # several steps' gain in log-likelihood


def head_start(objective: Objective, x: np.ndarray) -> np.ndarray:
    """`x` itself, if there is no likeness or if that leaves some estimate in doubt."""
    likeness = objective.likelihood.rough()
    if likeness is None:
        return x
    rough = replace(objective, likelihood=likeness)
    point = rough.at(climb(rough, x, _NEAR_ENOUGH).x, information=True)
    information = information_by_differences(rough, point, np.eye(len(x)))
    if point.exhausted.size or not np.isfinite(information).all():
        return x
    if not is_well_curved(information, inverse_root(point.information)):
        return x
    reached, _ = climb_nearby(objective, point.x, inverse_root(information))
    # An outlier that the sample left out can be impossible at the sample's maximum.
    return reached.x if np.isfinite(reached.loglike) else x
