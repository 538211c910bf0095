"""What all readers do last: times, groups and ages."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from markpy.codes import is_capture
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
    """Check that groups= and initial_age= name columns, and spell those as the options do."""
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
    """A negative frequency is a loss on capture. `times` and `gaps` are the table's own."""
    origin, freq = sheet.origin, np.abs(signed_freq)
    never_caught = ~is_capture(codes).any(axis=1) & (freq > 0)
    if never_caught.any():
        raise MarkpyError(
            f"The history on {origin.describe(int(never_caught.argmax()))} has no live capture "
            f"({never_caught.sum():,} in all). Correct it, or remove the record."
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
        options, times, has_end=recovered is not None, groups=factors, owner=sheet
    )
    for name in columns.keys() & {*by_time, *by_group}:
        raise MarkpyError(
            f"'{name}' is both a column and an occasion covariate. Rename one; or, if by_time= "
            f"has a row for each {name}, add it to groups=."
        )
    return Study(
        codes=np.ascontiguousarray(codes),
        freq=freq,
        lost=signed_freq < 0,
        covariates=pd.DataFrame(columns, index=pd.RangeIndex(len(freq))),
        times=times,
        intervals=intervals,
        initial_age=ages,
        origin=origin,
        by_time=pd.DataFrame(by_time, index=pd.RangeIndex(len(times))),
        groups=tuple(groups),
        by_group=by_group,
        by_group_keys=keys,
        recovered=recovered,
        unusable=dict(sheet.unusable),
        doubts=dict(sheet.doubts),
        notes=tuple(sheet.notes),
    )


def _intervals(listed: Any, gaps: np.ndarray | None, count: int) -> np.ndarray:
    if listed is None:
        return np.ones(count) if gaps is None else gaps
    intervals = as_numbers("intervals", listed)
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
    """A covariate as a grouping factor. Its cells are then levels, whatever they look like."""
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
    column_or_age, size = options.initial_age, len(sheet.origin.labels)
    if not isinstance(column_or_age, str):
        ages = as_numbers("initial_age", 0 if column_or_age is None else column_or_age)
        if len(ages) != 1:
            raise MarkpyError("initial_age must be a column's name, or one age for all animals.")
        return np.full(size, ages[0])
    cells = pd.Series(covariates.get(column_or_age, [None] * size)).astype(object)
    ages = pd.to_numeric(cells, errors="coerce").to_numpy(float)
    if not (ages >= 0).all():
        record = int((~(ages >= 0)).argmax())
        raise MarkpyError(
            f"The initial age '{column_or_age}' is {clean(cells[record]) or 'blank'} for "
            f"{sheet.origin.describe(record)}. It must be a number, 0 or more."
        )
    return ages
