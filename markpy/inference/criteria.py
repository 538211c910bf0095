"""Information criteria."""

import math
import numbers
from typing import Any

from markpy.errors import MarkpyError, warn

CRITERIA = ("AICc", "AIC", "BIC")


def small_sample_penalty(n_params: int, n_effective: float) -> float:
    """What AICc adds to AIC. Infinite for a model with as many parameters as data."""
    spare = n_effective - n_params - 1
    return 2 * n_params * (n_params + 1) / spare if spare > 0 else math.inf


def criterion(name: str, llf: float, n_params: int, n_effective: float, c_hat: float = 1) -> float:
    """With c-hat it is the Q form. As in RMark, K does not count c-hat."""
    penalty = n_params * (math.log(n_effective) if name == "BIC" else 2)
    extra = small_sample_penalty(n_params, n_effective) if name == "AICc" else 0
    return -2 * llf / c_hat + penalty + extra


def checked_c_hat(c_hat: Any) -> float:
    """From a number, or from a test of fit that has one."""
    value = getattr(c_hat, "c_hat", c_hat)
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and 0 < float(value) < math.inf):
        raise MarkpyError(f"c-hat must be a number above 0, such as 1.4, not {value!r}.")
    if value < 1:
        warn(f"A c-hat of {value:.3g} makes every error smaller. The usual advice is to use 1.")
    return float(value)
