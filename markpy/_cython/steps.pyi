from typing import Any

import numpy as np

class Steps:
    n_moments: int

class NormalSteps(Steps):
    def __init__(self, nodes: Any, *by_cell: np.ndarray) -> None: ...

class HeavySteps(Steps):
    def __init__(self, nodes: Any, *by_cell: np.ndarray) -> None: ...
