"""Tables with a row per capture."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from markpy.codes import NOT_SAMPLED
from markpy.data.readers import assemble, checks
from markpy.data.readers.captures import Captures, role_column
from markpy.data.readers.columns import Columns
from markpy.data.readers.histories import check_size
from markpy.data.readers.occasions import occasions_of, session_column
from markpy.data.readers.options import Options, as_names
from markpy.data.readers.pooling import Occasions
from markpy.data.readers.select import detections
from markpy.data.readers.sheet import Sheet
from markpy.data.readers.states import state_columns, states_of
from markpy.data.study import Study
from markpy.errors import MarkpyError, listing
from markpy.language.levels import label, plain_number


def read_long(sheet: Sheet, options: Options) -> Study:
    options.refuse("covariates", "a table of captures")
    options.refuse("live_dead", "a table of captures, in which dead= picks the recoveries")
    if sheet.find("freq"):
        raise MarkpyError("A table of captures has a row per capture. Remove or rename 'freq'.")
    role_column(sheet, options, "id")
    checks.refuse_a_clock_for_the_date(sheet, options)
    is_dead = np.zeros(len(sheet), bool)
    is_met = detections(sheet, options)
    if options.dead is not None:
        is_dead = sheet.flags(sheet.require(options.dead, "dead"), "dead", is_met) & is_met
        if is_dead[is_met].all():
            raise MarkpyError(f"dead={options.dead!r} leaves no live capture. Check it.")
    # A row of no detection still shows that its occasion was sampled.
    occasions = occasions_of(sheet, role_column(sheet, options, "time"), options, is_dead)
    when = occasions.of_row if occasions.moments is None else occasions.moments
    if not is_met.all():
        sheet, when, is_dead = sheet.take(is_met), when[is_met], is_dead[is_met]
        occasions = replace(occasions, of_row=occasions.of_row[is_met])
    captures = Captures.of(sheet, options, ~is_dead)
    checks.check_captures(sheet, captures, options)
    recovered = None
    if options.dead is not None:
        recovered = _recoveries(sheet, captures, occasions, when, is_dead)
    # A death lies in the interval after its occasion, so half a step later.
    freq = np.where(captures.lost(sheet, occasions.of_row + is_dead / 2), -1.0, 1.0)
    live = np.flatnonzero(~is_dead)
    if options.pool is not None:  # in time order, so that an occasion keeps its earliest state
        ranks = pd.factorize(when[live], sort=True)[0]  # small whole numbers sort fastest
        live = live[np.argsort(ranks.astype(np.min_scalar_type(ranks.max())), kind="stable")]
    if (live[1:] < live[:-1]).any() or is_dead.any():  # copying is slow, so only what is needed
        needed = [*sheet.others(captures.used), *as_names("groups", options.groups)]
        sheet.columns = {name: cells for name, cells in sheet.columns.items() if name in needed}
        sheet = sheet.take(live)
    captures = replace(captures, animal=captures.animal[live])
    occasions = replace(occasions, of_row=occasions.of_row[live])
    return _study(sheet, captures, occasions, freq, recovered, options)


def _study(
    sheet: Sheet,
    captures: Captures,
    occasions: Occasions,
    freq: np.ndarray,
    recovered: np.ndarray | None,
    options: Options,
) -> Study:
    """From the rows of live captures."""
    times, gaps = occasions.labels, occasions.gaps
    if recovered is not None:
        times, gaps = _with_an_end(sheet, occasions, options)
    check_size(len(freq), len(times))
    state, states, parts = states_of(sheet, options)
    codes = _codes(sheet, captures, occasions, state, len(times), options)
    if recovered is not None:
        codes[:, -1] = NOT_SAMPLED
    assemble.claim_columns(sheet, options)
    columns = Columns(
        sheet,
        options,
        tags=captures.origin.labels,
        animal=captures.animal,
        occasion=occasions.of_row,
        n_occasions=len(times),
    )
    roles = [options.dead, options.detected, session_column(sheet, options)]
    for name in sheet.others([*captures.used, *state_columns(sheet, options), *roles]):
        columns.add(name)
    sheet.notes += columns.notes()
    sheet.origin = captures.origin  # from here on, a record is an animal and not a row
    study = assemble.study(
        codes, freq, columns.fixed, sheet, options, times=times, gaps=gaps, recovered=recovered
    )
    from_table = {*study.by_time, *study.by_group}
    by_time = {name: v for name, v in columns.by_time.items() if name not in from_table}
    varying = {name: v for name, v in columns.varying.items() if name not in from_table}
    if replaced := [name for name in (*columns.by_time, *columns.varying) if name in from_table]:
        note = f"by_time= replaces the captures' own {listing(replaced)}."
        study = replace(study, notes=(*study.notes, note))
    study = replace(study, varying=varying, by_time=study.by_time.assign(**by_time))
    return replace(study, states=states.names, unknown=states.unknown, state_parts=parts)


def _codes(
    sheet: Sheet,
    captures: Captures,
    occasions: Occasions,
    state: np.ndarray,
    n_occasions: int,
    options: Options,
) -> np.ndarray:
    """(animals, occasions): the histories, from each row's `state`."""
    animal, occasion = captures.animal, occasions.of_row
    codes = np.zeros((len(captures.origin.labels), n_occasions), np.int8)
    for is_known in (state <= 0, state > 0):  # the first known state is written last
        rows = np.flatnonzero(is_known)[::-1]
        codes[animal[rows], occasion[rows]] = state[rows]
    clash = (codes[animal, occasion] != state) & (state > 0)
    if clash.any():
        row = int(clash.argmax())
        problem = (
            f"Animal {captures.origin.labels[animal[row]]} is in two states at time "
            f"{label(occasions.labels[occasion[row]])}; see {sheet.origin.describe(row)}."
        )
        if options.pool is None:
            raise MarkpyError(f"{problem} Keep one of them.")
        sheet.report(f"{problem} In all {clash.sum():,} such cases, the first state is kept.")
    if repeats := len(sheet) - int(np.count_nonzero(codes)):
        tell = sheet.report if options.pool is None else sheet.notes.append
        tell(
            f"{repeats:,} rows repeat an animal within an occasion. Each such animal counts as "
            "caught once there, with the mean of its measurements."
        )
    return codes


