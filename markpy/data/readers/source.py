"""Opens a path or a DataFrame as a table, by what it holds rather than by its extension."""

import os
from collections.abc import Collection
from typing import Any

import pandas as pd

from markpy.data.readers import delimited, r_data, workbook
from markpy.data.readers.options import Options
from markpy.data.readers.sheet import Sheet
from markpy.data.text import decode, read_bytes
from markpy.errors import MarkpyError


def open_source(source: Any, keys: Collection[str], options: Options) -> Sheet | str:
    """A table, or the text of a file that may still be one."""
    if isinstance(source, pd.DataFrame):
        options.refuse("encoding sheet", "a DataFrame")
        return Sheet.of_frame(source)
    if not isinstance(source, str | os.PathLike):
        raise MarkpyError(f"The data must be a path or a DataFrame, not {type(source).__name__}.")
    content, name = read_bytes(source), name_of(source)
    if content.startswith(b"PK\x03\x04"):
        return workbook.workbook_sheet(content, name, keys, options.sheet)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise MarkpyError(f"{name} is an old Excel file. Save it as .xlsx or CSV.")
    if name.lower().endswith((".rds", ".rda", ".rdata")):
        return Sheet.of_frame(r_data.data_frame(content, name, options.sheet), name)
    options.refuse("sheet", "a text file")
    return decode(content, name, options.encoding)


def name_of(source: Any) -> str:
    """Without its folders. Saved fits hold this name, and are passed on to other people."""
    return os.path.basename(source) if isinstance(source, str | os.PathLike) else ""


def as_table(opened: Sheet | str, name: str, keys: Collection[str], options: Options) -> Sheet:
    sheet = delimited.delimited_sheet(opened, name, keys) if isinstance(opened, str) else opened
    sheet.decimal = options.decimal
    return sheet


def open_table(source: Any, keys: Collection[str], options: Options) -> Sheet:
    return as_table(open_source(source, keys, options), name_of(source), keys, options)
