"""Samples of a large study's histories, whose likelihood is a cheap likeness of the whole one."""

import numpy as np

_SIZE_PER_ROOT = 12  # a sample's size, over the square root of the study's
_LARGEST_SHARE = 0.2  # a larger sample would cost about what it saves


def sample_share(n_histories: int) -> float:
    """1 for a study that is too small to sample."""
    share = _SIZE_PER_ROOT / max(n_histories, 1) ** 0.5
    return share if share <= _LARGEST_SHARE else 1.0


def sampled(weights: np.ndarray, share: float) -> np.ndarray:
    """Weights of about the same total, of which only that share are not 0.

    Histories are taken at even steps through the animals, so each cohort keeps its part.
    """
    chances = (weights * (share / weights.mean())).clip(max=1)
    # A history is taken where the running sum of the chances passes a half.
    is_taken = np.diff(np.floor(chances.cumsum() + 0.5), prepend=0) > 0
    return np.divide(weights, chances, out=np.zeros(len(weights)), where=is_taken)
