"""What all readers do last: times, groups, ages, and the tables of further covariates."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from markpy.codes import STATE_UNKNOWN
from markpy.data.names import BUILT_IN, formula_name
from markpy.data.readers import dates, periods
from markpy.data.readers.options import Options, as_list, as_names, as_numbers
from markpy.data.readers.sheet import Sheet, Values, as_factor, clean
from markpy.data.readers.source import open_table
from markpy.data.study import Study
from markpy.errors import MarkpyError, listing, warn
from markpy.language.levels import as_number, label, plain_number

_MOST_ANIMALS = 1e12


def claim_columns(sheet: Sheet, options: Options) -> None:
    for name in as_names("groups", options.groups):
        sheet.require(name, "groups")
    if isinstance(options.initial_age, str):
        sheet.require(options.initial_age, "initial_age")


def study(
    codes: np.ndarray,
    signed_freq: np.ndarray,
    covariates: Mapping[str, Values],
    sheet: Sheet,
    options: Options,
    times: tuple[Any, ...] | None = None,
    gaps: np.ndarray | None = None,
    recovered: np.ndarray | None = None,
) -> Study:
    """`times` and `gaps` are those that the table itself gives."""
    origin, freq = sheet.origin, np.abs(signed_freq)
    never = ~((codes > 0) | (codes == STATE_UNKNOWN)).any(axis=1) & (freq > 0)
    if never.any():
        raise MarkpyError(
            f"The history on {origin.describe(int(never.argmax()))} has no live capture "
            f"({never.sum():,} in all). Correct it, or remove the record."
        )
    if not 0 < freq.sum() < _MOST_ANIMALS:
        raise MarkpyError(f"The frequencies in {origin.source} sum to {freq.sum():g}. Check them.")
    intervals = _intervals(options.intervals, gaps, codes.shape[1] - 1)
    if times is None or options.begin is not None:
        times = _times(options.begin, intervals)
    ages = initial_ages(covariates, sheet, options)
    groups = as_names("groups", options.groups)
    columns = dict(covariates) | {name: group(covariates, name, sheet) for name in groups}
    by_time = _by_time(options, times, recovered is not None, sheet)
    for name in columns.keys() & by_time.keys():
        raise MarkpyError(f"'{name}' is both a column and an occasion covariate. Rename one.")
    for name in BUILT_IN & {*columns, *by_time}:
        if groups != [name] or name != "group":
            warn(f"'{name}' is a built-in variable. In formulas, yours is '{formula_name(name)}'.")
    return Study(
        np.ascontiguousarray(codes),
        freq,
        signed_freq < 0,
        pd.DataFrame(columns, index=pd.RangeIndex(len(freq))),
        times,
        intervals,
        ages,
        origin,
        pd.DataFrame(by_time, index=pd.RangeIndex(len(times))),
        tuple(groups),
        recovered=recovered,
        unusable=dict(sheet.unusable),
        doubts=dict(sheet.doubts),
        notes=tuple(sheet.notes),
    )


def by_transition(source: Any, states: Sequence[str], options: Options) -> pd.DataFrame:
    keys = ["stratum", "tostratum"]
    sheet = side_table(source, "by_transition", keys, options)
    table: dict[str, Any] = {}
    for key in keys:
        rows, texts = sheet.text(sheet.require(key, "by_transition"))
        table[key] = positions_among(texts, states, None)[rows]
        sheet.refuse(table[key] < 0, key, f"The states are {listing(states)}.")
    sheet.refuse(pd.DataFrame(table).duplicated().to_numpy(), keys[1], "This move is listed twice.")
    values = {name: sheet.values(name) for name in sheet.others(keys)}
    for problem in sheet.unusable.values():
        raise MarkpyError(problem)
    return pd.DataFrame({key: np.array(states, object)[table[key]] for key in keys} | values)


def positions_among(texts: Any, labels: Sequence[Any], dayfirst: Any) -> np.ndarray:
    """Where each text stands among the labels, however a number or date is spelt; else -1."""

    def keys(items: Any) -> list[Any]:
        cleaned = [clean(item) for item in items]
        if periods.are_periods(cleaned):
            return cleaned
        if any(as_number(t) is None for t in cleaned) and all(map(dates.looks_like_date, cleaned)):
            return dates.as_days(cleaned, dates.day_order(cleaned, dayfirst, "the times")).tolist()
        return [text if (n := as_number(text)) is None else plain_number(n) for text in cleaned]

    is_ended = len(labels) > 1 and labels[-1] == "end"  # the close of the last recovery interval
    labels = labels[: len(labels) - is_ended]
    known = {key: at for at, key in enumerate(keys(labels))}
    if len(known) < len(labels):
        raise MarkpyError(
            f"Some of {listing(map(label, labels), 8)} are the same, so a table cannot be matched "
            "to them. Give a list with a value for each instead."
        )
    return np.array([known.get(key, -1) for key in keys(texts)], int)


def _intervals(given: Any, gaps: np.ndarray | None, count: int) -> np.ndarray:
    if given is None:
        return np.ones(count) if gaps is None else gaps
    intervals = as_numbers("intervals", given)
    if len(intervals) != count:
        raise MarkpyError(
            f"intervals has {len(intervals)} entries, but these data have {count} intervals. Give "
            "one for each gap between occasions (with live_dead=True, one for each pair)."
        )
    if intervals.sum() > 1e12:
        raise MarkpyError("intervals are too long to compute with. Give them in larger units.")
    return intervals


def _times(begin: Any, intervals: np.ndarray) -> tuple[Any, ...]:
    start = 1 if begin is None else as_number(begin)
    if start is None or isinstance(begin, bool) or abs(start) > 1e12:
        raise MarkpyError(f"begin must be a number, such as the first year, not {begin!r}.")
    return tuple(plain_number(start + time) for time in np.r_[0, np.cumsum(intervals)])


def group(covariates: Mapping[str, Values], name: str, sheet: Sheet) -> pd.Categorical:
    if name not in covariates:
        raise MarkpyError(f"'{name}' already has another role, so it cannot be a group.")
    sheet.unusable.pop(name, None)
    if isinstance(covariates[name], pd.Categorical) and name in sheet.doubts:
        sheet.report(sheet.doubts[name])
    sheet.doubts.pop(name, None)
    factor = as_factor(covariates[name])
    if factor.isna().any():
        raise MarkpyError(
            f"The group '{name}' is missing for "
            f"{sheet.origin.describe(int(factor.isna().argmax()))} ({factor.isna().sum():,} in "
            "all). Fill it in, or give those a level such as 'unknown'."
        )
    return factor


def initial_ages(covariates: Mapping[str, Values], sheet: Sheet, options: Options) -> np.ndarray:
    given, size = options.initial_age, len(sheet.origin.labels)
    if not isinstance(given, str):
        ages = as_numbers("initial_age", 0 if given is None else given)
        if len(ages) != 1:
            raise MarkpyError("initial_age must be a column's name, or one age for all animals.")
        return np.full(size, ages[0])
    cells = pd.Series(covariates.get(given, [None] * size)).astype(object)
    ages = pd.to_numeric(cells, errors="coerce").to_numpy(float)
    if not (ages >= 0).all():
        record = int((~(ages >= 0)).argmax())
        raise MarkpyError(
            f"The initial age '{given}' is {clean(cells[record]) or 'blank'} for "
            f"{sheet.origin.describe(record)}. It must be a number, 0 or more."
        )
    return ages


def side_table(source: Any, option: str, keys: list[str], options: Options) -> Sheet:
    if isinstance(source, str | os.PathLike):
        return open_table(source, keys, Options(decimal=options.decimal, encoding=options.encoding))
    try:
        frame = pd.DataFrame(source)
    except (TypeError, ValueError) as error:
        raise MarkpyError(
            f"{option} must be a table with equally long columns ({error})."
        ) from None
    return Sheet.of_frame(frame, option)


def _by_time(
    options: Options, times: tuple[Any, ...], has_end: bool, owner: Sheet
) -> dict[str, Values]:
    given, count = options.by_time, len(times) - has_end
    if given is None:
        return {}
    if isinstance(given, Mapping) and not {"time", options.time} & given.keys():
        lists = {name: as_list(f"by_time['{name}']", values) for name, values in given.items()}
        for name, values in lists.items():
            if len(values) != count:
                raise MarkpyError(
                    f"by_time['{name}'] has {len(values)} values for {count} occasions. Give one "
                    "per occasion. An interval reads the one at its start, so a value that is "
                    "never read may be None."
                )
            if isinstance(getattr(given[name], "dtype", None), pd.CategoricalDtype):
                lists[name] = pd.Categorical(given[name])
        given = {"time": range(count), **lists}
        times = tuple(range(len(times)))
    keys = ["time", *as_list("time", options.time)]
    sheet = side_table(given, "by_time", keys, options)
    key = next(filter(None, map(sheet.find, keys)), None) or sheet.require("time", "by_time")
    rows, texts = sheet.text(key)
    sheet.refuse(pd.Index(rows).duplicated(), key, "This time is listed twice.")
    at = positions_among(texts, times, options.dayfirst)[rows]
    if (at < 0).all():
        raise MarkpyError(
            f"by_time's times ({listing(texts, 4)}) match none of the occasions "
            f"({listing(map(label, times), 4)}). Pass begin= to label the first occasion."
        )
    row_of = np.full(len(times), -1)
    row_of[at[at >= 0]] = np.flatnonzero(at >= 0)
    take = partial(pd.api.extensions.take, indices=row_of, allow_fill=True)
    columns = {name: take(sheet.values(name)) for name in sheet.others([key])}
    owner.unusable |= sheet.unusable
    owner.doubts |= sheet.doubts
    return columns
