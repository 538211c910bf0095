import numpy as np

def add_rows(table: np.ndarray, classes: np.ndarray, sums: np.ndarray) -> None: ...
def logistic(
    odds: np.ndarray, classes: np.ndarray, factors: np.ndarray, out: np.ndarray
) -> None: ...
def add_residuals(
    counts: np.ndarray,
    chances: np.ndarray,
    classes: np.ndarray,
    by_class: np.ndarray,
    by_row: np.ndarray,
) -> None: ...
def largest_size(values: np.ndarray) -> float: ...
