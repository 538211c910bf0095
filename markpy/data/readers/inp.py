"""MARK's .inp files: a history, a frequency per group and any covariates, then a semicolon."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from markpy.data.readers import inp_tables
from markpy.data.readers.cells import clean
from markpy.data.readers.fates import NEST_COLUMNS
from markpy.data.readers.inp_text import RECORD, Record, statements_of, without_comments
from markpy.data.readers.options import Options, as_list, as_names
from markpy.data.readers.sheet import Sheet
from markpy.data.study import Origin
from markpy.errors import MarkpyError

_KEYWORD = re.compile(r"\s*(proc\s|glabel\s*\(|time\s+interval|strata\s*=|[a-z ]+group\s*=)", re.I)


def looks_like_inp(text: str) -> bool:
    start = text[:20_000].lstrip()
    return start.startswith("/*") or bool(RECORD.match(start) or _KEYWORD.match(start))


@dataclass
class _Header:
    """What MARK's own statements say about the records."""

    groups: int | None = None
    labels: dict[int, str] = field(default_factory=dict)
    intervals: list[str] | None = None
    kind: str = ""  # of the tables, each of which has a group's rows
    tables: dict[int, list[Record]] = field(default_factory=dict)
    current: list[Record] | None = None  # the table that records now go to


def read_inp(text: str, name: str, options: Options) -> tuple[Sheet, Options]:
    """The file as a table of histories, and the options that describe that table."""
    header = _Header()
    records = _records(without_comments(text, name), name, header)
    notes: list[str] = []
    if header.tables:
        if records:
            raise MarkpyError(f"Line {records[0][0]} of {name} comes before any group's heading.")
        records = _records_of_tables(header, name)
        options = options if header.kind == inp_tables.NESTS else replace(options, live_dead=True)
    if not records:
        raise MarkpyError(f"{name} has no records. Each is a history, a frequency and a semicolon.")
    records = records if header.tables else _mend_semicolons(records, text, name, notes)
    width = len(records[0][1]) - 1
    factors, covariates = _layout(records, width, header, name, options)
    cells = np.array([words for _, words in records], object)
    origin = Origin(name, "line", np.array([line for line, _ in records]))
    n_groups = width - len(covariates)
    names = [f"frequency {number + 1}" for number in range(n_groups)]
    counts = Sheet.of(list(zip(names, cells.T[1:], strict=False)), origin)
    counts.decimal = options.decimal
    freq = np.ones((len(cells), 1))
    if width:
        freq = np.column_stack([counts.numbers(column) for column in names])
    # A record of no animals is kept once; an empty group's zero beside others says nothing.
    stands_for_none = ~freq.any(axis=1, keepdims=True) & (np.arange(freq.shape[1]) == 0)
    row, group = np.nonzero((freq != 0) | stands_for_none)
    columns: list[tuple[str, Any]] = [("ch", cells[row, 0]), ("freq", pd.Series(freq[row, group]))]
    if header.kind == inp_tables.NESTS:
        days = np.array([joined.split() for joined in cells[row, 0]], object)
        columns[:1] = zip(NEST_COLUMNS, days.T, strict=True)
    combinations = list(itertools.product(*factors.values()))
    for at, (factor, levels) in enumerate(factors.items()):
        values = np.array([combination[at] for combination in combinations], object)[group]
        columns.append((factor, pd.Series(values if _all_text(levels) else values.tolist())))
    columns += [(c, cells[row, 1 + n_groups + at]) for at, c in enumerate(covariates)]
    if options.intervals is None and header.intervals:
        options = replace(options, intervals=header.intervals)
    sheet = Sheet.of(columns, origin.take(row), notes=notes)
    sheet.decimal, sheet.is_summary = options.decimal, header.kind == inp_tables.KNOWN_FATES
    return sheet, replace(options, groups=list(factors), covariates=None)


def _records_of_tables(header: _Header, name: str) -> list[Record]:
    """With a frequency column per table. The header is made to describe those columns."""
    groups = sorted(header.tables)  # some may have a label but no table
    header.groups = len(groups)
    header.labels = {
        column: header.labels[group]
        for column, group in enumerate(groups, 1)
        if group in header.labels
    }
    return inp_tables.AS_RECORDS[header.kind]([header.tables[group] for group in groups], name)


def _all_text(levels: list[Any]) -> bool:
    return all(isinstance(level, str) for level in levels)


def _records(text: str, name: str, header: _Header) -> list[Record]:
    """Those outside any table. MARK's own statements, and the tables, go into `header`."""
    records: list[Record] = []
    for start, statement in statements_of(text):
        words = statement.split()
        if words[0][0].isdigit() or not _KEYWORD.match(statement):
            (records if header.current is None else header.current).append((start, words))
        elif not _note_statement(" ".join(words), f"line {start} of {name}", header):
            break
    return records


def _note_statement(statement: str, place: str, header: _Header) -> bool:
    """False once the data have ended and the models begin."""
    lowered = statement.lower()
    if lowered.startswith(("proc estimate", "proc stop")):
        return False
    if match := re.fullmatch(r"glabel ?\( ?(\d{1,6}) ?\) ?= ?(.+)", statement, re.I):
        header.labels[int(match[1])] = match[2]
    elif lowered.startswith("proc chmatrix"):
        match = re.search(r"groups ?= ?(\d{1,6})\b", lowered)
        header.groups = int(match[1]) if match else None
    elif lowered.startswith("time interval"):
        header.intervals = statement.replace("=", " ").split()[2:]
    elif kind := next(filter(lowered.startswith, inp_tables.AS_RECORDS), None):
        match = re.search(r"group ?= ?(\d{1,6})\b", lowered)
        group = int(match[1]) if match else len(header.tables) + 1
        if header.kind not in ("", kind) or group in header.tables:
            raise MarkpyError(
                f"{place} starts {kind} data again, or after another kind. Correct it."
            )
        header.kind, header.current = kind, header.tables.setdefault(group, [])
    elif not lowered.startswith(("proc title", "strata")):
        raise MarkpyError(
            f"{place} starts {lowered.partition('group')[0].strip()} data, which markpy does not "
            "read. It reads histories, recovery matrices, known fates and nests. Occupancy, "
            "spatial and mark-resight models are out of its scope; analyse those in MARK."
        )
    return True


