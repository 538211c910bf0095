"""Unpacks the values that R/to-python.R packed.

reticulate's own conversion loses NA in text, integers and logicals, and its older releases cannot
read NumPy 2's arrays. So only lists, text and bytes cross over, each labelled with its `kind`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from markpy import MarkpyError

Packed = dict[str, Any]


def from_r(packed: Packed) -> Any:
    match packed["kind"]:
        case "null":
            return None
        case "object":
            return packed["handle"].value
        case "bytes":
            return bytes(packed["bytes"])
        case "function":
            return _of_reals(packed["function"])
        case "list":
            return [from_r(item) for item in packed["items"]]
        case "dict":
            return dict(zip(packed["names"], map(from_r, packed["items"]), strict=True))
        case "scalar":
            return _plain_values(packed["column"])[0]
        case "vector":
            return _plain_values(packed["column"])
        case "frame":
            return _frame(packed)
    raise ValueError(f"R sent a value of the unknown kind {packed['kind']!r}")


def _frame(packed: Packed) -> pd.DataFrame:
    """Indexed by R's row names, so that a message names the row as R prints it."""
    frame = pd.DataFrame(dict(enumerate(map(_column, packed["columns"]))))
    frame.columns = packed["names"]  # set apart, since a dict would hide a repeated name
    frame.index = pd.Index(_column(packed["rows"]).to_numpy())
    return frame


def _column(packed: Packed) -> pd.Series:
    kind = packed["kind"]
    if kind == "text":
        texts = np.array(packed["texts"], object)
        texts[np.frombuffer(packed["is_missing"], bool)] = None
        return pd.Series(texts, dtype=object)
    if kind == "integer64":
        integers = np.frombuffer(packed["numbers"], np.int64).copy()
        return pd.Series(pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min))
    # R's NA is a signalling NaN, which NumPy would warn of. A plain one takes its place.
    numbers = np.frombuffer(packed["numbers"], float)
    values = pd.Series(np.where(np.isnan(numbers), np.nan, numbers))
    match kind:
        case "integer":
            return values.astype("Int64" if values.hasnans else "int64")
        case "logical":
            return values.astype("boolean" if values.hasnans else "bool")
        case "factor":
            codes = values.fillna(0).astype(int) - 1
            return pd.Series(pd.Categorical.from_codes(codes, packed["levels"], packed["ordered"]))
        case "time":
            microseconds = (values * 1e6).round().astype("Int64")
            return pd.to_datetime(microseconds, unit="us")
    return values


def _plain_values(packed: Packed) -> list[Any]:
    """In R, 3 is a double. Python takes an int wherever it takes a float, but not the reverse."""

    def plain(value: Any) -> Any:
        if isinstance(value, float):
            return int(value) if value.is_integer() and abs(value) < 2**53 else value
        return None if pd.isna(value) else value

    return [plain(value) for value in _column(packed).tolist()]


def _of_reals(r_function: Callable[[Any], Packed]) -> Callable[[dict[str, Any]], np.ndarray]:
    """An R function of the real estimates, as `Fit.derived` takes it."""

    def derived(reals: dict[str, Any]) -> np.ndarray:
        answer = r_function({name: values.tolist() for name, values in reals.items()})
        if "error" in answer:
            raise MarkpyError(answer["error"])
        return _column(answer).to_numpy(float)

    return derived
