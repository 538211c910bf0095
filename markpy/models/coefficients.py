"""Coefficients as users give them: in order, or by label."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from markpy.errors import MarkpyError, listing, suggestion

Coefficients = Sequence[float] | np.ndarray | pd.Series | Mapping[str, float]


def as_array(params: Any, labels: Sequence[str]) -> np.ndarray:
    if _is_labelled(params):
        unknown = sorted(set(params.keys()) - set(labels), key=str)
        if unknown:
            name = unknown[0]
            raise MarkpyError(
                f"This model has no coefficient '{name}'.{suggestion(str(name), labels)} "
                f"It has {listing(labels)}."
            )
        missing = [name for name in labels if name not in params]
        if missing:
            raise MarkpyError(f"There is no value for {listing(missing)}.")
        params = [params[name] for name in labels]
    try:
        array = np.array(params, float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if array.shape != (len(labels),) or not np.isfinite(array).all():
        raise MarkpyError(f"Give {len(labels)} finite coefficients, for {listing(labels)}.")
    return array


def completed(start: Any, labels: Sequence[str], default: np.ndarray) -> Any:
    """A start that names only some coefficients keeps the default for the rest."""
    return dict(zip(labels, default, strict=True)) | dict(start) if _is_labelled(start) else start


def _is_labelled(params: Any) -> bool:
    named = isinstance(params, pd.Series) and any(isinstance(name, str) for name in params.index)
    return named or isinstance(params, Mapping)
