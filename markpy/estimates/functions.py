"""A user's function of the real parameters, as a quantity with delta-method errors."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from markpy.errors import MarkpyError, listing, one_of
from markpy.formula.statements import find_parameter
from markpy.models.estimand import Estimand

Function = Callable[[dict[str, Any]], Any]


class Reals(dict[str, Any]):
    """What a function gets. A parameter may be spelt as in a formula, such as Phi or S for phi."""

    def __missing__(self, name: str) -> Any:
        return self[find_parameter(name, self)]


def on_values(
    function: Function, reals: Mapping[str, Estimand], labelled: bool
) -> Callable[[Mapping[str, np.ndarray]], Any]:
    """The function, given each parameter's values as an array in the order of its cells."""
    if not isinstance(labelled, bool):
        raise MarkpyError(f"labelled must be True or False, not {labelled!r}.")
    indexes = {name: _index(real.cells) for name, real in reals.items() if labelled}

    def apply(values: Mapping[str, np.ndarray]) -> Any:
        copies = Reals((name, values[name].copy()) for name in reals)
        copies.update((n, pd.Series(copies[n], index, name=n)) for n, index in indexes.items())
        try:
            with np.errstate(all="ignore"):
                return function(copies)
        except (KeyError, AttributeError) as error:
            variables = "; ".join(f"{n}: {listing(r.cells) or 'none'}" for n, r in reals.items())
            advice = "It gets plain arrays. To pick cells by label, pass labelled=True."
            if labelled:
                advice = f"The parameters are indexed by these variables. {variables}."
            raise MarkpyError(f"The function failed with {error!r}. {advice}") from error

    return apply


def _index(cells: pd.DataFrame) -> pd.Index:
    """Always of levels, so that xs(..., level=) works with one variable as with several."""
    return pd.MultiIndex.from_frame(cells) if len(cells.columns) else cells.index


def _cells_of(result: Any, size: int) -> pd.DataFrame:
    """A Series keeps the labels that it has."""
    if isinstance(result, pd.Series) and all(name is not None for name in result.index.names):
        return result.index.to_frame(index=False)
    return pd.DataFrame(index=pd.RangeIndex(size))


def function_of(
    reals: Mapping[str, Estimand],
    function: Function,
    params: np.ndarray,
    scale: str,
    labelled: bool,
) -> Estimand:
    result_of = on_values(function, reals, labelled)

    def apply(values: dict[str, np.ndarray]) -> np.ndarray:
        return np.asarray(result_of(values), float).ravel()

    def at(params: np.ndarray) -> dict[str, np.ndarray]:
        return {name: real.value(params) for name, real in reals.items()}

    def jacobian(params: np.ndarray) -> np.ndarray:
        values, total = at(params), np.zeros((len(estimate), len(params)))
        for name, real in reals.items():
            rows = real.jacobian(params)
            for cell in np.flatnonzero(rows.any(axis=1)):
                value = values[name][cell]
                room = min(value, 1 - value) if real.scale == "logit" else abs(value) or 1.0
                step = np.zeros(len(rows))
                step[cell] = max(1e-5 * room, 1e-10 if real.scale == "logit" else 0)
                up, down = (apply(values | {name: values[name] + sign * step}) for sign in (1, -1))
                total += np.outer((up - down) / (2 * step[cell]), rows[cell])
        return total

    estimate = apply(at(params))
    inside = {"logit": (estimate >= 0) & (estimate <= 1), "log": estimate >= 0}
    inside["identity"] = np.isfinite(estimate)
    if not inside[one_of("scale", scale, inside)].all():
        raise MarkpyError(
            f"The function gives {estimate}, which has no limits on the {scale} scale."
        )
    nowhere = np.zeros(len(estimate), bool)
    name = getattr(function, "__name__", "<lambda>").replace("<lambda>", "derived")
    cells = _cells_of(result_of(at(params)), len(estimate))
    return Estimand(name, cells, lambda beta: apply(at(beta)), jacobian, scale, nowhere, nowhere)
