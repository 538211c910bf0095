"""`read`: one entrance for every kind of file. It loads, tidies, selects, times and assembles."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from markpy.data.dated_encounters import DatedEncounters
from markpy.data.encounters import Encounters
from markpy.data.readers import checks, dated, fates, long, marks, side_tables, tidy, wide
from markpy.data.readers.load import load
from markpy.data.readers.options import OF_CAPTURES, Options, as_list
from markpy.data.readers.select import selected
from markpy.data.readers.sheet import Sheet
from markpy.data.study import KNOWN_FATES, Study
from markpy.data.text import FilePath
from markpy.errors import MarkpyError, known_options, warn


@known_options
def read(
    source: FilePath | pd.DataFrame | Sequence[FilePath | pd.DataFrame],
    *,
    ch: Any = None,
    id: Any = None,
    time: Any = None,
    state: Any = None,
    released: str | None = None,
    subset: str | None = None,
    detected: str | None = None,
    dead: str | None = None,
    missing: Any = None,
    animals: Any = None,
    pool: Any = None,
    unit: str | None = None,
    sessions: Any = None,
    groups: Any = None,
    covariates: Any = None,
    intervals: Any = None,
    begin: float | None = None,
    occasions: Any = None,
    by_time: Any = None,
    by_transition: Any = None,
    initial_age: str | float | None = None,
    states: Any = None,
    unknown: Any = None,
    live_dead: bool = False,
    continuous: bool = False,
    end: Any = None,
    closed: Any = None,
    changes: Any = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Encounters:
    """Read encounter data from a file or a DataFrame, or from a list of them to stack.

    A wide table has a `ch` column, perhaps `freq` (negative for animals lost on their last
    capture), and any covariates. A long table has a row per capture. Known fates have the columns
    entry, exit and fate, and nests have RMark's. A file may be CSV or other delimited text,
    .xlsx, .rds, .rda, MARK's .inp or E-SURGE's headed format.

    Parameters
    ----------
    ch : the histories' column, or a column per occasion
    id, time, state, released : a long table's columns. Those with these names are found unasked.
        `id` may list a tag's parts; `time` a year, month and day; `state` a joint state's parts.
    subset : the rows to use. Like released, detected, dead and initial_age, it is a column or an
        expression, such as 'species == "DM" & !is.na(tag)'.
    detected, dead : which rows are captures; which are dead recoveries
    missing : codes for no value, as a list or by column
    animals : a second table of covariates, joined by id
    pool : "year", "month", "week", "day" or a list of start dates, to make occasions of dates
    unit : one of those words, to take the intervals from the dates
    sessions : as `pool`, or a column: joins the occasions into a robust design's sessions
    groups : grouping columns; for an .inp, {"sex": ["Male", "Female"]} in column order
    covariates : the names of an .inp's covariate columns
    intervals : the time between occasions; 0 within a session of a robust design
    begin : the first occasion's label
    occasions : their number, to put back stripped leading zeros; for a long table, all the times
    by_time : {name: a value per occasion}, or a table with a `time` column and perhaps some of
        the `groups` columns
    by_transition : a table of `stratum`, `tostratum` and covariates
    initial_age : the column of ages at marking, or one age for all
    states : all the states in order, including any that are never seen
    unknown : the code for "seen, state unknown"
    live_dead : the histories are LDLD pairs
    continuous, end : a long table's times are dates or any numbers, up to the study's end
    closed : in continuous time, the (start, end) of each period when nobody was looking
    changes : in continuous time, a table of `id`, `time` and the covariates that change then
    dayfirst, decimal, encoding, sheet : settle a file that is ambiguous
    """
    options = Options(**{name: value for name, value in locals().items() if name != "source"})
    for flag in ("live_dead", "continuous"):
        if not isinstance(getattr(options, flag), bool):
            raise MarkpyError(f"{flag} must be True or False, not {getattr(options, flag)!r}.")
    table, options = _tidied(*load(source, options))
    table = selected(table, options)
    if animals is not None:
        tidy.require_animals(table, options)
    if continuous:
        return DatedEncounters(dated.read_dated(table, options))
    options.refuse("end closed changes", "occasions; it needs continuous=True")
    study = _checked(_study(table, options))
    if by_transition is not None:
        moves = side_tables.by_transition(by_transition, study.states, options)
        study = replace(study, by_transition=moves)
    return Encounters(study)


def _tidied(table: Sheet, options: Options) -> tuple[Sheet, Options]:
    has_captures = _has_captures(table, options)
    if not has_captures:
        table = tidy.without_totals(table)
    # A plain list of missing codes must spare these: a 0 may well be a flag or a mark.
    roles = [options.released, options.dead, options.detected, options.subset, options.sessions]
    for name in ("id", "time", "state"):
        roles += as_list(name, getattr(options, name)) or [name]
    if options.missing is not None:
        roles += ["released", "date", "freq", *fates.NEST_COLUMNS, *fates.TRACKING_COLUMNS]
        roles += [] if has_captures else marks.history_columns(table, options)
        columns = [table.find(role) for role in roles if isinstance(role, str)]
        tidy.blank_out(table, options.missing, columns)
    tag_parts = as_list("id", options.id) or ["id"]
    options = tidy.with_joined_parts(table, options)
    if options.animals is not None:
        tidy.add_animals(table, options, tag_parts)
    return table, options


def _has_captures(table: Sheet, options: Options) -> bool:
    """Whether the table has a row per capture, and not one per history."""
    if options.continuous or (options.has_any(OF_CAPTURES) and options.ch is None):
        return True
    if options.ch is not None or table.find("ch") or fates.has_columns(table, fates.NEST_COLUMNS):
        return False
    return bool((options.id is not None or table.find("id")) and table.find("time"))


def _study(table: Sheet, options: Options) -> Study:
    """Made by the reader that the options and the columns point to."""
    if _has_captures(table, options):
        return long.read_long(table, options)
    has_histories = options.ch is not None or table.find("ch")
    if not has_histories and fates.has_columns(table, fates.NEST_COLUMNS):
        return fates.read_nests(table, options)
    if columns := marks.history_columns(table, options):
        study = wide.read_wide(table, columns, options)
        return replace(study, fates=KNOWN_FATES, has_histories=False) if table.is_summary else study
    if fates.has_columns(table, fates.TRACKING_COLUMNS):
        return fates.read_tracking(table, options)
    return long.read_long(table, options)


def _checked(study: Study) -> Study:
    """With a warning and a note for each sign that the histories were misread."""
    if study.fates or study.recovered is not None:
        return study
    problems = [problem for check in checks.OF_HISTORIES for problem in check(study)]
    for problem in problems:
        warn(problem)
    return replace(study, notes=(*study.notes, *problems)) if problems else study
