import numpy as np

class Linked:
    def __init__(
        self,
        link: str,
        margin: float,
        start: int,
        is_real: np.ndarray,
        numbers: np.ndarray,
        products: np.ndarray,
        variables: np.ndarray,
    ) -> None: ...
    def fill(self, betas: np.ndarray, flat: np.ndarray) -> None: ...
    def add_score(self, flat: np.ndarray, sums: np.ndarray, score: np.ndarray) -> None: ...
