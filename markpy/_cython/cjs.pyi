import numpy as np

from markpy._cython.fused import Kernel, Missing, Table

class OneState(Kernel):
    def __init__(
        self,
        codes: np.ndarray,
        first: np.ndarray,
        last: np.ndarray,
        lost: np.ndarray,
        phi: tuple[np.ndarray, np.ndarray, np.ndarray],
        p: tuple[np.ndarray, np.ndarray, np.ndarray],
    ) -> None: ...

class UnseenDeaths(Missing):
    def __init__(self, kernel: OneState, phi: Table, p: Table, size: int) -> None: ...
