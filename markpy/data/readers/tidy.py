"""The step `tidy`: mends a table's cells and adds to its columns, before any row is chosen."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from markpy.arrays import distinct_rows
from markpy.data.readers.cells import clean, is_blank
from markpy.data.readers.numbers import could_be_thousands
from markpy.data.readers.options import Options, as_list, as_names
from markpy.data.readers.sheet import Sheet
from markpy.data.readers.side_tables import side_table
from markpy.errors import MarkpyError, listing
from markpy.language.levels import as_number, sort_levels

_TOTAL = re.compile(r"(grand |sub)?(totals?|sum)\b.{0,20}|all|\(all\)", re.I)
_MOST_ROWS_OF_A_PIVOT = 200_000
_ABSENT = " not among the animals"  # a column, which no file's can be called


def without_totals(sheet: Sheet) -> Sheet:
    """A pivot table has a row of its columns' sums, at the bottom or the top."""
    if not 2 < len(sheet) < _MOST_ROWS_OF_A_PIVOT:
        return sheet
    for row in (len(sheet) - 1, 0):
        if _holds_totals(sheet, row):
            sheet.report(f"The totals on {sheet.origin.describe(row)} were left out.")
            return sheet.take(np.arange(len(sheet)) != row)
    return sheet


def _holds_totals(sheet: Sheet, row: int) -> bool:
    """Whether several of its cells are their columns' sums. A word such as Total counts as one."""
    cell_of = {
        n: clean(np.asarray(cells.take([row]), object)[0]) for n, cells in sheet.columns.items()
    }
    is_named = any(map(_TOTAL.fullmatch, cell_of.values()))
    candidates = [name for name, cell in cell_of.items() if (as_number(cell) or 0) > 1]
    least = 2 if is_named else 3
    if len(candidates) < least or (not is_named and len(sheet) < 10):
        return False
    n_sums = 0
    for name in candidates[:50]:
        rows, texts = sheet.text(name)
        numbers = np.array([as_number(text) or 0 for text in texts])[rows]
        n_sums += numbers.sum() == 2 * numbers[row]
    return bool(n_sums >= least)


def with_joined_parts(sheet: Sheet, options: Options) -> Options:
    """A tag or a date that takes several columns gets one, which the options then name."""
    if not isinstance(options.id, str | None):
        options = replace(options, id=_joined_tag(sheet, as_names("id", options.id)))
    if not isinstance(options.time, str | None):
        options = replace(options, time=_joined_date(sheet, as_names("time", options.time)))
    return options


def add_animals(sheet: Sheet, options: Options, tag_parts: list[str]) -> None:
    """`require_animals` must follow, once the rows have been chosen."""
    tag = sheet.require(options.id or "id", "animals= needs the tags. id")
    other = side_table(options.animals, "animals", tag_parts, options)
    rows, tags = other.text(_joined_tag(other, tag_parts))
    tag_of_capture, tags_caught = sheet.text(tag)
    is_used = pd.Index(tags).isin(tags_caught) & [not is_blank(text) for text in tags]
    is_again = pd.Index(rows).duplicated() & is_used[rows]
    other.refuse(is_again, tag if len(tag_parts) > 1 else tag_parts[0], "It is listed twice.")
    row_of = np.full(len(tags) + 1, -1)  # the extra one is for a tag that is not listed
    row_of[rows] = np.arange(len(rows))
    row = row_of[pd.Index(tags).get_indexer(tags_caught)][tag_of_capture]
    for name in other.others([tag, *tag_parts]):
        if sheet.find(name):
            raise MarkpyError(f"'{name}' is both in animals= and in the captures. Keep it in one.")
        cells = other.columns[name]
        joined = pd.api.extensions.take(getattr(cells, "array", cells), row, allow_fill=True)
        sheet.put(name, pd.Series(joined))
    sheet.put(_ABSENT, pd.Series((row < 0) & ~sheet.has(tag, is_blank)))
    if n_unused := int((~is_used).sum()):
        sheet.notes.append(f"{n_unused:,} of those in animals= have no capture, and are not used.")


def require_animals(sheet: Sheet, options: Options) -> None:
    is_absent = sheet.columns.pop(_ABSENT).to_numpy()
    sheet.refuse(is_absent, options.id or "id", "It is not in animals=. Add it there.")


