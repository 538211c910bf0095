"""Finds the header and the records among the rows of a text file or a workbook."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from markpy import limits
from markpy.data.readers.cells import clean, is_blank
from markpy.data.readers.sheet import Sheet
from markpy.data.study import Origin
from markpy.errors import MarkpyError
from markpy.language.levels import as_number

ROWS_SEARCHED = 60  # for the header
Row = Sequence[Any]


def keyed_row(rows: Sequence[Row], keys: Collection[str]) -> int | None:
    """The fullest of the rows that name a key, since a title may happen to hold one."""
    wanted = {key.casefold() for key in keys}
    spelt = ({clean(cell).lstrip("# ").casefold() for cell in row} for row in rows)
    keyed = [at for at, cells in enumerate(spelt) if not cells.isdisjoint(wanted)]
    return max(keyed, key=lambda at: _n_filled(rows[at]), default=None)


def header_row(rows: Sequence[Row], keys: Collection[str]) -> int | None:
    """The row that names a key; else the first that is about as full as most rows are."""
    keyed = keyed_row(rows, keys)
    counts = [_n_filled(row) for row in rows]
    if keyed is not None or not any(counts):
        return keyed
    usual = Counter(filter(None, counts)).most_common(1)[0][0]
    return next(at for at, count in enumerate(counts) if count >= min(usual, max(usual - 1, 2)))


def column_names(header: Row) -> list[str]:
    first, *others = map(clean, header)
    return [first.lstrip("# ") or first, *others]


def is_history(row: Row) -> bool:
    """A history, where a header was expected. Headings such as 1, 2, 3 are all different."""
    cells = [clean(cell) for cell in row]
    is_repeated = len(set(cells)) < len(cells) or cells == ["1", "0"]
    return is_repeated and all(len(cell) == 1 and cell in "0123456789." for cell in cells)


def _headerless(rows: list[Row], origin: Origin, delimiter: str | None) -> Sheet:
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
    beside = sum(not is_empty(row[width:]) for row in rows[at:])
    if (
        not beside
        or beside > max(3, len(rows) / 4)
        or any(_n_filled(row[width : width + 1]) for row in rows[at:])
    ):
        return rows
    notes.append(f"{beside} notes beside the table were skipped.")
    return [row[:width] for row in rows]


def _n_filled(row: Row) -> int:
    return sum(bool(clean(cell)) for cell in row)


def is_empty(row: Row) -> bool:
    return not any(map(clean, row))


def sheet_of_rows(
    rows: list[Row], origin: Origin, keys: Collection[str], delimiter: str | None
) -> Sheet:
    """Without any title, empty rows or repeats of the header. A workbook has no `delimiter`."""
    header_at = header_row(rows[:ROWS_SEARCHED], keys)
    if header_at is None:
        raise MarkpyError(f"{origin.source} is empty. It needs a header and a row per record.")
    if is_history(rows[header_at]):
        kept = [number for number in range(header_at, len(rows)) if not is_empty(rows[number])]
        return _headerless(
            [rows[number] for number in kept], origin.take(np.array(kept)), delimiter
        )
    notes: list[str] = []
    rows = _without_side_notes(rows, header_at, notes) if delimiter is None else rows
    names = column_names(rows[header_at])
    limits.within(len(names), limits.TABLE_COLUMNS, "columns", "Check the file's delimiter.")
    header = tuple(rows[header_at])
    for above in range(header_at):
        if _n_filled(rows[above]) == _n_filled(header) and any(map(_is_number, rows[above])):
            raise MarkpyError(
                f"{origin.describe(above)} looks like data, but lies above the header. Move the "
                "header to the top."
            )
    if not all(map(is_empty, rows[:header_at])):
        notes.append(
            f"The text above the header ({origin.unit} {origin.labels[header_at]}) was skipped."
        )
    below = (
        (n, row)
        for n, row in enumerate(rows[header_at + 1 :], header_at + 1)
        if row and row != header
    )
    kept = [number for number, row in below if clean(row[0]) or not is_empty(row)]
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
        if not is_empty(row[width:]) or (delimiter is not None and len(row) < named):
            raise MarkpyError(
                f"{origin.describe(number)} has {len(row)} cells, but the header has {width}. "
                "Give each row a cell per column, quote any cell that holds the delimiter, and "
                "remove notes below the table."
            )
        body[number] = (*row[:width], *[""] * (width - len(row)))
