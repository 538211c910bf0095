"""Histories that have a column per occasion."""

import itertools
import re

import numpy as np
import pandas as pd

from markpy.data.readers import dates, periods
from markpy.data.readers.cells import as_word, is_blank
from markpy.data.readers.options import Options, as_names
from markpy.data.readers.pooling import intervals_of
from markpy.data.readers.sheet import Sheet
from markpy.errors import MarkpyError, listing, warn

NUMBERED = re.compile(r"(.*?)[._ ]?(\d+)")
_SEEN_AND_NOT = [("true", "false"), ("t", "f"), ("yes", "no"), ("y", "n")]


def history_columns(sheet: Sheet, options: Options) -> list[str]:
    """`ch`, or the one run of numbered columns that holds a mark per occasion."""
    if options.ch is not None:
        return [sheet.require(name, "ch") for name in as_names("ch", options.ch)]
    if column := sheet.find("ch"):
        return [column]
    by_form = itertools.groupby(sheet.columns, _form)
    runs = [list(names) for form, names in by_form if "#" in form]
    runs = [run for run in runs if len(run) > 1 and _holds_marks(sheet, run)]
    if len(runs) > 1:
        raise MarkpyError(
            f"The occasions could be {' or '.join(listing(run, 3) for run in runs)}. Name their "
            f"columns with ch=, as in ch={runs[0]!r}."
        )
    return runs[0] if runs else []


def joined(sheet: Sheet, columns: list[str], options: Options) -> tuple[np.ndarray, np.ndarray]:
    """Each row's position among the distinct histories, and those histories."""
    meanings, marks = _meanings(sheet, columns, options), []
    for name in columns:
        rows, texts = sheet.text(name)
        texts = np.array([meanings.get(text, text) for text in texts], object)
        blank = np.array([text != "." and is_blank(text) for text in texts])[rows]
        sheet.refuse(blank, name, "Write 0 for not seen, or . for not sampled.")
        marks.append(texts[rows])
    sheet.notes.append(f"The columns {columns[0]} to {columns[-1]} were read as the occasions.")
    return pd.factorize(np.array([",".join(row) for row in zip(*marks, strict=True)], object))


def intervals(sheet: Sheet, columns: list[str], options: Options) -> np.ndarray | None:
    """Those that the headings give, with a unit. It checks their order and spacing."""
    days = None if options.live_dead else periods.heading_days(columns, options.dayfirst)
    if days is None:
        _check_numbers(sheet, columns, options)
    elif (np.diff(days) < 0).any():
        problem = f"The dates {listing(columns, 4)} are not in time order, oldest first."
        if options.ch is None or options.unit is not None:
            raise MarkpyError(f"{problem} List the columns in order with ch=.")
        sheet.report(f"{problem} They are read as ch= lists them.")
        return None
    elif options.unit is not None:
        dates.day_order(columns, options.dayfirst, "the headings")
    return intervals_of(sheet, days, None, options)


def _check_numbers(sheet: Sheet, columns: list[str], options: Options) -> None:
    """Warn if the numbers in the headings are out of order, or unevenly spaced."""
    numbers = [int(match[2]) for name in columns if (match := NUMBERED.fullmatch(name[-30:]))]
    steps = set(np.diff(numbers).tolist())
    are_alike = len(set(map(len, re.findall(r"\D+", "".join(columns))))) <= 1
    if options.ch is None and min(steps, default=1) < 0 and are_alike:
        raise MarkpyError(f"The columns {listing(columns)} are out of order. List them in ch=.")
    if doubt := periods.doubt_about_order(columns, "The columns", "List them in order with ch=."):
        sheet.report(doubt)
    if options.intervals is not None:
        return
    if len(steps) > 1:
        warn(
            f"{listing(columns, 4)} were taken as equally spaced. If they are not, pass intervals=."
        )
    elif min(steps, default=1) < 0 and all(1800 < number < 2200 for number in numbers):
        sheet.report(
            f"{listing(columns, 3)} are not in time order. They are read as ch= lists them."
        )
    elif steps - {1} and all(1800 < number < 2200 for number in numbers):
        (step,) = steps
        sheet.report(
            f"{listing(columns, 3)} are {step} years apart, but each interval counts as 1. For "
            f"yearly rates, pass intervals=[{step}] * {len(columns) - 1}."
        )


def _meanings(sheet: Sheet, columns: list[str], options: Options) -> dict[str, str]:
    """The marks that stand for 1 and for 0, where the table has others."""
    marks = {text for name in columns for text in sheet.text(name)[1]} - {"."}
    blanks = set(filter(is_blank, marks))
    pair = None if options.states is not None else _pair_of(marks - blanks)
    meanings = {mark: str(int(as_word(mark) == pair[0])) for mark in marks - blanks} if pair else {}
    if meanings:
        spelt = (f"{mark} as {digit}" for mark, digit in sorted(meanings.items()))
        sheet.notes.append(f"The histories' marks were read: {listing(spelt)}.")
    if blanks and "0" not in {*marks, *meanings.values()}:
        meanings |= dict.fromkeys(blanks, "0")
        sheet.notes.append("The histories have no 0, so a blank was read as not seen.")
    if options.states is None and {"1", "2"} <= marks:
        _report_counts(sheet, columns)
    return meanings


def _report_counts(sheet: Sheet, columns: list[str]) -> None:
    """A pivot counts captures, so it has an odd 2. True states are seldom so rare."""
    ones = sum(sheet.has(name, "1".__eq__).sum() for name in columns)
    higher = sum(sheet.has(name, lambda mark: "1" < mark <= "9").sum() for name in columns)
    if higher < ones / 4:
        sheet.report(
            f"{higher:,} of the marks are above 1, and are read as states. If they count captures, "
            "write each as 1; if they are states, list them in states=."
        )


def _pair_of(marks: set[str]) -> tuple[str, str] | None:
    words = set(map(as_word, marks))
    fitting = (pair for pair in _SEEN_AND_NOT if pair[0] in words and words <= set(pair))
    return next(fitting, None)


def _form(name: str) -> str:
    """What a run of occasions' headings have in common: # stands for a number or a date."""
    if dates.looks_like_date(name) or periods.are_periods([name]):
        return "#date"
    return re.sub(r"\d+", "#", name.casefold())


def _holds_marks(sheet: Sheet, run: list[str]) -> bool:
    marks = {text for name in run for text in sheet.text(name)[1] if not is_blank(text)}
    are_digits = all(len(mark) == 1 for mark in marks) and bool(marks & {"0", "1"})
    return are_digits or marks in ({"x"}, {"X"}) or _pair_of(marks) is not None