def _mend_semicolons(records: list[Record], text: str, name: str, notes: list[str]) -> list[Record]:
    """Splits records that a missing semicolon joined, where the widths leave no doubt."""
    length = len(records[0][1][0])  # of a history
    usual = Counter(len(words) for _, words in records)
    width = min(usual, key=lambda size: (-usual[size], size))
    lines = without_comments(text, name).split("\n") if len(usual) > 1 or len(records) < 3 else []
    if len(records) < 3:  # too few to show the usual width, so the first line gives it
        first = lines[records[0][0] - 1].split(";")[0].split()
        if first and all(_splits(words, len(first), length) for _, words in records):
            width = len(first)
    mended = []
    for line, words in records:
        if len(words) == width:
            mended.append((line, words))
            continue
        if not _splits(words, width, length):
            raise MarkpyError(
                f"The record on line {line} of {name} ({' '.join(words)[:60]}) has "
                f"{len(words) - 1} values after its history, but others have {width - 1}. Check "
                "its values and its semicolon, and put any other text inside /* and */."
            )
        filled = (at + 1 for at in range(line - 1, len(lines)) if lines[at].strip())
        for at in range(0, len(words), width):
            mended.append((next(filled, line), words[at : at + width]))
        if not notes:
            notes.append(f"A semicolon is missing after the record on line {line}; all were read.")
    return mended


def _splits(words: list[str], width: int, length: int) -> bool:
    """Whether the words make whole records, each of which starts with a history."""
    return len(words) % width == 0 and all(len(word) == length for word in words[::width])


def _layout(
    records: list[Record], width: int, header: _Header, name: str, options: Options
) -> tuple[dict[str, list[Any]], list[str]]:
    """The grouping factors, the last varying fastest over the columns, and the covariates."""
    covariates, factors = as_names("covariates", options.covariates), _factors(options.groups)
    n_groups: int | None = math.prod(map(len, factors.values()))
    if not factors:
        n_groups = header.groups or max(header.labels, default=None)
    if n_groups is None and (options.covariates is not None or width <= 1):
        n_groups = max(width - len(covariates), min(width, 1))
    if n_groups is not None and not factors and options.covariates is None:
        covariates = [f"covariate_{letter}" for letter in _letters(width - n_groups)]
    if n_groups is None or n_groups + len(covariates) != width or (covariates and not n_groups):
        raise _unsettled(records, width, name, n_groups, covariates)
    if not factors and n_groups > 1:
        numbers = list(range(1, n_groups + 1))
        labels = [header.labels.get(number, number) for number in numbers]
        factors["group"] = labels if len(set(labels)) == n_groups else [*numbers]
    return factors, covariates


def _factors(groups: Any) -> dict[str, list[Any]]:
    """Those of groups=. A lone factor may repeat a level, which joins those columns."""
    if not isinstance(groups, Mapping):
        if as_list("groups", groups):
            raise MarkpyError(
                "For an .inp, groups names the frequency columns in order, as in "
                "groups={'sex': ['Male', 'Female']}."
            )
        return {}
    factors = {clean(factor): as_list("groups", levels) for factor, levels in groups.items()}
    if not all(factors.values()):
        raise MarkpyError("In groups=, give each factor its levels.")
    has_repeats = any(len(set(map(clean, levels))) < len(levels) for levels in factors.values())
    if has_repeats and len(factors) > 1:
        raise MarkpyError("In groups=, list each factor's levels once; the last varies fastest.")
    return factors


def _letters(count: int) -> list[str]:
    """Letters, since numbered columns would be read as one time-varying covariate."""
    return ["".join(chr(97 + int(digit)) for digit in str(number)) for number in range(count)]


def _unsettled(
    records: list[Record], width: int, name: str, n_groups: int | None, covariates: list[str]
) -> MarkpyError:
    """The error for columns that could be groups or covariates, with calls that would do."""
    columns = zip(*(words[1:] for _, words in records[:5000]), strict=True)
    whole = [all(re.fullmatch(r"-?\d+", word) for word in column) for column in columns]
    likely = min(n_groups or max([*whole, False].index(False), 1), max(width, 1))

    def call(count: int) -> str:
        groups = (
            f", groups={{'group': {[f'g{at + 1}' for at in range(count)]}}}" if count > 1 else ""
        )
        names = [f"x_{letter}" for letter in _letters(width - count)]
        return f"mp.read({name!r}{groups}{f', covariates={names}' if names else ''})"

    problem = "which could be groups or covariates"
    if n_groups is not None:
        problem = f"not the {n_groups} frequencies and {len(covariates)} covariates that were named"
    other = f"\nor\n    {call(1 if likely > 1 else width)}" if width > 1 else ""
    if len(records[0][1][0]) == 1:
        return MarkpyError(
            f"The histories of {name} seem to have spaces between their occasions. Remove those, "
            "since in an .inp the first space ends the history."
        )
    return MarkpyError(
        f"{name} has {width} columns after each history, {problem}. Say which, with your own "
        f"names, as in\n    {call(likely)}{other}\n"
        "On the command line: --groups sex=Male,Female --covariates mass."
    )
