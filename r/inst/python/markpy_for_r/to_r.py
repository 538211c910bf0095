"""Packs results for R/from-python.R to unpack. from_r.py says why reticulate does not do it."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import markpy
from markpy_for_r import keeping
from markpy_for_r.from_r import Packed

_FACTS_OF_A_FIT = ("n_params", "n_effective", "aic", "aicc", "qaicc", "bic", "deviance")


@dataclass(frozen=True)
class Handle:
    """Holds an object that stays in Python, so that reticulate does not try to convert it."""

    value: Any


def to_r(value: Any) -> Packed:
    if value is None:
        return {"kind": "null"}
    if isinstance(value, bytes):
        return {"kind": "bytes", "bytes": bytearray(value)}
    if isinstance(value, pd.DataFrame):
        return _frame(value)
    if isinstance(value, pd.Series):
        return _column(value) | {"names": [str(name) for name in value.index]}
    if isinstance(value, np.ndarray) and value.ndim == 2:
        return _frame(pd.DataFrame(value))
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        value = dict(zip(value._fields, value, strict=True))
    if isinstance(value, Mapping):
        items = [to_r(item) for item in value.values()]
        return {"kind": "list", "items": items, "names": [str(name) for name in value]}
    if pd.api.types.is_scalar(value):
        return _column(pd.Series([value]))
    if isinstance(value, list | tuple | np.ndarray):
        if all(map(pd.api.types.is_scalar, value)):
            return _column(pd.Series(value))
        return {"kind": "list", "items": [to_r(item) for item in value]}
    return _object(value)


def _object(value: Any) -> Packed:
    r_class, facts = _described(value)
    return {
        "kind": "object",
        "class": r_class,
        "handle": Handle(value),
        "facts": to_r(facts),
        "saved": to_r(keeping.saved(value)),
    }


def _described(value: Any) -> tuple[str, dict[str, Any]]:
    """Its class in R, and what R reaches there with $."""
    if isinstance(value, markpy.Encounters):
        return "markpy_data", {"n_animals": value.n_animals, "n_occasions": value.n_occasions}
    if isinstance(value, markpy.ModelTable):
        names = value.to_frame()["model"].tolist()
        return "markpy_table", {"models": names, "criterion": value.criterion, "c_hat": value.c_hat}
    if hasattr(value, "llf"):  # a fit with nonparametric baselines is no Fit, and has no AIC
        facts = {"formula": value.model.formula, "family": type(value.model).__name__}
        counted = _FACTS_OF_A_FIT if isinstance(value, markpy.Fit) else ()
        facts |= {name: getattr(value, name) for name in ("converged", "c_hat", *counted)}
        return "markpy_fit", facts
    if hasattr(value, "readings"):
        return "markpy_tests", {"c_hat": value.c_hat, "increments": value.increments}
    return "markpy_other", {}


def _frame(frame: pd.DataFrame) -> Packed:
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    has_row_names = not pd.api.types.is_integer_dtype(frame.index)
    return {
        "kind": "frame",
        "names": [str(name) for name in frame.columns],
        "columns": [_column(column) for _, column in frame.items()],
        "n_rows": len(frame),
        "row_names": [str(name) for name in frame.index] if has_row_names else [],
    }


def _column(values: pd.Series) -> Packed:
    if isinstance(values.dtype, pd.CategoricalDtype):
        levels = [_label(level) for level in values.cat.categories]
        codes = (values.cat.codes.astype(float) + 1).where(values.notna())
        return _numbers("factor", codes) | {"levels": levels, "ordered": bool(values.cat.ordered)}
    match pd.api.types.infer_dtype(values.dropna()):
        case "boolean":
            return _numbers("logical", values)
        case "integer" if not (values.dropna().abs() >= 2**31).any():
            return _numbers("integer", values)
        case "integer" | "floating" | "mixed-integer-float":
            return _numbers("double", values)
        case "datetime64" | "datetime" | "date":
            return _times(pd.to_datetime(values).dt.tz_localize(None))
    is_missing = bytearray(values.isna().to_numpy().tobytes())
    return {"kind": "text", "texts": [_label(value) for value in values], "is_missing": is_missing}


def _times(times: pd.Series) -> Packed:
    days = (times - pd.Timestamp("1970-01-01")) / pd.Timedelta(days=1)
    if (days.dropna() % 1 == 0).all():
        return _numbers("date", days)
    return _numbers("time", (times - pd.Timestamp("1970-01-01")) / pd.Timedelta(seconds=1))


def _numbers(kind: str, values: pd.Series) -> Packed:
    doubles = values.astype("Float64").to_numpy(float, na_value=np.nan)
    return {"kind": kind, "numbers": bytearray(doubles.tobytes())}


def _label(value: object) -> str:
    """As R prints it: TRUE, and 1983 rather than 1983.0."""
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        return f"{float(value):.15g}"
    return str(value)
