"""E-SURGE's headed format: H: occasions, S: counts, RC: removals and COV: covariates."""

import re

import numpy as np
import pandas as pd

from markpy.data.readers.inp_text import without_comments
from markpy.data.readers.options import Options
from markpy.data.readers.sheet import Sheet
from markpy.data.study import Origin
from markpy.errors import MarkpyError

_HEADING = re.compile(r"(\$?)(H|S|RC|COV):(.*)", re.I)


def looks_headed(text: str) -> bool:
    return bool(re.search(r"^\s*\$?(H|S|COV):\S*[ \t]+\$?H:|^\s*H:", text[:20_000], re.M))


def read_headed(text: str, name: str, options: Options) -> Sheet:
    lines = [line.replace(";", " ") for line in without_comments(text, name).split("\n")]
    rows = [(at, line.split()) for at, line in enumerate(lines, 1) if line.strip()]
    at_headings = (at for at, (_, words) in enumerate(rows) if all(map(_HEADING.fullmatch, words)))
    start = next(at_headings, None)
    if start is None or start == len(rows) - 1:
        raise MarkpyError(
            f"{name} needs a header of H:, S:, RC: and COV: columns, and then records."
        )
    headings = [match for word in rows[start][1] if (match := _HEADING.fullmatch(word))]
    body = rows[start + 1 :]
    for line, words in body:
        if len(words) != len(headings):
            raise MarkpyError(
                f"Line {line} of {name} has {len(words)} values, but the header has "
                f"{len(headings)}. Give each column one, with no spaces inside it."
            )
    cells = np.array([words for _, words in body], object)
    origin = Origin(name, "line", np.array([line for line, _ in body]))
    names = [f"{match[2].upper()}:{at + 1}" for at, match in enumerate(headings)]
    raw = Sheet.of(list(zip(names, cells.T, strict=True)), origin)
    raw.decimal = options.decimal

    def columns(kind: str) -> list[int]:
        return [at for at, column in enumerate(names) if column.startswith(f"{kind}:")]

    counts = [raw.numbers(names[at]) for at in columns("S")] or [np.ones(len(cells))]
    freq = np.column_stack(counts)
    removals = [raw.numbers(names[at]) != 0 for at in columns("RC")]
    for is_removed in removals:
        if (differs := is_removed != removals[0]).any():
            raise MarkpyError(
                f"The RC: columns disagree on {origin.describe(int(differs.argmax()))}. Keep one "
                "such column, and give the animals that were removed a line of their own."
            )
        freq = np.where(is_removed[:, None], -np.abs(freq), freq)
    row, group = np.nonzero(freq)
    histories = np.array([",".join(marks) for marks in cells[:, columns("H")]], object)
    table = [("ch", histories[row]), ("freq", pd.Series(freq[row, group]))]
    if len(counts) > 1:
        labels = [headings[at][3] or str(number) for number, at in enumerate(columns("S"), 1)]
        table.append(("group", pd.Series(np.array(labels)[group], dtype="category")))
    for at in columns("COV"):
        values = pd.Series(cells[row, at], dtype="category") if headings[at][1] else cells[row, at]
        table.append((headings[at][3] or f"column{at + 1}", values))
    if not len(row):
        raise MarkpyError(f"Every count in {name} is 0. Check its S: column.")
    sheet = Sheet.of(table, origin.take(row))
    sheet.decimal = options.decimal
    return sheet
