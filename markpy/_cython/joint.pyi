from typing import Any

import numpy as np

from markpy._cython.steps import Steps

Counts = tuple[np.ndarray, np.ndarray]

class Joint:
    loglike: np.ndarray
    def __init__(self, visits: Any, nodes: Any, steps: Steps, *tables: np.ndarray) -> None: ...
    def expect(self, weights: np.ndarray) -> Counts: ...
    def draw(self, records: np.ndarray, uniforms: np.ndarray) -> tuple[Counts, np.ndarray]: ...
