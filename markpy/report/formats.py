"""A table in each format. Whatever a cell holds stays text in all of them."""

import csv
import io
import re
import sys
from collections.abc import Callable
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from markpy import limits
from markpy.data.text import FilePath
from markpy.errors import MarkpyError, listing, optional_import
from markpy.report.notation import PaperTable

_CONTROL = re.compile("[\x00-\x1f\x7f\ufffe\uffff]")
_GREEK = {
    "α": "alpha", "β": "beta", "γ": "gamma", "δ": "delta", "ε": "epsilon", "ζ": "zeta", "η": "eta",
    "θ": "theta", "ι": "iota", "κ": "kappa", "λ": "lambda", "μ": "mu", "ν": "nu", "ξ": "xi",
    "π": "pi", "ρ": "rho", "ς": "varsigma", "σ": "sigma", "τ": "tau", "υ": "upsilon", "φ": "phi",
    "χ": "chi", "ψ": "psi", "ω": "omega",
}  # fmt: skip
_TEX = {
    **{char: f"\\{char}" for char in "&%$#_{}"},
    **{char: f"{{{char}}}" for char in "[]*"},  # after a line break they would be its arguments
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": "$<$", ">": "$>$", "|": "$|$", '"': r"\texttt{\char34}", "`": r"\textasciigrave{}",
    "·": r"$\cdot$", "×": r"$\times$", "−": "$-$", "∞": r"$\infty$", "²": "$^2$", "₀": "$_0$",
    "′": "$'$", "″": "$''$", "ĉ": r"$\hat{c}$", "≤": r"$\leq$", "≥": r"$\geq$",
}  # fmt: skip
_TEX |= {char: f"$\\{name}$" for char, name in _GREEK.items()}
_TEX |= {char: f"$\\{_GREEK[char.lower()].title()}$" for char in "ΓΔΘΛΞΠΣΥΦΨΩ"}
# TeX has no names for the Greek letters that look like Latin ones.
_TEX |= dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))

_EXCEL_COLUMNS, _EXCEL_ROWS, _EXCEL_CHARACTERS, _EXCEL_DIGITS = 16_384, 1_048_576, 32_767, 15
_WORD_COLUMNS = 63


def writer_for(path: FilePath) -> Callable[[PaperTable], str | bytes]:
    suffix = Path(str(path)).suffix.lower()
    if suffix not in _WRITERS:
        raise MarkpyError(f"The name {path} must end in one of {listing(_WRITERS)}.")
    return _WRITERS[suffix]


def latex(table: PaperTable, caption: str | None = None, label: str | None = None) -> str:
    def row(cells: list[str]) -> str:
        return " & ".join(map(_tex, cells)) + r" \\"

    layout = "".join("l" if decimals is None else "r" for decimals in table.decimals)
    lines = [rf"\begin{{tabular}}{{{layout}}}", r"\toprule", row(table.headings), r"\midrule"]
    lines += [*map(row, table.texts()), r"\bottomrule", r"\end{tabular}"]
    lines += [rf"\par{{\footnotesize {_tex(note)}}}" for note in table.notes]
    if label is not None and (caption is None or not re.fullmatch(r"[\w:.-]+", label, re.A)):
        raise MarkpyError(
            "A label needs a caption, and may hold letters, digits and _ : . - alone."
        )
    if caption is not None:
        heading = rf"\caption{{{_tex(caption)}}}" + (rf"\label{{{label}}}" if label else "")
        lines = [r"\begin{table}", r"\centering", heading, *lines, r"\end{table}"]
    return "\n".join([*lines, ""])


def _tex(text: str) -> str:
    return "".join(_TEX.get(char, char) for char in _CONTROL.sub(" ", text))


def printable(markup: str) -> str:
    """Markdown or HTML, with a character reference for each letter that the console lacks."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return markup.encode(encoding, "xmlcharrefreplace").decode(encoding)


def markdown(table: PaperTable) -> str:
    def plain(text: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|&~$#!])", r"\\\1", _CONTROL.sub(" ", text))

    rule = [":--" if decimals is None else "--:" for decimals in table.decimals]
    rows = [list(map(plain, cells)) for cells in (table.headings, *table.texts())]
    lines = [f"| {' | '.join(cells)} |" for cells in (rows[0], rule, *rows[1:])]
    return "\n".join([*lines, *(f"\n{plain(note)}" for note in table.notes), ""])


def html(table: PaperTable) -> str:
    def row(cells: list[str], tag: str) -> str:
        sides = ("left" if decimals is None else "right" for decimals in table.decimals)
        pairs = zip(cells, sides, strict=True)
        inside = "".join(
            f'<{tag} style="text-align:{side}">{escape(c)}</{tag}>' for c, side in pairs
        )
        return f"<tr>{inside}</tr>"

    # These classes keep a notebook from reading $ as mathematics.
    lines = [
        '<div class="markpy tex2jax_ignore mathjax_ignore"><table>',
        f"<thead>{row(table.headings, 'th')}</thead><tbody>",
    ]
    lines += [*(row(cells, "td") for cells in table.texts()), "</tbody></table>"]
    return "\n".join([*lines, *(f"<p>{escape(note)}</p>" for note in table.notes), "</div>\n"])


def _cells(table: PaperTable) -> list[list[Any]]:
    """For spreadsheets, which get numbers in full."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return _CONTROL.sub(" ", value)
        if isinstance(value, int):
            return value
        if not np.isfinite(value):
            return None if np.isnan(value) else str(value)
        return int(value) if value % 1 == 0 and abs(value) < 10**_EXCEL_DIGITS else float(value)

    return [list(map(cell, row)) for row in (table.headings, *table.rows)]


