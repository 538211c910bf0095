"""The step `load`: from a path, a DataFrame or a list of them to one table."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from markpy.data.readers import delimited, headed, inp
from markpy.data.readers.numbers import could_be_thousands
from markpy.data.readers.options import Options, as_list
from markpy.data.readers.sheet import Sheet
from markpy.data.readers.source import as_table, name_of, open_source
from markpy.data.study import Origin
from markpy.errors import MarkpyError, listing, one_of


def load(source: Any, options: Options) -> tuple[Sheet, Options]:
    """With the options that describe the table, since some files hold their own."""
    if options.decimal is not None:
        one_of("decimal", options.decimal, (".", ","))
    if not isinstance(source, list | tuple):
        return _one_table(source, options)
    if not source:
        raise MarkpyError("The list of tables is empty.")
    tables = [_one_table(each, options) for each in source]
    if len({repr((each.groups, each.intervals, each.live_dead)) for _, each in tables}) > 1:
        raise MarkpyError("These files state different groups or intervals. Read them apart.")
    return _stacked([sheet for sheet, _ in tables]), tables[0][1]


def _one_table(source: Any, options: Options) -> tuple[Sheet, Options]:
    named = [name for key in ("ch", "id", "time") for name in as_list(key, getattr(options, key))]
    keys = ["ch", "freq", "id", "firstfound", "exit", *(n for n in named if isinstance(n, str))]
    opened, name = open_source(source, keys, options), name_of(source)
    if isinstance(opened, str):
        is_inp = name.lower().endswith(".inp") or inp.looks_like_inp(opened)
        if headed.looks_headed(opened):
            table = headed.read_headed(opened, name, options)
            if "group" in table.columns and options.groups is None:
                options = replace(options, groups=["group"])
            return table, options
        if is_inp and not delimited.has_header(inp.without_comments(opened, name), keys):
            return inp.read_inp(opened, name, options)
    options.refuse("covariates", "a table, whose other columns are all covariates")
    return as_table(opened, name, keys, options), options


def _stacked(sheets: list[Sheet]) -> Sheet:
    """Columns are matched by name, in any letter case."""
    names: dict[str, str] = {}
    places: list[str] = []
    for number, sheet in enumerate(sheets, 1):
        names |= {name.casefold(): names.get(name.casefold(), name) for name in sheet.columns}
        origin = sheet.origin
        source = f"table {number}" if origin.source == "the DataFrame" else origin.source
        places += [f"{origin.unit} {each} of {source}" for each in origin.labels.tolist()]
    if len({sheet.delimiter for sheet in sheets}) > 1:  # then they were saved in different ways
        for name in names.values():
            _refuse_mixed_decimals(sheets, name)
    notes, columns = [note for sheet in sheets for note in sheet.notes], []
    for name in names.values():
        by_table = [sheet.columns.get(sheet.find(name) or "") for sheet in sheets]
        pairs = zip(by_table, sheets, strict=True)
        parts = [pd.Series([None] * len(s) if cells is None else cells) for cells, s in pairs]
        are_alike = all(part.dtype == parts[0].dtype for part in parts)
        parts = parts if are_alike else [part.astype(object) for part in parts]
        columns.append((name, pd.concat(parts, ignore_index=True)))
    notes.append(f"{len(sheets)} tables were stacked.")
    if partial := [name for name in names.values() if not all(s.find(name) for s in sheets)]:
        notes.append(f"These columns are blank in the tables that lack them: {listing(partial)}.")
    origin = Origin("the stacked tables", "", np.array(places, object))
    stacked = Sheet.of(columns, origin, sheets[0].delimiter, notes)
    stacked.decimal, stacked.is_summary = sheets[0].decimal, sheets[0].is_summary
    return stacked


def _refuse_mixed_decimals(sheets: list[Sheet], name: str) -> None:
    """A stacked column has one decimal mark, and the other would make 1250 of a table's 1.250."""
    source_with: dict[str, str] = {}  # by decimal mark
    at_risk: list[str] = []
    for sheet in sheets:
        column = sheet.find(name)
        if column is None or sheet.columns[column].dtype.kind != "O":
            continue
        texts, (mark, ambiguous) = sheet.text(column)[1], sheet.decimal_mark(column)
        if not ambiguous and any(mark in text for text in texts):
            source_with[mark] = sheet.origin.source
            if cell := could_be_thousands(texts, ".") or could_be_thousands(texts, ","):
                at_risk.append(f"{cell} in {sheet.origin.source}")
    if at_risk and len(source_with) > 1:
        raise MarkpyError(
            f"{name} is {at_risk[0]}, which could be a decimal or thousands: {source_with['.']} "
            f"has decimal points there, and {source_with[',']} has commas. Save them alike."
        )
