"""Tables with a row per capture, read in continuous time."""

from typing import Any

import numpy as np
import pandas as pd

from markpy.data.readers import assemble, checks, side_tables
from markpy.data.readers.captures import Captures, role_column
from markpy.data.readers.columns import at_first_capture_only, one_value_each
from markpy.data.readers.moments import moments
from markpy.data.readers.options import Options, as_names
from markpy.data.readers.select import detections
from markpy.data.readers.sheet import Sheet
from markpy.data.readers.values import Values
from markpy.data.timeline import Change, Clock, Timeline, in_periods
from markpy.errors import MarkpyError


def read_dated(sheet: Sheet, options: Options) -> Timeline:
    discrete = "ch state states unknown live_dead intervals begin occasions by_transition"
    options.refuse(f"{discrete} pool unit sessions dead", "continuous time")
    checks.refuse_a_clock_for_the_date(sheet, options)
    if options.detected is not None:
        sheet = sheet.take(detections(sheet, options))
        del sheet.columns[options.detected]
    captures = Captures.of(sheet, options)
    checks.check_captures(sheet, captures, options)
    if name := sheet.find("freq") or sheet.find("state"):
        raise MarkpyError(f"Continuous-time data have no '{name}'. Remove or rename that column.")
    time, end, clock = _times(sheet, captures, options)
    lost = captures.lost(sheet, time)
    rows = _distinct_captures(sheet, captures.animal, time)
    first_rows = rows[np.unique(captures.animal[rows], return_index=True)[1]]
    closed = clock.periods("closed", options.closed)
    is_recapture = time > time[first_rows][captures.animal]
    problem = "in a period of closed=, when nobody was looking. Correct one of them."
    captures.refuse(sheet, is_recapture & in_periods(time, closed), problem)

    assemble.claim_columns(sheet, options)
    is_first = np.isin(np.arange(len(sheet)), first_rows)
    fixed, changes = _columns(sheet, captures, time, is_first, options)
    for option in ("by_time", "changes"):
        listed = _changes(option, getattr(options, option), captures, clock, options)
        for name, change in listed.items():
            if name in fixed or name in changes:
                raise MarkpyError(
                    f"'{name}' is both in {option} and in the captures. Keep it in one."
                )
            changes[name] = change
    sheet.origin = captures.origin  # from here on, a record is an animal and not a row
    groups = as_names("groups", options.groups)
    fixed |= {name: assemble.group(fixed, name, sheet) for name in groups}
    ages = None if options.initial_age is None else assemble.initial_ages(fixed, sheet, options)
    return Timeline(
        animal=captures.animal[rows],
        time=time[rows],
        lost=lost,
        freq=np.ones(len(lost)),
        covariates=pd.DataFrame(fixed, pd.RangeIndex(len(lost))),
        initial_age=ages,
        origin=captures.origin,
        end=end,
        closed=closed,
        clock=clock,
        changes=changes,
        groups=tuple(groups),
        unusable=dict(sheet.unusable),
        doubts=dict(sheet.doubts),
        notes=tuple(sheet.notes),
    )


def _times(sheet: Sheet, captures: Captures, options: Options) -> tuple[np.ndarray, float, Clock]:
    """Each row's time, the study's end, and the clock that both are on."""
    column = role_column(sheet, options, "time")
    when = moments(sheet, column, options)
    if when is None:
        raise MarkpyError(f"The column {column} must hold dates or numbers.")
    clock = Clock()
    if when.are_dates:
        clock = Clock(float(when.values.min()), when.day_order_for(options))
    time, ends = when.values - (clock.first_day or 0), clock.read("end", options.end)
    if len(ends) != 1:
        raise MarkpyError(
            "Continuous time needs end=, the last time at which a capture could count."
        )
    problem = f"after the study's end, {clock.label(ends[0])}. Correct one of them."
    captures.refuse(sheet, time > ends[0], problem)
    return time, float(ends[0]), clock


def _distinct_captures(sheet: Sheet, animal: np.ndarray, time: np.ndarray) -> np.ndarray:
    """The rows in order of animal and time, without those that repeat both."""
    order = np.lexsort([time, animal])
    rows = order[np.r_[True, (np.diff(animal[order]) != 0) | (np.diff(time[order]) != 0)]]
    if len(rows) < len(order):
        sheet.report(f"{len(order) - len(rows):,} rows repeat an animal's time, and count once.")
    return rows


def _columns(
    sheet: Sheet, captures: Captures, time: np.ndarray, is_first: np.ndarray, options: Options
) -> tuple[dict[str, Values], dict[str, Change]]:
    """The captures' other columns: those that are fixed for an animal, and those that change."""
    fixed, changes = {}, {}
    for name in sheet.others(captures.used):
        values = sheet.values(name)
        if isinstance(options.initial_age, str) and name == options.initial_age:
            values = at_first_capture_only(values, is_first)
        per_animal, differs = one_value_each(values, captures.animal, len(captures.origin.labels))
        if not differs.any():
            fixed[name] = per_animal
        elif name in as_names("groups", options.groups):
            captures.refuse(sheet, differs, f"with another {name}. A group must not change.")
        else:
            changes[name] = _known(captures.animal, time, values, on_capture=True)
    return fixed, changes


def _changes(
    option: str, source: Any, captures: Captures, clock: Clock, options: Options
) -> dict[str, Change]:
    """The covariates in the table of by_time= or of changes=."""
    if source is None:
        return {}
    keys = ["time", "id"] if option == "changes" else ["time"]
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
    changes = {
        name: _known(animal, time, sheet.values(name), on_capture=False)
        for name in sheet.others(keys)
    }
    for problem in sheet.unusable.values():
        raise MarkpyError(problem)
    return changes


def _known(animal: np.ndarray | None, time: np.ndarray, values: Values, on_capture: bool) -> Change:
    """The values that are not blank, in order of time."""
    at = np.flatnonzero(~pd.isna(values))
    at = at[np.argsort(time[at], kind="stable")]
    whose = None if animal is None else animal[at]
    return Change(whose, time[at], pd.DataFrame({"value": values[at]}), on_capture)