def _recoveries(
    sheet: Sheet, captures: Captures, occasions: Occasions, when: np.ndarray, is_dead: np.ndarray
) -> np.ndarray:
    """The interval in which each animal was found dead, or -1."""
    captures.ending(sheet, when, is_dead, "it was found dead. Correct that record")
    counts = np.bincount(captures.animal[is_dead], minlength=len(captures.origin.labels))
    is_twice = is_dead & (counts > 1)[captures.animal]
    captures.refuse(sheet, is_twice, "as one of two records of its death. Keep one of them.")
    recovered = np.full(len(counts), -1)
    recovered[captures.animal[is_dead]] = occasions.of_row[is_dead]
    sheet.notes.append(
        f"{is_dead.sum():,} rows are dead recoveries. Their covariates are not used."
    )
    if occasions.days is not None and occasions.moments is not None and len(occasions.days) > 1:
        end = occasions.days[-1] + np.diff(occasions.days).max()
        if n_late := int((is_dead & (when > end + 1)).sum()):
            sheet.report(
                f"{n_late:,} deaths are long after the last occasion, yet count in the interval "
                "that follows it. Give them occasions with pool=, or leave them out by subset=."
            )
    return recovered


def _with_an_end(
    sheet: Sheet, occasions: Occasions, options: Options
) -> tuple[tuple[Any, ...], np.ndarray | None]:
    """Recoveries need an interval after the last occasion. It is as long as the one before."""
    gaps, last = occasions.gaps, occasions.labels[-1]
    if gaps is None:
        return (*occasions.labels, "end"), None
    length = float(gaps[gaps > 0][-1]) if gaps.any() else 1.0
    if options.intervals is None and np.ptp(np.r_[gaps[gaps > 0], length]):
        sheet.notes.append(f"The interval after the last occasion was taken as {length:g}.")
    end = "end" if isinstance(last, str) else plain_number(last + length)
    return (*occasions.labels, end), np.r_[gaps, length]
