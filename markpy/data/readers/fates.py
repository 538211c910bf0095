"""Tables of animals or nests that were followed until they died, or until nobody looked."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from markpy import limits
from markpy.codes import NOT_SAMPLED, NOT_SEEN
from markpy.data.readers import assemble, dates, wide
from markpy.data.readers.cells import as_word
from markpy.data.readers.histories import check_size
from markpy.data.readers.moments import moments
from markpy.data.readers.occasions import listed_occasions
from markpy.data.readers.options import OF_CAPTURES, Options
from markpy.data.readers.sheet import Sheet
from markpy.data.readers.values import Values
from markpy.data.study import KNOWN_FATES, NESTS, Study, Varying
from markpy.errors import MarkpyError, whole_number
from markpy.language.levels import plain_number

NEST_COLUMNS = ("FirstFound", "LastPresent", "LastChecked", "Fate")
TRACKING_COLUMNS = ("entry", "exit", "fate")
NEST_AGE = "NestAge"
_DIED = {"1", "true", "dead", "died", "death", "mortality", "failed", "depredated"}
_LIVED = {"0", "false", "alive", "survived", "censored", "hatched", "fledged", "successful"}
_NOT_FOR_FATES = f"ch states unknown by_transition unit {OF_CAPTURES}"


def has_columns(sheet: Sheet, names: tuple[str, ...]) -> bool:
    return all(sheet.find(name) for name in names)


def read_nests(sheet: Sheet, options: Options) -> Study:
    """Day 1 is the first day of the season, or with dates the day when the first nest was found."""
    options.refuse(f"{_NOT_FOR_FATES} live_dead", "nests")
    *names, fate = (str(sheet.find(name)) for name in NEST_COLUMNS)
    (found, alive, checked), first_date = _days(sheet, names, options)
    origin = 1 if first_date is None else first_date
    found, alive, checked = (days - origin for days in (found, alive, checked))
    has_failed = _has_died(sheet, fate)
    sheet.refuse(found < 0, names[0], "The first day of the season is day 1.")
    advice = "If that is a spreadsheet's date, save it as year-month-day. Else count from day 1."
    sheet.refuse((checked >= limits.OCCASIONS) & (first_date is None), names[2], advice)
    sheet.refuse(alive < found, names[1], f"That is before {names[0]}. Correct one of them.")
    sheet.refuse(checked < alive, names[2], f"That is before {names[1]}. Correct one of them.")
    sheet.refuse(
        has_failed & (checked == alive),
        names[2],
        "The nest failed, so it cannot have been alive on that day too. Correct it.",
    )
    size = int(checked.max()) + 1
    if options.occasions is not None:
        size = whole_number("occasions", options.occasions, 2)
        sheet.refuse(checked >= size, names[2], f"That is after the last of occasions={size}.")
    if not ((alive > found) | has_failed).any():
        raise MarkpyError(f"No nest of {sheet.origin.source} was checked after it was found.")
    check_size(len(sheet), size)
    codes, records = np.full((len(sheet), size), NOT_SAMPLED, np.int8), np.arange(len(sheet))
    codes[records[has_failed], checked[has_failed]] = NOT_SEEN
    codes[records, found] = codes[records, alive] = 1
    times = None if first_date is None else _date_labels(first_date, size)
    study = _study(sheet, codes, [*names, fate], options, times=times)
    return _with_nest_age(replace(study, fates=NESTS), sheet, options)


def read_tracking(sheet: Sheet, options: Options) -> Study:
    """A row is tracked from its entry to its exit. A death is in the last of those intervals."""
    options.refuse(_NOT_FOR_FATES, "a table of entry, exit and fate")
    *names, fate = (str(sheet.find(name)) for name in TRACKING_COLUMNS)
    if options.occasions is not None:
        entries, exits = (listed_occasions(sheet, name, options) for name in names)
        entry, end, times, gaps = entries.of_row, exits.of_row, entries.labels, entries.gaps
    else:
        (entry, end), first_date = _days(sheet, names, options)
        first, size, gaps = entry.min(), int(end.max() - entry.min()) + 1, None
        check_size(len(sheet), size)
        entry, end, times = entry - first, end - first, tuple(range(first, first + size))
        times = times if first_date is None else _date_labels(first_date, size)
    sheet.refuse(
        end <= entry,
        names[1],
        f"That is not after its {names[0]}, so it was tracked for no time. Correct or remove it.",
    )
    check_size(len(sheet), len(times))
    occasions = np.arange(len(times))
    codes = ((entry[:, None] <= occasions) & (occasions < end[:, None])).astype(np.int8)
    codes[:, -1] = NOT_SAMPLED
    recovered = np.where(_has_died(sheet, fate), end - 1, -1)
    study = _study(
        sheet, codes, [*names, fate], options, times=times, gaps=gaps, recovered=recovered
    )
    return replace(study, fates=KNOWN_FATES)


def nest_columns(study: Study) -> dict[str, np.ndarray]:
    """As `read_nests` takes them."""
    has_failed = study.last_sampled > study.last
    values = (study.first + 1, study.last + 1, study.last_sampled + 1, has_failed.astype(int))
    return dict(zip(NEST_COLUMNS, values, strict=True))


def _days(sheet: Sheet, names: list[str], options: Options) -> tuple[list[np.ndarray], int | None]:
    """Each column in whole numbers or days; and the earliest, if they are dates."""
    texts = np.concatenate([sheet.text(name)[1] for name in names])
    dayfirst = dates.day_order(texts, options.dayfirst, " and ".join(names))
    columns, are_dates = [], set()
    for name in names:
        when = moments(sheet, name, replace(options, dayfirst=dayfirst))
        days = sheet.numbers(name) if when is None else when.values
        is_date = when is not None and when.are_dates
        are_dates.add(is_date)
        advice = "It must be a whole number or a date. For other times, list them in occasions=."
        sheet.refuse(((days % 1 != 0) & (not is_date)) | (np.abs(days) > 1e9), name, advice)
        columns.append(np.floor(days).astype(int))
    if len(are_dates) > 1:
        raise MarkpyError(f"{' and '.join(names)} must all be dates, or all be numbers.")
    return columns, int(columns[0].min()) if are_dates.pop() else None


def _date_labels(first: int, size: int) -> tuple[str, ...]:
    return tuple(map(dates.date_label, range(first, first + size)))


def _has_died(sheet: Sheet, name: str) -> np.ndarray:
    died = sheet.has(name, lambda text: as_word(text) in _DIED)
    lived = sheet.has(name, lambda text: as_word(text) in _LIVED)
    advice = "It must be 1 for a death or failure, and 0 otherwise; or dead, alive or censored."
    sheet.refuse(~(died | lived), name, advice)
    return died


def _study(
    sheet: Sheet, codes: np.ndarray, used: list[str], options: Options, **timing: Any
) -> Study:
    freq, covariates = wide.records_of(sheet, used, options)
    sheet.refuse(freq < 0, str(sheet.find("freq")), "A count of these cannot be negative.")
    return wide.with_varying(assemble.study(codes, freq, covariates, sheet, options, **timing))


def _with_nest_age(study: Study, sheet: Sheet, options: Options) -> Study:
    """From its age when found, or on day 1. Then `Age` is the nest's own age too."""
    since_found = study.elapsed - study.elapsed[study.first, None]
    ages: list[Values] = []
    for name, lead in (("AgeFound", 0), ("AgeDay1", study.elapsed[study.first])):
        column = sheet.find(name)
        if column in study.covariates and pd.api.types.is_float_dtype(study.covariates[column]):
            ages.append(study.covariates[column].to_numpy() + lead)
    if not ages or NEST_AGE in study.column_named:
        return study
    when_found = np.asarray(ages[0], float)
    differs = np.abs(when_found - ages[-1]) > 1e-6
    if differs.any():
        record = int(differs.argmax())
        sheet.report(
            f"AgeFound and AgeDay1 disagree for {differs.sum():,} nests. On "
            f"{study.origin.describe(record)} they give {plain_number(when_found[record])} and "
            f"{plain_number(ages[-1][record])} days when found. {NEST_AGE} follows AgeFound."
        )
    varying = {**study.varying, NEST_AGE: Varying(when_found[:, None] + since_found)}
    study = replace(study, varying=varying, notes=tuple(sheet.notes))
    if options.initial_age is None and (when_found >= 0).all():
        return replace(study, initial_age=when_found)
    return study
