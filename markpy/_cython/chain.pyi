from typing import Any

import numpy as np

from markpy._cython.fused import Kernel

class Pass(Kernel):
    hides_nothing: bool
    def __init__(self, histories: Any, chain: Any) -> None: ...
    def record(self, mode: int, uniforms: np.ndarray, occupancy: np.ndarray) -> None: ...
