"""A table's cells as text: what is padding, what is blank, and what is true or false."""

import datetime
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from markpy.language.levels import label

_BLANKS = {"", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "#N/A", "<NA>", ".", "NaT"}
# rpy2 and reticulate hand over R's integer NA as this number, which R itself cannot hold.
_R_MISSING = -(2**31)
_BLANKS |= {str(_R_MISSING), f"{_R_MISSING}.0", "NA_integer_", "NA_character_"}
TRUE = frozenset(["1", "true", "t", "yes", "y", "wahr", "vrai"])
FALSE = frozenset(["0", "false", "f", "no", "n", "falsch", "faux"])


def clean(cell: Any) -> str:
    """A cell as text, without the spaces and spreadsheet guards around it."""
    if isinstance(cell, str):
        text = cell.strip()
        if text.startswith('="') and text.endswith('"'):
            text = text[2:-1]
        return text if text.isascii() else unicodedata.normalize("NFC", text)
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return ""
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    return repr(float(cell)).removesuffix(".0") if isinstance(cell, float) else label(cell)


def is_blank(text: str) -> bool:
    return text in _BLANKS


def as_word(text: str) -> str:
    """For comparing flags, which a spreadsheet may have written as 1.0."""
    return text.casefold().removesuffix(".0")


def distinct_texts(cells: Any) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's position among the distinct cleaned texts, and those texts."""
    try:
        codes, distinct = pd.factorize(cells)
    except TypeError:  # such as lists
        codes, distinct = pd.factorize(np.array([*map(str, cells)], object))
    distinct, has_blank = np.asarray(distinct, object), bool((codes < 0).any())
    if not has_blank and pd.api.types.infer_dtype(distinct) == "string":
        joined = "".join(distinct.tolist())
        if joined.isascii() and joined.isprintable() and " " not in joined and '"' not in joined:
            return codes, distinct  # `clean` would change none, and is slow for a million tags
    # A blank's code is -1, so its text goes last.
    merged, texts = pd.factorize(np.array([*map(clean, distinct)] + [""] * has_blank, object))
    return merged[codes], texts


def without_r_missing(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_categories([c for c in column.cat.categories if c == _R_MISSING])
    if column.dtype.kind not in "if":
        return column  # `is_blank` sees to any other
    is_missing = column.to_numpy(float, na_value=np.nan) == _R_MISSING
    if not is_missing.any():
        return column
    return (column.astype("Int64") if column.dtype.kind == "i" else column).mask(is_missing)
