"""Information criteria."""

import math


def small_sample_penalty(n_params: int, n_effective: float) -> float:
    """What AICc adds to AIC. Infinite for a model with as many parameters as data."""
    spare = n_effective - n_params - 1
    return 2 * n_params * (n_params + 1) / spare if spare > 0 else math.inf
