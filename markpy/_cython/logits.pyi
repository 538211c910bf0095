from typing import Any

import numpy as np

from markpy._cython.fused import Table

class Binomial(Table):
    def __init__(self, power: np.ndarray, *arguments: Any) -> None: ...

class Multinomial(Table):
    def __init__(self, width: int, *arguments: Any) -> None: ...
