"""Arrays, tables and the package's own records as JSON values, and back. Nothing here runs code."""

import base64
import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from markpy.language.levels import label

_DTYPES = {"b": "|b1", "i": "<i8", "u": "<i8", "f": "<f8"}


def encode(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not np.isfinite(value):
        return {"float": str(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if dataclasses.is_dataclass(value):
        fields = {f.name: encode(getattr(value, f.name)) for f in dataclasses.fields(value)}
        return {"record": type(value).__name__, "fields": fields}
    if isinstance(value, pd.DataFrame):
        columns = [[name, encode(column)] for name, column in value.items()]
        return {"table": columns, "rows": len(value)}
    if isinstance(value, pd.Series) and isinstance(value.dtype, pd.CategoricalDtype):
        return {"levels": encode(value.cat.categories.tolist()), "codes": encode(value.cat.codes)}
    if isinstance(value, np.ndarray | pd.Series | pd.Index):
        array = np.asarray(value)
        if array.dtype.kind not in _DTYPES:
            return {"objects": encode(array.tolist())}
        dtype = "|i1" if array.dtype == np.int8 else _DTYPES[array.dtype.kind]
        text = base64.b64encode(array.astype(dtype).tobytes()).decode()
        return {"array": text, "dtype": dtype, "shape": array.shape}
    if isinstance(value, Mapping):
        return {"pairs": [[encode(key), encode(item)] for key, item in value.items()]}
    return [encode(item) for item in value] if isinstance(value, Iterable) else label(value)


def decode(value: Any, records: Iterable[type] = ()) -> Any:
    """Lists come back as tuples. Only the classes in `records` can be made."""

    def inner(item: Any) -> Any:
        return decode(item, records)

    if isinstance(value, list):
        return tuple(map(inner, value))
    if not isinstance(value, dict):
        return value
    if "record" in value:
        kind = {record.__name__: record for record in records}[value["record"]]
        return kind(**{name: inner(item) for name, item in value["fields"].items()})
    if "table" in value:
        columns = {name: inner(column) for name, column in value["table"]}
        return pd.DataFrame(columns, pd.RangeIndex(value["rows"]))
    if "levels" in value:
        return pd.Categorical.from_codes(inner(value["codes"]), list(inner(value["levels"])))
    if "array" in value:
        dtype = {name: name for name in (*_DTYPES.values(), "|i1")}[value["dtype"]]
        return np.frombuffer(base64.b64decode(value["array"]), dtype).reshape(value["shape"]).copy()
    if "objects" in value:
        return np.fromiter(inner(value["objects"]), object)
    if "float" in value:
        return float(value["float"])
    return {inner(key): inner(item) for key, item in value["pairs"]}
