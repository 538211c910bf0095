"""The step `occasions`: from a column of times to occasions, and the intervals between them."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from markpy.data.readers import dates, periods, pooling, side_tables
from markpy.data.readers.cells import clean
from markpy.data.readers.histories import check_size
from markpy.data.readers.moments import Moments, moments
from markpy.data.readers.options import Options, as_list
from markpy.data.readers.pooling import Occasions
from markpy.data.readers.sheet import Sheet
from markpy.errors import MarkpyError, is_whole, listing
from markpy.language.levels import as_number, label, plain_number


def occasions_of(sheet: Sheet, name: str, options: Options, is_dead: np.ndarray) -> Occasions:
    if options.unit is not None:
        options.refuse("intervals", "data whose intervals come from unit=")
    if options.pool is not None:
        options.refuse("occasions", "pooled captures, whose occasions come from pool=")
        occasions = pooling.pooled(sheet, name, moments(sheet, name, options), options)
    elif options.occasions is not None:
        occasions = listed_occasions(sheet, name, options)
    else:
        occasions = _distinct_times(sheet, name, options, is_dead)
    if options.sessions is not None:
        options.refuse("intervals", "data whose intervals come from sessions=")
        column = session_column(sheet, options)
        quiet = replace(options, intervals=())  # its gaps are no intervals between occasions
        sessions = None if column is None else _distinct_times(sheet, column, quiet, is_dead)
        occasions = pooling.in_sessions(sheet, occasions, sessions, options)
    else:
        gaps = pooling.intervals_of(sheet, occasions.days, occasions.gaps, options)
        occasions = replace(occasions, gaps=gaps)
    if options.pool is not None:
        pooling.report_long_occasions(sheet, occasions, ~is_dead)
        pooling.report_early_deaths(sheet, occasions, is_dead)
    return occasions


def session_column(sheet: Sheet, options: Options) -> str | None:
    """A column's name outranks a period's."""
    return sheet.find(options.sessions) if isinstance(options.sessions, str) else None


def listed_occasions(sheet: Sheet, name: str, options: Options) -> Occasions:
    """Those of occasions=, which lists the times or counts them from 1."""
    listed = as_list("occasions", options.occasions)
    if len(listed) == 1 and is_whole(listed[0]):
        check_size(1, int(listed[0]))
        listed = list(range(1, int(listed[0]) + 1))
    rows, texts = sheet.text(name)
    occasion = side_tables.positions_among(texts, listed, options.dayfirst)[rows]
    sheet.refuse(occasion < 0, name, "It is not among occasions=.")
    labels = [clean(time) for time in listed]
    if not all(isinstance(time, int | float | np.number) for time in listed):
        is_ambiguous = not re.search(r"\d{4}", "".join(labels))  # the list is there to settle it
        days = None if is_ambiguous else periods.heading_days(labels, options.dayfirst)
        if days is not None and (np.diff(days) <= 0).any():
            raise MarkpyError("occasions= must list the dates in rising order.")
        return Occasions(occasion, tuple(labels), days=days)
    numbers = np.array(listed, float)
    if not (np.isfinite(numbers).all() and (np.diff(numbers).round(10) > 0).all()):
        raise MarkpyError("occasions= must list the times in rising order.")
    occasions = _numbered(sheet, name, occasion, numbers, options)
    return replace(occasions, labels=tuple(map(plain_number, listed)))


def _distinct_times(sheet: Sheet, name: str, options: Options, is_dead: np.ndarray) -> Occasions:
    """An occasion for each time that the column holds."""
    if sheet.columns[name].dtype.kind not in "iufM":
        rows, texts = sheet.text(name)
        if (days := periods.period_days(texts.tolist())) is not None:
            days, examples, occasion = np.unique(days, return_index=True, return_inverse=True)
            return Occasions(occasion[rows], tuple(texts[examples]), days=days)
    when = moments(sheet, name, options)
    if when is None:
        return _named(sheet, name, options)
    # A death falls in the interval that holds it. Only a whole number can name a further one.
    is_occasion = ~is_dead | (not when.are_dates and not (when.values % 1).any())
    distinct = np.unique(when.values[is_occasion])
    occasion = np.searchsorted(distinct, when.values, "right") - 1
    sheet.refuse(occasion < 0, name, "That death is before the first capture. Correct it.")
    if not when.are_dates:
        _report_gaps(sheet, name, distinct, options)
        return replace(_numbered(sheet, name, occasion, distinct, options), moments=when.values)
    return _dated(sheet, name, occasion, distinct, when)


def _dated(
    sheet: Sheet, name: str, occasion: np.ndarray, distinct: np.ndarray, when: Moments
) -> Occasions:
    check_size(1, len(distinct))
    n_days = len(np.unique(np.floor(distinct)))
    if len(distinct) > n_days and np.median(np.bincount(occasion)) < 3:
        sheet.report(
            f"{name} has clock times, so its {n_days:,} days became {len(distinct):,} occasions. "
            "To join the captures of the same day, pass pool='day'."
        )
    labels = tuple(map(dates.date_label, distinct))
    return Occasions(occasion, labels, days=distinct, moments=when.values)


def _numbered(
    sheet: Sheet, name: str, occasion: np.ndarray, numbers: np.ndarray, options: Options
) -> Occasions:
    """The gaps between numbers are the intervals, unless the numbers are dates in disguise."""
    labels = tuple(int(t) if t.is_integer() else t for t in numbers.tolist())
    gaps = np.array([plain_number(gap) for gap in np.diff(numbers).round(10)], float)
    is_unsettled = not options.has_any("intervals unit")
    is_yyyymmdd = numbers[0] > 1e7
    if is_yyyymmdd and (days := periods.heading_days([*map(label, labels)], None)) is not None:
        are_days = (np.diff(days) == gaps).all()  # as they are within one month
        return Occasions(occasion, labels, gaps if are_days else None, days)
    if (months := periods.packed_months(numbers)) is not None:
        if is_unsettled and (np.diff(months) != gaps).any():
            sheet.report(
                f"{name} was read as a year and a month (yyyymm), and the intervals are in months. "
                "If it means something else, pass intervals=."
            )
        return Occasions(occasion, labels, np.diff(months), periods.months_as_days(months))
    if is_unsettled and periods.is_uneven(gaps) and periods.could_be_packed_dates(numbers):
        sheet.report(
            f"{name} is taken as plain numbers, and their gaps as the intervals. If {labels[0]} is "
            "a date, such as yymmdd, those are wrong: write the dates as year-month-day."
        )
    return Occasions(occasion, labels, gaps)


def _report_gaps(sheet: Sheet, name: str, distinct: np.ndarray, options: Options) -> None:
    gaps = np.diff(distinct).round(10)
    if options.intervals is not None or not len(gaps) or distinct[0] > 100_000:
        return
    if 15_000 < distinct[0] < distinct[-1] < 60_000:  # 1941 to 2064, as spreadsheets count days
        sheet.report(
            f"{name} looks like a spreadsheet's dates. Its gaps, in days, are the intervals."
        )
    elif gaps.min() == 1 < gaps.max() and not (distinct % 1).any():
        sheet.report(
            f"Nothing was caught at time {listing(map(label, distinct[:-1][gaps > 1] + 1), 6)}, so "
            "a longer interval spans it. If it was sampled, list all the times in occasions=."
        )


def _named(sheet: Sheet, name: str, options: Options) -> Occasions:
    """Names are ordered by a factor's levels, or else by the number that ends each."""
    factor, way_out = sheet.factor(name), "List them in order with occasions=."
    if isinstance(sheet.columns[name].dtype, pd.CategoricalDtype):
        labels = [label(level) for level in factor.categories]
        numbers: Any = [as_number(text) for text in labels]
        if None not in numbers and (np.diff(numbers) > 0).all():
            if options.intervals is None and periods.is_uneven(np.diff(numbers)):
                sheet.report(f"{name} is a factor, so each interval counts as 1. Pass intervals=.")
        elif doubt := periods.doubt_about_order(labels, f"The levels of {name}", way_out):
            sheet.report(doubt)
    else:
        parts = [re.fullmatch(r"(\D*)(\d{1,9})", level) for level in factor.categories]
        numbered = [(part[1], int(part[2]), part[0]) for part in parts if part]
        if len(numbered) < len(parts) or len({part[0] for part in numbered}) > 1:
            raise MarkpyError(
                f"The order of the occasions {listing(factor.categories, 6)} in {name} is not "
                f"known. {way_out[:-1]}, or use numbers or dates."
            )
        factor = factor.reorder_categories([part[2] for part in sorted(numbered)])
    return Occasions(factor.codes.astype(int), tuple(factor.categories))