def _csv(table: PaperTable) -> str:
    file = io.StringIO()
    headings, *rows = _cells(table)
    if table.notes:  # as a column, because lines under the table would be read as its rows
        rows = [[*row, None] for row in rows or [[None] * len(headings)]]
        headings, rows[0][-1] = [*headings, "Table notes"], _CONTROL.sub(" ", " ".join(table.notes))
    for row in (headings, *rows):
        # A spreadsheet would run text that starts like a formula. An apostrophe keeps it text.
        csv.writer(file).writerow(
            f"'{c}" if isinstance(c, str) and re.match(r"\s*[=+@-]", c) else c for c in row
        )
    return "\ufeff" + file.getvalue()  # without the mark, Excel misreads φ


def _excel(table: PaperTable) -> bytes:
    openpyxl = optional_import("openpyxl", "Writing Excel files")
    _require_room_in_excel(table)
    book, file = openpyxl.Workbook(), io.BytesIO()
    notes = [[_CONTROL.sub(" ", note)] for note in table.notes]
    for number, row in enumerate([*_cells(table), [], *notes], 1):
        for column, (value, decimals) in enumerate(zip(row, table.decimals, strict=False), 1):
            if isinstance(value, int) and abs(value) >= 10**_EXCEL_DIGITS:
                value = str(value)  # as a number, a long tag would lose its last digits
            cell = book.active.cell(number, column, value)
            cell.font = openpyxl.styles.Font(bold=number == 1)
            if isinstance(value, str):
                cell.data_type = "s"  # never a formula
            elif decimals:
                cell.number_format = "0." + "0" * decimals
    for column, width in enumerate(_widths(table), 1):
        book.active.column_dimensions[openpyxl.utils.get_column_letter(column)].width = width + 3
    book.save(file)
    return file.getvalue()


def _require_room_in_excel(table: PaperTable) -> None:
    advice = "That is all that Excel can hold. Export a .csv file."
    limits.within(len(table.headings), _EXCEL_COLUMNS, "columns", advice)
    limits.within(len(table.rows) + len(table.notes) + 2, _EXCEL_ROWS, "rows", advice)
    texts = (cell for row in (table.headings, *table.rows) for cell in row if isinstance(cell, str))
    limits.within(max(map(len, texts), default=0), _EXCEL_CHARACTERS, "letters in a cell", advice)


def _word(table: PaperTable) -> bytes:
    advice = "That is all that a table in Word can hold. Export an .xlsx file."
    limits.within(len(table.headings), _WORD_COLUMNS, "columns", advice)
    docx = optional_import("docx", "Writing Word files")
    document, file, rows = docx.Document(), io.BytesIO(), [table.headings, *table.texts()]
    grid, widths = document.add_table(len(rows), len(table.headings)), np.array(_widths(table)) + 3
    grid.autofit, inches = False, widths * min(6.3 / widths.sum(), 0.09)
    for column, width in zip(grid.columns, inches, strict=True):
        column.width = docx.shared.Inches(width)
    for number, (texts, row) in enumerate(zip(rows, grid.rows, strict=True)):
        cells = zip(texts, row.cells, table.decimals, inches, strict=True)
        for text, cell, decimals, width in cells:
            cell.width, paragraph = docx.shared.Inches(width), cell.paragraphs[0]
            paragraph.alignment = 0 if decimals is None else 2
            spacing = paragraph.paragraph_format
            spacing.space_after = spacing.space_before = docx.shared.Pt(2)
            run = paragraph.add_run(_CONTROL.sub(" ", text))
            run.bold, run.font.size = number == 0, docx.shared.Pt(10)
            is_ruled = {"top": number == 0, "bottom": number in (0, len(rows) - 1)}
            sides = [side for side in is_ruled if is_ruled[side]]
            rules = "".join(f'<w:{side} w:val="single" w:sz="6"/>' for side in sides)
            namespace = docx.oxml.ns.nsdecls("w")
            borders = docx.oxml.parse_xml(f"<w:tcBorders {namespace}>{rules}</w:tcBorders>")
            cell._tc.get_or_add_tcPr().append(borders)  # noqa: SLF001 (python-docx has no borders)
    for note in table.notes:
        document.add_paragraph().add_run(_CONTROL.sub(" ", note)).font.size = docx.shared.Pt(9)
    document.save(file)
    return file.getvalue()


def _widths(table: PaperTable) -> list[int]:
    columns = zip(table.headings, *table.texts(), strict=True)
    return [min(max(map(len, column)), 60) for column in columns]


_WRITERS: dict[str, Callable[[PaperTable], str | bytes]] = {
    ".tex": latex,
    ".md": markdown,
    ".html": lambda table: f'<!doctype html>\n<meta charset="utf-8">\n{html(table)}',
    ".csv": _csv,
    ".xlsx": _excel,
    ".docx": _word,
}
