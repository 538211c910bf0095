from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

_Point = TypeVar("_Point")

class Bfgs(Generic[_Point]):
    best: _Point
    slope: float
    def __init__(
        self, at: Callable[[np.ndarray], _Point], origin: _Point, scaling: np.ndarray
    ) -> None: ...
    def step(self) -> bool: ...

def update_inverse(inverse: np.ndarray, step: np.ndarray, change: np.ndarray) -> None: ...
