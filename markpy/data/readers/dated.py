"""Tables with a row per capture, read in continuous time."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from markpy.data.readers import assemble, checks, side_tables
from markpy.data.readers.captures import Captures, role_column
from markpy.data.readers.columns import one_value_each
from markpy.data.readers.moments import moments
from markpy.data.readers.options import Options, as_names
from markpy.data.readers.select import detections
from markpy.data.readers.sheet import Sheet
from markpy.data.readers.values import Values, as_raw, from_raw
from markpy.data.timeline import Change, Clock, Timeline
from markpy.errors import MarkpyError


def read_dated(sheet: Sheet, options: Options) -> Timeline:
    discrete = "ch state states unknown live_dead intervals begin occasions by_transition"
    options.refuse(f"{discrete} pool unit sessions dead", "continuous time")
    checks.refuse_a_clock_for_the_date(sheet, options)
    if options.detected is not None:
        sheet = sheet.take(detections(sheet, options))
        del sheet.columns[options.detected]
    captures, column = Captures.of(sheet, options), role_column(sheet, options, "time")
    checks.check_captures(sheet, captures, options)
    if name := sheet.find("freq") or sheet.find("state"):
        raise MarkpyError(f"Continuous-time data have no '{name}'. Remove or rename that column.")
    found = moments(sheet, column, options)
    if found is None:
        raise MarkpyError(f"The column {column} must hold dates or numbers.")
    dayfirst = options.dayfirst if options.dayfirst is not None or not found[1] else True
    clock = Clock() if found[1] is None else Clock(float(found[0].min()), dayfirst)
    time, end = found[0] - (clock.first_day or 0), clock.read("end", options.end)
    if len(end) != 1:
        raise MarkpyError(
            "Continuous time needs end=, the last time at which a capture could count."
        )
    problem = f"after the study's end, {clock.label(end[0])}. Correct one of them."
    captures.refuse(sheet, time > end[0], problem)
    lost, order = captures.lost(sheet, time), np.lexsort([time, captures.animal])
    rows = order[np.r_[True, (np.diff(captures.animal[order]) != 0) | (np.diff(time[order]) != 0)]]
    if len(rows) < len(order):
        sheet.report(f"{len(order) - len(rows):,} rows repeat an animal's time, and count once.")

    assemble.claim_columns(sheet, options)
    firsts = rows[np.unique(captures.animal[rows], return_index=True)[1]]
    is_first = np.isin(np.arange(len(sheet)), firsts)
    fixed, changes = _columns(sheet, captures, time, is_first, options)
    for option in ("by_time", "changes"):
        listed = _changes(option, getattr(options, option), captures, clock, options)
        for name, change in listed.items():
            if name in fixed or name in changes:
                raise MarkpyError(
                    f"'{name}' is both in {option} and in the captures. Keep it in one."
                )
            changes[name] = change
    by_row, sheet.origin = sheet.origin, captures.origin
    groups = as_names("groups", options.groups)
    fixed |= {name: assemble.group(fixed, name, sheet) for name in groups}
    ages = None if options.initial_age is None else assemble.initial_ages(fixed, sheet, options)
    table = pd.DataFrame(fixed, pd.RangeIndex(len(lost)))
    per_animal = (lost, np.ones(len(lost)), table, ages, captures.origin)
    closed = clock.periods("closed", options.closed)
    animal, last = captures.animal[rows], float(end[0])
    timeline = Timeline(animal, time[rows], *per_animal, last, closed, clock)
    timeline = replace(timeline, changes=changes, groups=tuple(groups))
    timeline = replace(timeline, unusable=dict(sheet.unusable), notes=tuple(sheet.notes))
    timeline = replace(timeline, doubts=dict(sheet.doubts))
    sheet.origin, again = by_row, time > timeline.time[timeline.is_first][captures.animal]
    problem = "in a period of closed=, when nobody was looking. Correct one of them."
    captures.refuse(sheet, again & timeline.is_closed(time), problem)
    return timeline


def _columns(
    sheet: Sheet, captures: Captures, time: np.ndarray, is_first: np.ndarray, options: Options
) -> tuple[dict[str, Values], dict[str, Change]]:
    fixed, changes = {}, {}
    for name in sheet.others(captures.used):
        values = sheet.values(name)
        if isinstance(options.initial_age, str) and name == options.initial_age:
            values = from_raw(np.where(is_first, as_raw(values), np.nan), values)
        own, differs = one_value_each(values, captures.animal, len(captures.origin.labels))
        if not differs.any():
            fixed[name] = own
        elif name in as_names("groups", options.groups):
            captures.refuse(sheet, differs, f"with another {name}. A group must not change.")
        else:
            changes[name] = _known(captures.animal, time, values, True)
    return fixed, changes


def _changes(
    option: str, source: Any, captures: Captures, clock: Clock, options: Options
) -> dict[str, Change]:
    if source is None:
        return {}
    keys = ["time", "id"][: 1 + (option == "changes")]
    sheet = side_tables.side_table(source, option, keys, options)
    keys = [sheet.require(key, option) for key in keys]
    rows, texts = sheet.text(keys[0])
    time, animal = clock.read(f"The times of {option}", texts)[rows], None
    if option == "changes":
        rows, tags = sheet.text(keys[1])
        animal = pd.Index(captures.origin.labels).get_indexer(tags)[rows]
        sheet.refuse(animal < 0, keys[1], "No animal with this tag was caught.")
    is_repeated = pd.DataFrame({"time": time, "id": animal}).duplicated().to_numpy()
    sheet.refuse(is_repeated, keys[0], "This time is listed twice.")
    found = {name: _known(animal, time, sheet.values(name), False) for name in sheet.others(keys)}
    for problem in sheet.unusable.values():
        raise MarkpyError(problem)
    return found


def _known(animal: np.ndarray | None, time: np.ndarray, values: Values, on_capture: bool) -> Change:
    at = np.flatnonzero(~pd.isna(values))
    at = at[np.argsort(time[at], kind="stable")]
    whose = None if animal is None else animal[at]
    return Change(whose, time[at], pd.DataFrame({"value": values[at]}), on_capture)
