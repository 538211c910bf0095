import numpy as np

def expected_counts(
    codes: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
    lost: np.ndarray,
    weights: np.ndarray,
    phi: np.ndarray,
    phi_rows: np.ndarray,
    phi_counts: np.ndarray,
    p: np.ndarray,
    p_rows: np.ndarray,
    p_counts: np.ndarray,
) -> np.ndarray: ...
