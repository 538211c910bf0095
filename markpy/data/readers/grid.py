"""Finds the header and the rows of a delimited text file or a workbook."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from markpy import limits
from markpy.data.readers.sheet import Sheet, clean, is_blank
from markpy.data.study import Origin
from markpy.errors import MarkpyError, listing, optional_import
from markpy.language.levels import as_number

_DELIMITERS = ("\t", ";", ",", "|", " ")
_ROWS_SEARCHED, _LONG_FILE = 60, 2_000
Row = Sequence[Any]


def has_header(text: str, keys: Collection[str]) -> bool:
    return any(_keyed_row(_sample(text, mark), keys) is not None for mark in _DELIMITERS)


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
    return _sheet(rows, Origin(name, "line", np.array(lines[:-1])), keys, delimiter)


def _plain_sheet(text: str, name: str, keys: Collection[str], delimiter: str) -> Sheet | None:
    """The same sheet, several times faster, for a long file that has nothing irregular."""
    sample, n_lines = _sample(text, delimiter), text.count("\n") + (not text.endswith("\n"))
    if n_lines < _LONG_FILE or delimiter == " " or _keyed_row(sample, keys) != 0:
        return None
    header = sample[0]
    if not all(map(clean, header)) or text.count(delimiter) != n_lines * (len(header) - 1):
        return None
    exactly: Any = {"na_filter": False, "skip_blank_lines": False, "skipinitialspace": True}
    exactly |= {"sep": delimiter, "header": None, "dtype": object}
    try:
        table = pd.read_csv(io.BytesIO(text.encode()), **exactly)
    except ValueError:
        return None
    if table.shape != (n_lines, len(header)):
        return None
    names = _names(header)
    origin = Origin(name, "line", np.arange(2, n_lines + 1))
    columns = [(each, table[at].to_numpy()[1:]) for at, each in enumerate(names)]
    sheet = Sheet.of(columns, origin, delimiter, [])
    # An empty row, or the header again, shows in every column.
    is_irregular = (
        sheet.has(each, {"", clean(cell)}.__contains__)
        for each, cell in zip(names, header, strict=True)
    )
    return None if all(rows.any() for rows in is_irregular) else sheet


def workbook_sheet(content: bytes, name: str, keys: Collection[str], wanted: str | None) -> Sheet:
    tabs = _worksheets(content, name)
    if wanted is not None and wanted not in list(tabs):
        raise MarkpyError(f"{name} has no sheet '{wanted}'. Its sheets are {listing(tabs)}.")
    filled = [tab for tab, rows in tabs.items() if not all(map(_is_empty, rows))]
    keyed = [tab for tab in filled if _keyed_row(tabs[tab][:_ROWS_SEARCHED], keys) is not None]
    found = [wanted] if wanted is not None else keyed or filled or list(tabs)[:1]
    if len(found) != 1:
        raise MarkpyError(f"{name} has the sheets {listing(found)}. Choose one with sheet=.")
    rows = tabs[found[0]]
    sheet = _sheet(rows, Origin(name, "row", np.arange(1, len(rows) + 1)), keys, None)
    if len(filled) > 1:
        sheet.notes.append(f"The sheet '{found[0]}' was read.")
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


def _reader(text: str, delimiter: str) -> Any:
    lines: Iterator[str] = io.StringIO(text)
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _sample(text: str, delimiter: str) -> list[Row]:
    try:
        return list(itertools.islice(_reader(text[:2_000_000], delimiter), _ROWS_SEARCHED))
    except csv.Error:
        return []


def _fitness(
    rows: list[Row], keys: Collection[str], delimiter: str
) -> tuple[bool, bool, bool, int]:
    """Whether there is a known header, the rows agree with it, and how many columns it gives."""
    header = _header_row(rows, keys)
    if header is None:
        return False, False, False, 0
    width = len(rows[header])
    body = [len(row) for row in rows[header + 1 :] if not _is_empty(row)]
    agrees = sum(abs(size - width) <= 1 and size > 1 for size in body) > len(body) / 2
    keyed = _keyed_row(rows, keys) is not None or _are_marks(rows[header])
    return keyed, agrees and width > 1 and (delimiter != " " or keyed), delimiter != " ", width


def _keyed_row(rows: Sequence[Row], keys: Collection[str]) -> int | None:
    """The fullest of the rows that name a key, since a title may happen to hold one."""
    wanted = {key.casefold() for key in keys}
    spelt = ({clean(cell).lstrip("# ").casefold() for cell in row} for row in rows)
    found = [at for at, cells in enumerate(spelt) if not cells.isdisjoint(wanted)]
    return max(found, key=lambda at: _filled(rows[at]), default=None)


def _header_row(rows: Sequence[Row], keys: Collection[str]) -> int | None:
    keyed = _keyed_row(rows, keys)
    counts = [_filled(row) for row in rows]
    if keyed is not None or not any(counts):
        return keyed
    usual = Counter(filter(None, counts)).most_common(1)[0][0]
    return next(at for at, count in enumerate(counts) if count >= min(usual, max(usual - 1, 2)))


def _names(header: Row) -> list[str]:
    first, *others = map(clean, header)
    return [first.lstrip("# ") or first, *others]


def _are_marks(row: Row) -> bool:
    """A history, where a header was expected. Headings such as 1, 2, 3 are all different."""
    cells = [clean(cell) for cell in row]
    is_repeated = len(set(cells)) < len(cells) or cells == ["1", "0"]
    return is_repeated and all(len(cell) == 1 and cell in "0123456789." for cell in cells)


def _matrix(rows: list[Row], origin: Origin, delimiter: str | None) -> Sheet:
    """A column per occasion, and nothing else."""
    names = [f"occasion{number}" for number in range(1, len(rows[0]) + 1)]
    _require_width(rows, names, origin, delimiter)
    note = f"{origin.source} has no header, so each column was read as an occasion."
    columns = [np.array(cells, object) for cells in zip(*rows, strict=True)]
    sheet = Sheet.of(list(zip(names, columns, strict=True)), origin, delimiter, [note])
    marks = {mark for name in names[:-1] for mark in sheet.text(name)[1]}
    is_count = sheet.has(names[-1], lambda text: text not in {*marks, "0", "1"})
    sheet.refuse(
        is_count, names[-1], "If that column counts animals, add a header that calls it freq."
    )
    return sheet


def _without_side_notes(rows: list[Row], at: int, notes: list[str]) -> list[Row]:
    """In a workbook, what lies beyond an empty column to the right of the header is no data."""
    width = max(number for number, cell in enumerate(rows[at], 1) if clean(cell))
    beside = sum(not _is_empty(row[width:]) for row in rows[at:])
    if (
        not beside
        or beside > max(3, len(rows) / 4)
        or any(_filled(row[width : width + 1]) for row in rows[at:])
    ):
        return rows
    notes.append(f"{beside} notes beside the table were skipped.")
    return [row[:width] for row in rows]


def _filled(row: Row) -> int:
    return sum(bool(clean(cell)) for cell in row)


def _is_empty(row: Row) -> bool:
    return not any(map(clean, row))


def _refuse_swallowed_rows(row: Row, delimiter: str, place: str) -> None:
    """A stray quote makes one cell of all the rows up to the next quote."""
    for cell in row:
        if any(line.count(delimiter) >= max(len(row) - 1, 1) for line in cell.split("\n")[1:]):
            raise MarkpyError(
                f"A quote on {place} is not closed, so the rows below it would be read as part of "
                "one cell. Close or remove it."
            )


def _sheet(rows: list[Row], origin: Origin, keys: Collection[str], delimiter: str | None) -> Sheet:
    at = _header_row(rows[:_ROWS_SEARCHED], keys)
    if at is None:
        raise MarkpyError(f"{origin.source} is empty. It needs a header and a row per record.")
    if _are_marks(rows[at]):
        kept = [number for number in range(at, len(rows)) if not _is_empty(rows[number])]
        return _matrix([rows[number] for number in kept], origin.take(np.array(kept)), delimiter)
    notes: list[str] = []
    rows = _without_side_notes(rows, at, notes) if delimiter is None else rows
    names = _names(rows[at])
    limits.within(len(names), limits.TABLE_COLUMNS, "columns", "Check the file's delimiter.")
    header = tuple(rows[at])
    for above in range(at):
        if _filled(rows[above]) == _filled(header) and any(map(_is_number, rows[above])):
            raise MarkpyError(
                f"{origin.describe(above)} looks like data, but lies above the header. Move the "
                "header to the top."
            )
    if not all(map(_is_empty, rows[:at])):
        notes.append(f"The text above the header ({origin.unit} {origin.labels[at]}) was skipped.")
    below = ((n, row) for n, row in enumerate(rows[at + 1 :], at + 1) if row and row != header)
    kept = [number for number, row in below if clean(row[0]) or not _is_empty(row)]
    body, origin = [rows[number] for number in kept], origin.take(np.array(kept, int))
    if not body:
        raise MarkpyError(f"{origin.source} has a header but no rows. Add the records.")
    if delimiter in (" ", "\t") and _has_row_names(body, len(names)):
        names.insert(0, "")
    _require_width(body, names, origin, delimiter)
    columns = [np.array([row[at] for row in body], object) for at in range(len(names))]
    named = [
        (name or f"column{number}", column)
        for number, (name, column) in enumerate(zip(names, columns, strict=True), 1)
        if name or not all(is_blank(clean(cell)) for cell in column)
    ]
    return Sheet.of(named, origin, delimiter, notes)


def _is_number(cell: Any) -> bool:
    return as_number(clean(cell)) is not None


def _has_row_names(body: list[Row], width: int) -> bool:
    """R's write.table gives them no heading."""
    if any(len(row) != width + 1 or not clean(row[-1]) for row in body):
        return False
    return len({row[0] for row in body if re.fullmatch(r"[1-9]\d*", row[0])}) == len(body)


def _require_width(
    body: list[Row], names: list[str], origin: Origin, delimiter: str | None
) -> None:
    """Empty cells at a row's end may be left out or added; any other difference shifts columns."""
    width = len(names)
    named = max(at for at, name in enumerate(names, 1) if name)
    for number, row in enumerate(body):
        if len(row) == width:
            continue
        if not _is_empty(row[width:]) or (delimiter is not None and len(row) < named):
            raise MarkpyError(
                f"{origin.describe(number)} has {len(row)} cells, but the header has {width}. "
                "Give each row a cell per column, quote any cell that holds the delimiter, and "
                "remove notes below the table."
            )
        body[number] = (*row[:width], *[""] * (width - len(row)))