def blank_out(sheet: Sheet, missing: Any, roles: Collection[str | None]) -> None:
    """A plain list of codes is for every column but the `roles`."""
    codes = dict.fromkeys(sheet.others(roles), missing)
    if isinstance(missing, Mapping):
        codes = {
            sheet.require(name, "missing"): column_codes for name, column_codes in missing.items()
        }
    for name, column_codes in codes.items():
        words = {clean(code) for code in as_list("missing", column_codes)}
        numbers = [number for word in words if (number := as_number(word)) is not None]
        rows, texts = sheet.text(name)
        is_code = np.isin(texts, list(words)) | np.isin(_numbers_spelt(sheet, name), numbers)
        if count := int((is_code & (texts != ""))[rows].sum()):
            sheet.notes.append(f"{count:,} cells of {name} are blank, by missing=.")
        if "" in words and "NA" in texts and "NA" not in words:  # then the list is complete
            levels = pd.Index(sort_levels(texts[~is_code]), dtype=object)
            sheet.put(
                name, pd.Series(pd.Categorical.from_codes(levels.get_indexer(texts)[rows], levels))
            )
        elif count:
            sheet.put(name, pd.Series(sheet.columns[name]).mask(is_code[rows]))


def _numbers_spelt(sheet: Sheet, name: str) -> np.ndarray:
    """The number of each of a column's distinct texts, or NaN."""
    texts = sheet.text(name)[1]
    spelt = (text.replace(",", ".").replace("\u2212", "-") for text in texts)
    numbers = np.array([as_number(text) for text in spelt], float)
    if could_be_thousands(texts, ",") or could_be_thousands(texts, "."):
        mark, ambiguous = sheet.decimal_mark(name)
        if not ambiguous:
            has_thousands = np.array([{".": ",", ",": "."}[mark] in text for text in texts])
            parsed = sheet.parsed(name, texts[has_thousands], mark)
            numbers[has_thousands] = np.where(np.isnan(parsed), numbers[has_thousands], parsed)
    return numbers


def _joined_tag(sheet: Sheet, parts: list[str]) -> str:
    if not parts:
        raise MarkpyError("id must name a column, or list several.")
    if len(parts) == 1:
        return sheet.require(parts[0], "id")
    kinds, cells = _combinations(sheet, parts, "id")
    tags = ["" if any(map(is_blank, each)) else "/".join(each) for each in cells]
    sheet.put("_".join(parts), np.array(tags, object)[kinds])
    return "_".join(parts)


def _joined_date(sheet: Sheet, parts: list[str]) -> str:
    """From a year, a month and perhaps a day; or from a date and a clock time."""
    if not 0 < len(parts) <= 3:
        raise MarkpyError("time may list a year, a month and a day, or a date and a clock time.")
    if len(parts) == 1:
        return sheet.require(parts[0], "time")
    kinds, cells = _combinations(sheet, parts, "time")
    stamps = np.array([_stamp(*each) for each in cells], object)[kinds]
    advice = (
        f"{listing(parts)} must be a four-digit year, a month and a day, in that order; or a date "
        "and a clock time."
    )
    sheet.refuse(stamps == "?", parts[0], advice)
    if len(parts) == 2 and parts[1].casefold() == "time":
        del sheet.columns[parts[1]]  # its name is a built-in variable's
    sheet.put("_".join(parts), stamps)
    return "_".join(parts)


def _stamp(first: str, second: str, day: str | None = None) -> str:
    """The parts as one date. It is empty if a part is blank, and ? if they make no date."""
    if is_blank(first) or is_blank(second) or (day is not None and is_blank(day)):
        return ""
    if re.fullmatch(r"\d{4}", first):
        day = day or "1"
        return f"{first}-{second:0>2}-{day:0>2}" if second.isdigit() else f"{day} {second} {first}"
    if day is not None or (first.isdigit() and len(first) < 8):
        return "?"
    if re.fullmatch(r"\d{1,4}", second):
        second = f"{second.zfill(4)[:2]}:{second.zfill(4)[2:]}"
    return f"{first} {second}"


def _combinations(sheet: Sheet, parts: list[str], option: str) -> tuple[np.ndarray, list[Any]]:
    """Each row's kind, and the cells of each kind."""
    columns = [sheet.text(sheet.require(part, option)) for part in parts]
    examples, kinds = distinct_rows([rows for rows, _ in columns], len(sheet))
    return kinds, list(zip(*(texts[rows[examples]] for rows, texts in columns), strict=True))
