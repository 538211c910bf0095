"""Text files whose cells are separated by commas, tabs or the like."""

import csv
import io
import itertools
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd

from markpy.data.readers import grid
from markpy.data.readers.cells import clean
from markpy.data.readers.grid import Row
from markpy.data.readers.sheet import Sheet
from markpy.data.study import Origin
from markpy.errors import MarkpyError

_DELIMITERS = ("\t", ";", ",", "|", " ")
_LONG_FILE = 2_000  # lines


def has_header(text: str, keys: Collection[str]) -> bool:
    return any(grid.keyed_row(_sample(text, mark), keys) is not None for mark in _DELIMITERS)


def delimited_sheet(text: str, name: str, keys: Collection[str]) -> Sheet:
    """`keys` are column names that mark the header, if the table has any of them."""
    delimiter = max(_DELIMITERS, key=lambda mark: _fitness(_sample(text, mark), keys, mark))
    if (plain := _plain_sheet(text, name, keys, delimiter)) is not None:
        return plain
    reader = _reader(text, delimiter)
    rows: list[Row] = []
    lines = [1]
    try:
        for row in reader:
            rows.append(tuple(row))
            lines.append(reader.line_num + 1)
    except csv.Error as error:
        raise MarkpyError(
            f"Cannot read line {lines[-1]} of {name}: {error}. Look for a quote that is not closed."
        ) from None
    for at in np.flatnonzero(np.diff(lines) > 1):
        _refuse_swallowed_rows(rows[at], delimiter, f"line {lines[at]} of {name}")
    return grid.sheet_of_rows(rows, Origin(name, "line", np.array(lines[:-1])), keys, delimiter)


def _plain_sheet(text: str, name: str, keys: Collection[str], delimiter: str) -> Sheet | None:
    """The same sheet, several times faster, for a long file that has nothing irregular."""
    sample, n_lines = _sample(text, delimiter), text.count("\n") + (not text.endswith("\n"))
    if n_lines < _LONG_FILE or delimiter == " " or grid.keyed_row(sample, keys) != 0:
        return None
    header = sample[0]
    if not all(map(clean, header)) or text.count(delimiter) != n_lines * (len(header) - 1):
        return None
    verbatim: Any = {"na_filter": False, "skip_blank_lines": False, "skipinitialspace": True}
    verbatim |= {"sep": delimiter, "header": None, "dtype": object}
    try:
        table = pd.read_csv(io.BytesIO(text.encode()), **verbatim)
    except ValueError:
        return None
    if table.shape != (n_lines, len(header)):
        return None
    names = grid.column_names(header)
    origin = Origin(name, "line", np.arange(2, n_lines + 1))
    columns = [(column, table[at].to_numpy()[1:]) for at, column in enumerate(names)]
    sheet = Sheet.of(columns, origin, delimiter)
    # An empty row, or the header again, shows in every column.
    is_irregular = (
        sheet.has(column, {"", clean(cell)}.__contains__)
        for column, cell in zip(names, header, strict=True)
    )
    return None if all(rows.any() for rows in is_irregular) else sheet


def _reader(text: str, delimiter: str) -> Any:
    lines: Iterator[str] = io.StringIO(text)
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _sample(text: str, delimiter: str) -> list[Row]:
    try:
        return list(itertools.islice(_reader(text[:2_000_000], delimiter), grid.ROWS_SEARCHED))
    except csv.Error:
        return []


def _fitness(
    rows: list[Row], keys: Collection[str], delimiter: str
) -> tuple[bool, bool, bool, int]:
    """Ranks a delimiter, by these in turn: it shows a known header; the rows are as wide as the
    header; it is no space, which any sentence has; and the number of columns that it gives.
    """
    header = grid.header_row(rows, keys)
    if header is None:
        return False, False, False, 0
    width = len(rows[header])
    body = [len(row) for row in rows[header + 1 :] if not grid.is_empty(row)]
    agrees = sum(abs(size - width) <= 1 and size > 1 for size in body) > len(body) / 2
    keyed = grid.keyed_row(rows, keys) is not None or grid.is_history(rows[header])
    return keyed, agrees and width > 1 and (delimiter != " " or keyed), delimiter != " ", width


def _refuse_swallowed_rows(row: Row, delimiter: str, place: str) -> None:
    """A stray quote makes one cell of all the rows up to the next quote."""
    for cell in row:
        if any(line.count(delimiter) >= max(len(row) - 1, 1) for line in cell.split("\n")[1:]):
            raise MarkpyError(
                f"A quote on {place} is not closed, so the rows below it would be read as part of "
                "one cell. Close or remove it."
            )
