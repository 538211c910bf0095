"""Excel's .xlsx files."""

import io
import warnings
import zipfile
from collections.abc import Collection

import numpy as np

from markpy import limits
from markpy.data.readers import grid
from markpy.data.readers.grid import Row
from markpy.data.readers.sheet import Sheet
from markpy.data.study import Origin
from markpy.errors import MarkpyError, listing, optional_import


def workbook_sheet(content: bytes, name: str, keys: Collection[str], wanted: str | None) -> Sheet:
    tabs = _worksheets(content, name)
    if wanted is not None and wanted not in list(tabs):
        raise MarkpyError(f"{name} has no sheet '{wanted}'. Its sheets are {listing(tabs)}.")
    filled = [tab for tab, rows in tabs.items() if not all(map(grid.is_empty, rows))]
    keyed = [
        tab for tab in filled if grid.keyed_row(tabs[tab][: grid.ROWS_SEARCHED], keys) is not None
    ]
    candidates = [wanted] if wanted is not None else keyed or filled or list(tabs)[:1]
    if len(candidates) != 1:
        raise MarkpyError(f"{name} has the sheets {listing(candidates)}. Choose one with sheet=.")
    rows = tabs[candidates[0]]
    sheet = grid.sheet_of_rows(rows, Origin(name, "row", np.arange(1, len(rows) + 1)), keys, None)
    if len(filled) > 1:
        sheet.notes.append(f"The sheet '{candidates[0]}' was read.")
    return sheet


def _worksheets(content: bytes, name: str) -> dict[str, list[Row]]:
    openpyxl = optional_import("openpyxl", "Reading a workbook")
    try:
        size = sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(content)).infolist())
        limits.within(size, limits.FILE_BYTES, f"bytes packed in {name}", "Save it as CSV.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, which are not read
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            for tab in book.worksheets:
                tab.reset_dimensions()  # some programs record them wrongly
            return {tab.title: list(tab.iter_rows(values_only=True)) for tab in book.worksheets}
    except MarkpyError:
        raise
    except Exception as error:  # a damaged workbook can raise nearly anything
        raise MarkpyError(f"Cannot read {name} as a workbook ({error}). Save it as CSV.") from None
