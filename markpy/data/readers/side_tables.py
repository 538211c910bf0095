"""Tables beside the captures: covariates of occasions, and of moves between states."""

import math
import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from markpy.data.readers import dates, periods
from markpy.data.readers.cells import clean
from markpy.data.readers.options import Options, as_list
from markpy.data.readers.sheet import Sheet
from markpy.data.readers.source import open_table
from markpy.data.readers.values import Values, as_raw
from markpy.data.study import Varying
from markpy.errors import MarkpyError, listing
from markpy.language.levels import as_number, label, plain_number


class OccasionCovariates(NamedTuple):
    """As in `Study`."""

    by_time: dict[str, Values]
    by_group: dict[str, Varying]
    by_group_keys: tuple[str, ...]


def occasion_covariates(
    options: Options,
    times: tuple[Any, ...],
    *,
    has_end: bool,
    groups: Mapping[str, pd.Categorical],
    owner: Sheet,
) -> OccasionCovariates:
    """Those of `by_time=`, which may have a row for each group as well as for each time.

    With `has_end`, the last time only closes an interval of recoveries. `owner` is the table of
    captures, which collects the notes.
    """
    source = options.by_time
    if source is None:
        return OccasionCovariates({}, {}, ())
    if isinstance(source, Mapping) and not {"time", options.time} & source.keys():
        source, times = _with_times(source, len(times) - has_end), tuple(range(len(times)))
    names = ["time", *as_list("time", options.time)]
    sheet = side_table(source, "by_time", names, options)
    time = next(filter(None, map(sheet.find, names)), None)
    if time is None:
        raise MarkpyError(
            f"by_time needs a column 'time', to say which occasion each row is for. It has "
            f"{listing(sheet.columns)}. Or give a dict, with a list of values for each covariate."
        )
    keys = {name: column for name in groups if (column := sheet.find(name))}
    row_of = _rows_by_group_and_time(sheet, time, times, keys, groups, options)
    by_time, by_group = {}, {}
    for name in sheet.others([time, *keys.values()]):
        values = pd.api.extensions.take(sheet.values(name), row_of.ravel(), allow_fill=True)
        table = _as_varying(values, row_of.shape)
        if np.array_equal(table.values, table.values[[0] * len(row_of)], equal_nan=True):
            by_time[name] = values[: len(times)]
        else:
            by_group[name] = table
    owner.unusable |= sheet.unusable
    owner.doubts |= sheet.doubts
    for group, column in keys.items():
        if problem := _misspelt_level(sheet, column, groups[group]):
            owner.report(problem)
            for name in by_group:  # said again beside the error about their missing values
                owner.doubts[name] = f"{problem} {owner.doubts.get(name, '')}".rstrip()
    return OccasionCovariates(by_time, by_group, tuple(keys) if by_group else ())


def _with_times(by_name: Mapping[str, Any], count: int) -> dict[str, Any]:
    lists: dict[str, Any] = {name: as_list(f"by_time['{name}']", v) for name, v in by_name.items()}
    for name, values in lists.items():
        if len(values) != count:
            raise MarkpyError(
                f"by_time['{name}'] has {len(values)} values for {count} occasions. Give one "
                "per occasion. An interval reads the one at its start, so a value that is "
                "never read may be None."
            )
        if isinstance(getattr(by_name[name], "dtype", None), pd.CategoricalDtype):
            lists[name] = pd.Categorical(by_name[name])
    return {"time": range(count), **lists}


def _rows_by_group_and_time(
    sheet: Sheet,
    time: str,
    times: tuple[Any, ...],
    keys: Mapping[str, str],
    groups: Mapping[str, pd.Categorical],
    options: Options,
) -> np.ndarray:
    """(combinations of the keys' levels, times): the sheet's row, or -1. Others are not needed."""
    rows, texts = sheet.text(time)
    occasion = positions_among(texts, times, options.dayfirst)[rows]
    if (occasion < 0).all():
        raise MarkpyError(
            f"by_time's times ({listing(texts, 4)}) match none of the occasions "
            f"({listing(map(label, times), 4)}). Pass begin= to label the first occasion."
        )
    levels = [_level_of_rows(sheet, column, groups[name]) for name, column in keys.items()]
    places = [*levels, occasion]
    is_needed = np.min(places, axis=0) >= 0
    as_spelt = [sheet.text(column)[0] for column in (time, *keys.values())]
    is_repeated = _repeats(as_spelt) | (is_needed & _repeats(places))
    advice = "If it has a row for each group, name that column in groups=."
    sheet.refuse(is_repeated, time, f"This time is listed twice. {advice}")
    shape = [len(groups[name].categories) for name in keys]
    row_of = np.full((*shape, len(times)), -1)
    row_of[tuple(place[is_needed] for place in places)] = np.flatnonzero(is_needed)
    return row_of.reshape(math.prod(shape), len(times))


def _level_of_rows(sheet: Sheet, column: str, group: pd.Categorical) -> np.ndarray:
    """Each row's position among the group's levels, or -1."""
    rows, texts = sheet.text(column)
    position = positions_among(texts, group.categories.tolist(), None)
    if (position < 0).all():
        raise MarkpyError(
            f"by_time's {column} ({listing(texts, 4)}) matches none of the data's groups "
            f"({listing(map(label, group.categories), 4)}). Spell them alike."
        )
    return np.asarray(position[rows])


def _misspelt_level(sheet: Sheet, column: str, group: pd.Categorical) -> str | None:
    """A table may list further groups, but not ones that seem to stand for the data's own."""
    (rows, texts), position = sheet.text(column), _level_of_rows(sheet, column, group)
    levels = [label(level) for level in group.categories]
    by_case = {level.casefold(): level for level in levels}
    without_rows = [levels[at] for at in np.setdiff1d(np.arange(len(levels)), position)]
    unmatched = [(int(row), texts[rows[row]].casefold()) for row in np.flatnonzero(position < 0)]
    suspects = [(row, [by_case[text]]) for row, text in unmatched if text in by_case]
    if not suspects and unmatched and without_rows:
        suspects = [(unmatched[0][0], without_rows)]
    if not suspects:
        return None
    row, meant = suspects[0]
    return (
        f"{sheet.quote(column, row)}, which is none of the data's groups, so that row is not "
        f"used. If it means {listing(map(repr, meant), 4)}, spell them alike."
    )


def _repeats(columns: list[np.ndarray]) -> np.ndarray:
    """The rows that equal an earlier one."""
    return np.asarray(pd.DataFrame(np.transpose(columns)).duplicated())


def _as_varying(values: Values, shape: tuple[int, ...]) -> Varying:
    if not isinstance(values, pd.Categorical):
        return Varying(np.asarray(values, float).reshape(shape))
    return Varying(as_raw(values).reshape(shape), tuple(values.categories.tolist()))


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
