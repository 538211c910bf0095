"""`read`: one entrance for every kind of file."""

from dataclasses import replace
from typing import Any

import pandas as pd

from markpy.data.dated_encounters import DatedEncounters
from markpy.data.encounters import Encounters
from markpy.data.readers import assemble, dated, fates, grid, headed, inp, long, wide
from markpy.data.readers.options import Options, as_list
from markpy.data.readers.sheet import Sheet
from markpy.data.readers.source import as_table, name_of, open_source
from markpy.data.study import KNOWN_FATES, Study
from markpy.data.text import FilePath
from markpy.errors import MarkpyError, known_options


@known_options
def read(
    source: FilePath | pd.DataFrame,
    *,
    ch: Any = None,
    id: str | None = None,
    time: str | None = None,
    state: Any = None,
    released: str | None = None,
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
    """Read encounter data from a file or a DataFrame.

    A wide table has a `ch` column, perhaps `freq` (negative for animals lost on their last
    capture), and any covariates. A long table has a row per capture. Known fates have the columns
    entry, exit and fate, and nests have RMark's. A file may be CSV or other delimited text,
    .xlsx, .rds, .rda, MARK's .inp or E-SURGE's headed format.

    Parameters
    ----------
    ch : the histories' column, or a column per occasion
    id, time, state, released : a long table's columns. Those with these names are found unasked.
        `state` may list several, for a joint state.
    groups : grouping columns; for an .inp, {"sex": ["Male", "Female"]} in column order
    covariates : the names of an .inp's covariate columns
    intervals : the time between occasions; 0 within a session of a robust design
    begin : the first occasion's label
    occasions : their number, to put back stripped leading zeros; for a long table, all the times
    by_time : {name: a value per occasion}, or a table with a `time` column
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
    table, options = _open(source, options)
    if continuous:
        return DatedEncounters(dated.read_dated(table, options))
    options.refuse("end closed changes", "occasions; it needs continuous=True")
    study = _study(table, options)
    if by_transition is not None:
        moves = assemble.by_transition(by_transition, study.states, options)
        study = replace(study, by_transition=moves)
    return Encounters(study)


def _study(table: Sheet, options: Options) -> Study:
    """By the reader that its options and its columns point to."""
    is_long = any(option is not None for option in (options.time, options.state, options.released))
    if not is_long and options.ch is None and not table.find("ch"):
        if fates.has_columns(table, fates.NEST_COLUMNS):
            return fates.read_nests(table, options)
        is_long = bool((options.id is not None or table.find("id")) and table.find("time"))
    if columns := [] if is_long else wide.history_columns(table, options):
        study = wide.read_wide(table, columns, options)
        return replace(study, fates=KNOWN_FATES, has_histories=False) if table.is_summary else study
    if not is_long and fates.has_columns(table, fates.TRACKING_COLUMNS):
        return fates.read_tracking(table, options)
    return long.read_long(table, options)


def _open(source: Any, options: Options) -> tuple[Sheet, Options]:
    for flag in ("live_dead", "continuous"):
        if not isinstance(getattr(options, flag), bool):
            raise MarkpyError(f"{flag} must be True or False, not {getattr(options, flag)!r}.")
    named = [*as_list("ch", options.ch), options.id, options.time]
    keys = [
        "ch",
        "freq",
        "id",
        "firstfound",
        "exit",
        *(name for name in named if isinstance(name, str)),
    ]
    opened = open_source(source, keys, options)
    name = name_of(source)
    if isinstance(opened, str):
        is_inp = name.lower().endswith(".inp") or inp.looks_like_inp(opened)
        if headed.looks_headed(opened):
            table = headed.read_headed(opened, name, options)
            if "group" in table.columns and options.groups is None:
                options = replace(options, groups=["group"])
            return table, options
        if is_inp and not grid.has_header(inp.without_comments(opened, name), keys):
            return inp.read_inp(opened, name, options)
    options.refuse("covariates", "a table, whose other columns are all covariates")
    return as_table(opened, name, keys, options), options
