from typing import Any

import numpy as np

class Walk:
    loglike: np.ndarray
    def __init__(
        self,
        visits: Any,
        nodes: Any,
        lift: np.ndarray,
        emission: np.ndarray,
        entry: np.ndarray,
        phi: np.ndarray,
        mean: np.ndarray,
        sd: np.ndarray,
    ) -> None: ...
    def expect(self, weights: np.ndarray) -> np.ndarray: ...
    def draw(self, records: np.ndarray, uniforms: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...
