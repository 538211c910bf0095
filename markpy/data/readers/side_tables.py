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
from markpy.data.readers.values import Values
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
    has_end: bool,
    groups: Mapping[str, pd.Categorical],
    owner: Sheet,
) -> OccasionCovariates:
    """Those of `by_time=`, which may have a row for each group as well as for each time."""
    given = options.by_time
    if given is None:
        return OccasionCovariates({}, {}, ())
    if isinstance(given, Mapping) and not {"time", options.time} & given.keys():
        given, times = _with_times(given, len(times) - has_end), tuple(range(len(times)))
    names = ["time", *as_list("time", options.time)]
    sheet = side_table(given, "by_time", names, options)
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
    return OccasionCovariates(by_time, by_group, tuple(keys) if by_group else ())


def _with_times(given: Mapping[str, Any], count: int) -> dict[str, Any]:
    lists: dict[str, Any] = {name: as_list(f"by_time['{name}']", v) for name, v in given.items()}
    for name, values in lists.items():
        if len(values) != count:
            raise MarkpyError(
                f"by_time['{name}'] has {len(values)} values for {count} occasions. Give one "
                "per occasion. An interval reads the one at its start, so a value that is "
                "never read may be None."
            )
        if isinstance(getattr(given[name], "dtype", None), pd.CategoricalDtype):
            lists[name] = pd.Categorical(given[name])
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
    places, spelt = [positions_among(texts, times, options.dayfirst)[rows]], [rows]
    if (places[0] < 0).all():
        raise MarkpyError(
            f"by_time's times ({listing(texts, 4)}) match none of the occasions "
            f"({listing(map(label, times), 4)}). Pass begin= to label the first occasion."
        )
    shape = [len(groups[name].categories) for name in keys]
    for name, column in keys.items():
        rows, texts = sheet.text(column)
        levels = groups[name].categories.tolist()
        places.insert(-1, positions_among(texts, levels, None)[rows])
        spelt.append(rows)
        if (places[-2] < 0).all():
            raise MarkpyError(
                f"by_time's {column} ({listing(texts, 4)}) matches none of the data's groups "
                f"({listing(map(label, levels), 4)}). Spell them alike."
            )
    is_needed = np.min(places, axis=0) >= 0
    is_repeated = pd.DataFrame(np.transpose(spelt)).duplicated().to_numpy()
    is_repeated = (
        is_repeated | is_needed & pd.DataFrame(np.transpose(places)).duplicated().to_numpy()
    )
    advice = "If it has a row for each group, name that column in groups=."
    sheet.refuse(is_repeated, time, f"This time is listed twice. {advice}")
    row_of = np.full((*shape, len(times)), -1)
    row_of[tuple(place[is_needed] for place in places)] = np.flatnonzero(is_needed)
    return row_of.reshape(math.prod(shape), len(times))


def _as_varying(values: Values, shape: tuple[int, ...]) -> Varying:
    if not isinstance(values, pd.Categorical):
        return Varying(np.asarray(values, float).reshape(shape))
    codes = np.where(values.codes < 0, np.nan, values.codes)
    return Varying(codes.reshape(shape), tuple(values.categories.tolist()))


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
