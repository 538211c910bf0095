from typing import Any

import numpy as np

def expected_counts(
    histories: Any,
    chain: Any,
    weights: np.ndarray,
    mode: int,
    uniforms: np.ndarray,
    occupancy: np.ndarray,
) -> np.ndarray: ...
