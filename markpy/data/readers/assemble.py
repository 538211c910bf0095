"""What all readers do last: times, groups and ages."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from markpy.codes import STATE_UNKNOWN
from markpy.data.readers.cells import clean
from markpy.data.readers.options import Options, as_names, as_numbers
from markpy.data.readers.sheet import Sheet
from markpy.data.readers.side_tables import occasion_covariates
from markpy.data.readers.values import Values, as_factor
from markpy.data.study import Study
from markpy.errors import MarkpyError
from markpy.language.levels import as_number, plain_number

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
    *,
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
    factors = {name: columns[name] for name in groups}
    by_time, by_group, keys = occasion_covariates(
        options, times, recovered is not None, factors, sheet
    )
    for name in columns.keys() & {*by_time, *by_group}:
        raise MarkpyError(
            f"'{name}' is both a column and an occasion covariate. Rename one; or, if by_time= "
            f"has a row for each {name}, add it to groups=."
        )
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
        by_group=by_group,
        by_group_keys=keys,
        recovered=recovered,
        unusable=dict(sheet.unusable),
        doubts=dict(sheet.doubts),
        notes=tuple(sheet.notes),
    )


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
