import numpy as np

class Tails:
    def __init__(
        self,
        death: np.ndarray,
        capture: np.ndarray,
        jumps: bool,
        first: np.ndarray,
        second: np.ndarray,
        at: np.ndarray,
        by_first: np.ndarray,
        by_second: np.ndarray,
    ) -> None: ...
    def chances(self) -> np.ndarray: ...
    def slopes(self, weights: np.ndarray) -> np.ndarray: ...

def barycentric(points: np.ndarray, nodes: np.ndarray, signs: np.ndarray) -> np.ndarray: ...
