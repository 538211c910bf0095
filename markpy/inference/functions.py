"""A user's function of the real parameters, as a quantity with delta-method errors."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from markpy.errors import MarkpyError, one_of
from markpy.inference.estimates import Estimand

Function = Callable[[dict[str, np.ndarray]], Any]


def function_of(
    reals: Mapping[str, Estimand], function: Function, params: np.ndarray, scale: str
) -> Estimand:
    def apply(values: dict[str, np.ndarray]) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.atleast_1d(
                np.asarray(function({k: v.copy() for k, v in values.items()}), float)
            ).ravel()

    def at(params: np.ndarray) -> dict[str, np.ndarray]:
        return {name: real.value(params) for name, real in reals.items()}

    def jacobian(params: np.ndarray) -> np.ndarray:
        values, total = at(params), np.zeros((len(estimate), len(params)))
        for name, real in reals.items():
            rows = real.jacobian(params)
            for cell in np.flatnonzero(rows.any(axis=1)):
                value = values[name][cell]
                room = min(value, 1 - value) if real.scale == "logit" else abs(value) or 1.0
                step = max(1e-5 * room, 1e-10 * (real.scale == "logit")) * (
                    np.arange(len(rows)) == cell
                )
                up, down = (apply(values | {name: values[name] + sign * step}) for sign in (1, -1))
                total += np.outer((up - down) / (2 * step[cell]), rows[cell])
        return total

    estimate = apply(at(params))
    inside = {
        "logit": (estimate >= 0) & (estimate <= 1),
        "log": estimate >= 0,
        "identity": np.isfinite(estimate),
    }
    if not inside[one_of("scale", scale, inside)].all():
        raise MarkpyError(
            f"The function gives {estimate}, which has no limits on the {scale} scale."
        )
    nowhere = np.zeros(len(estimate), bool)
    name = getattr(function, "__name__", "<lambda>").replace("<lambda>", "derived")
    cells = pd.DataFrame(index=pd.RangeIndex(len(estimate)))
    return Estimand(
        name, cells, lambda params: apply(at(params)), jacobian, scale, nowhere, nowhere
    )
