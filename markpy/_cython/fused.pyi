from collections.abc import Sequence

import numpy as np

class Kernel:
    def run(self, weights: np.ndarray) -> np.ndarray: ...

class Table: ...
class Missing: ...

class Evaluator:
    def __init__(
        self, kernel: Kernel, tables: Sequence[Table], begin: np.ndarray, end: np.ndarray
    ) -> None: ...
    def add_to(
        self,
        params: np.ndarray,
        weights: np.ndarray,
        score: np.ndarray,
        information: np.ndarray,
        missing: Missing | None = None,
    ) -> float: ...
