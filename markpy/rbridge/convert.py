"""Python's values as R's, and back. Everything crosses as data."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from markpy.data.encounters import Encounters
from markpy.data.readers import r_data
from markpy.data.text import FilePath, read_bytes
from markpy.errors import MarkpyError
from markpy.language.levels import label
from markpy.rbridge.session import plain_objects, robjects
from markpy.results.fit import Fit
from markpy.selection.table import ModelTable


def read_frame(path: FilePath, name: str | None = None) -> pd.DataFrame:
    """A data frame from an .rds or .rda file. `name` picks one of several. It needs no R."""
    return r_data.data_frame(read_bytes(path), str(path), name)


@plain_objects()
def to_r(value: Any, name: str | None = None) -> Any:
    """A DataFrame, Encounters or a table as an R data frame, or a fit as a list.

    With `name`, it is also assigned to that variable in R's global environment.
    """
    if not isinstance(value, pd.DataFrame | Encounters | ModelTable | Fit):
        raise MarkpyError(f"to_r takes a DataFrame, data, a fit or a table, not {type(value)}.")
    converted = as_r(value)
    if name is not None:
        robjects().globalenv[name] = converted
    return converted


@plain_objects()
def from_r(frame: Any) -> pd.DataFrame:
    """An R data frame, or the one of this name in R's global environment."""
    r = robjects().r
    if isinstance(frame, pd.DataFrame):  # rpy2's pandas converter has done it
        return frame
    if isinstance(frame, str):
        if not r["exists"](frame, envir=robjects().globalenv)[0]:
            raise MarkpyError(f"R has no variable called '{frame}'.")
        frame = r["get"](frame, envir=robjects().globalenv)
    if not isinstance(frame, robjects().DataFrame):
        raise MarkpyError("from_r takes an R data frame. Convert it with as.data.frame first.")
    names = list(frame.names)
    columns = pd.DataFrame({at: _column(name, frame[at]) for at, name in enumerate(names)})
    return columns.set_axis(names, axis="columns")  # a dict by name would hide a repeated one


def as_r(value: Any) -> Any:
    """As `to_r`, but it takes arrays and mappings too."""
    ro = robjects()
    if isinstance(value, Encounters | ModelTable):
        value = value.to_frame()
    if isinstance(value, Fit):
        value = _as_list(value)
    if value is None:
        return ro.NULL
    if isinstance(value, pd.DataFrame):
        columns = ro.ListVector([(str(name), _vector(column)) for name, column in value.items()])
        return ro.r["list2DF"](columns if value.shape[1] else ro.r["list"](), nrow=len(value))
    if isinstance(value, Mapping):
        return ro.ListVector({name: as_r(item) for name, item in value.items()})
    if isinstance(value, pd.Series):
        return ro.r["setNames"](_vector(value), ro.StrVector(list(map(str, value.index))))
    array = np.atleast_1d(value)
    vector = _vector(pd.Series(array.ravel("F")))
    return ro.r["array"](vector, ro.IntVector(array.shape)) if array.ndim > 1 else vector


def _as_list(fit: Fit) -> dict[str, Any]:
    return {
        "family": fit.fitted.model.family,
        "formula": fit.fitted.model.formula,
        "coefficients": fit.params,
        "se": fit.bse,
        "vcov": fit.cov_params().to_numpy(),
        "real": fit.real(),
        "neg2lnl": -2 * fit.llf,
        "npar": fit.n_params,
        "n": fit.n_effective,
        "AICc": fit.aicc,
        "converged": fit.converged,
    }


def _vector(column: pd.Series) -> Any:
    ro, missing = robjects(), column.isna().to_numpy()
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = ro.StrVector([label(level) for level in column.cat.categories])
        codes = _vector(pd.Series(column.cat.codes + 1).astype("Int32").mask(missing))
        kind = ro.StrVector(["ordered", "factor"] if column.cat.ordered else ["factor"])
        return ro.r["structure"](codes, levels=levels, **{"class": kind})
    if column.dtype.kind == "M":
        column = column.astype(str)
    column = column.infer_objects()
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind in ("floating", "mixed-integer-float", "integer", "boolean"):
        numbers = np.ascontiguousarray(column.to_numpy(float, na_value=np.nan))
        vector = ro.FloatVector(ro.rinterface.FloatSexpVector.from_memoryview(numbers.data))
        if missing.any():
            vector = ro.r["replace"](vector, ro.r["is.na"](vector), ro.NA_Real)
        if kind == "integer" and np.abs(numbers[~missing]).max(initial=0) < 2**31:
            return ro.r["as.integer"](vector)
        return ro.r["as.logical"](vector) if kind == "boolean" else vector
    texts = ro.StrVector([label(item) for item in column])
    return ro.r["is.na<-"](texts, ro.IntVector(np.flatnonzero(missing) + 1))


def _column(name: str, vector: Any) -> Any:
    r = robjects().r
    if not r["is.atomic"](vector)[0] or r["NCOL"](vector)[0] > 1:
        raise MarkpyError(f"The column '{name}' holds a list or a matrix. Split or remove it in R.")
    if "integer64" in vector.rclass:  # data.table's long tags: integers' bits, kept in doubles
        integers = np.array(r["unclass"](vector).memoryview()).view(np.int64)
        return pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min)
    missing = np.array(r["is.na"](vector), bool).ravel()
    if r["is.factor"](vector)[0]:
        codes = np.where(missing, -1, np.array(r["as.integer"](vector)) - 1)
        return pd.Categorical.from_codes(codes, list(vector.levels), "ordered" in vector.rclass)
    if r["is.logical"](vector)[0]:
        truths = pd.Series(np.array(vector) == 1, dtype="boolean" if missing.any() else bool)
        return truths.mask(missing)
    if r["is.numeric"](vector)[0]:
        whole = r["is.integer"](vector)[0] and not missing.any()
        return np.array(r["as.numeric"](vector)).astype(int if whole else float)
    return pd.Series(list(r["as.character"](vector)), dtype=object).mask(missing)
