"""The entries of a history. A capture in the k-th state, counted from 1, is k."""

import numpy as np

NOT_SEEN = 0
NOT_SAMPLED = -1
STATE_UNKNOWN = -2


def is_capture(codes: np.ndarray) -> np.ndarray:
    return np.asarray((codes > 0) | (codes == STATE_UNKNOWN))
