"""What maximum likelihood finds."""

from dataclasses import dataclass

import numpy as np

from markpy.inference.uncertainty.curvature import Uncertainty


@dataclass(frozen=True, eq=False)
class Solution:
    params: np.ndarray
    loglike: float
    converged: bool
    uncertainty: Uncertainty
    method: str
    count: str
    n_starts: int
    n_agreed: int
