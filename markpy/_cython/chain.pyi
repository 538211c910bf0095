from typing import Any

import numpy as np

def expected_counts(
    histories: Any,
    wiring: Any,
    weights: np.ndarray,
    mode: int,
    uniforms: np.ndarray,
    occupancy: np.ndarray,
) -> np.ndarray: ...
