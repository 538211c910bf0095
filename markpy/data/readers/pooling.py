"""Joins dates into occasions, and occasions into sessions."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from markpy.arrays import distinct_rows
from markpy.data.readers import dates, periods
from markpy.data.readers.moments import Moments
from markpy.data.readers.options import Options, as_list
from markpy.data.readers.sheet import Sheet
from markpy.data.timeline import Clock
from markpy.errors import MarkpyError, listing, one_of, suggestion
from markpy.language.levels import plain_number

LONG_OCCASION = 0.2  # of the interval beside it
_MOST_EARLY_DEATHS = 0.2  # as a share of them all
_FIRST_MONDAY = 4  # in days since 1970


@dataclass(frozen=True, eq=False)
class Occasions:
    of_row: np.ndarray  # each row's occasion, from 0
    labels: tuple[Any, ...]
    gaps: np.ndarray | None = None  # None if each interval counts as 1
    days: np.ndarray | None = None  # when each starts, if that is known
    moments: np.ndarray | None = None  # each row's own time, if it is finer than its occasion


def pooled(sheet: Sheet, name: str, when: Moments | None, options: Options) -> Occasions:
    if when is None or (isinstance(options.pool, str) and not when.are_dates):
        raise MarkpyError(
            f"pool= needs dates, and {name} has none. Name their column with time=. If a "
            "spreadsheet has made numbers of them, save them as year-month-day."
        )
    occasions = _periods("pool", when, options)
    advice = "That is before the first start in pool=. Add a start, or leave it out by subset=."
    sheet.refuse(occasions.of_row < 0, name, advice)
    by = f"by {options.pool}" if isinstance(options.pool, str) else "from their start dates"
    sheet.notes.append(f"The captures were pooled into {len(occasions.labels):,} occasions, {by}.")
    return replace(occasions, moments=when.values)


def in_sessions(
    sheet: Sheet, occasions: Occasions, column: Occasions | None, options: Options
) -> Occasions:
    """`column` has the rows' sessions, if `sessions=` names one."""
    if column is None:
        if isinstance(options.sessions, str) and options.sessions not in periods.DAYS_IN:
            raise MarkpyError(
                f"sessions={options.sessions!r} names no column, and is not one of the periods "
                f"{listing(periods.DAYS_IN)}.{suggestion(options.sessions, sheet.columns)}"
            )
        if occasions.days is None:
            raise MarkpyError(
                f"sessions={options.sessions!r:.60} names no column, and there are no dates to "
                "make sessions of. Name a column of sessions, or the dates' column with time=."
            )
        sessions = _periods("sessions", Moments(occasions.days, bool(options.dayfirst)), options)
        session_of = sessions.of_row
        if session_of[0] < 0:
            raise MarkpyError(f"{occasions.labels[0]} is before the first start in sessions=.")
    else:
        sessions = column
        occasions, session_of = _within(occasions, column)
    starts = np.flatnonzero(np.diff(session_of, prepend=-1))
    used = session_of[starts]
    gaps = None if sessions.gaps is None else np.diff(np.r_[0, sessions.gaps.cumsum()][used])
    days = None if sessions.days is None else sessions.days[used]
    if occasions.days is not None and (days is None or options.unit is not None):
        days = occasions.days[starts]
    between = intervals_of(sheet, days, gaps, options)
    are_numbered = sessions.days is None and options.unit is None
    if are_numbered and days is not None and gaps is not None:
        _report_uneven_numbers(sheet, np.diff(days), gaps)
    intervals = np.zeros(len(session_of) - 1)
    intervals[starts[1:] - 1] = 1 if between is None else between
    sheet.notes.append(f"The occasions were joined into {len(starts):,} sessions.")
    return replace(occasions, gaps=intervals)


def intervals_of(
    sheet: Sheet, days: np.ndarray | None, gaps: np.ndarray | None, options: Options
) -> np.ndarray | None:
    """From the dates, if there is a unit. Else `gaps`, which may be None."""
    if options.unit is not None:
        length = periods.DAYS_IN[one_of("unit", options.unit, periods.DAYS_IN)]
        if days is None:
            raise MarkpyError("unit= needs times that are dates. With others, pass intervals=.")
        if options.unit == options.pool and gaps is not None and options.sessions is None:
            return gaps  # calendar months differ in length, but each is one month
        return np.asarray(np.diff(days) / length)
    if gaps is None and days is not None and options.intervals is None:
        lengths = np.diff(days)
        if periods.is_uneven(lengths):
            sheet.report(
                f"Each date is an occasion and each interval counts as 1, but they last from "
                f"{lengths.min():g} to {lengths.max():g} days. Pass unit= or intervals= to use "
                "their lengths, and pool= or sessions= to join dates that are close."
            )
    return gaps


def _report_uneven_numbers(sheet: Sheet, lengths: np.ndarray, gaps: np.ndarray) -> None:
    if periods.is_uneven(lengths / gaps):
        sheet.report(
            f"The intervals are the gaps between the sessions' numbers, but they last from "
            f"{lengths.min():g} to {lengths.max():g} days. Pass unit= to use their lengths."
        )


def report_early_deaths(sheet: Sheet, occasions: Occasions, is_dead: np.ndarray) -> None:
    """A death before its period's marking season makes the animal survive the interval before."""
    if occasions.days is None or occasions.moments is None or is_dead.all() or not is_dead.any():
        return
    into_period = occasions.moments - occasions.days[occasions.of_row]
    season = np.quantile(into_period[~is_dead], 0.25)
    n_early = int((into_period[is_dead] < season).sum())
    if n_early > max(_MOST_EARLY_DEATHS * is_dead.sum(), 2):
        sheet.report(
            f"Marking is under way about {season:.0f} days into each period, and {n_early:,} of "
            f"the {is_dead.sum():,} deaths come before that. Those animals count as having "
            "survived the interval before, which inflates survival. In pool=, list the dates on "
            "which each season's marking starts."
        )


def report_long_occasions(sheet: Sheet, occasions: Occasions, is_live: np.ndarray) -> None:
    assert occasions.moments is not None
    size, rows, times = len(occasions.labels), occasions.of_row[is_live], occasions.moments[is_live]
    if occasions.gaps is not None:  # a session is one occasion here
        rows = np.r_[0, np.cumsum(occasions.gaps > 0)][rows]
    first, last = np.full(size, np.inf), np.full(size, -np.inf)
    np.minimum.at(first, rows, times)
    np.maximum.at(last, rows, times)
    if problem := long_occasions(np.column_stack([first, last])[np.isfinite(first)]):
        advice = "Shorten the season of marking with subset=, or allow for that bias."
        if is_live.all():  # continuous time has no dead recoveries
            advice = (
                "Read the data with continuous=True and fit ContinuousTime, or measure the bias "
                "with its pooling_bias."
            )
        sheet.report(f"{problem} {advice}")


def long_occasions(bounds: np.ndarray) -> str | None:
    """A warning, if any occasion is too long to pass for an instant. `bounds` is (start, end)."""
    middles, lengths = bounds.mean(axis=1), bounds[:, 1] - bounds[:, 0]
    share = (np.maximum(lengths[1:], lengths[:-1]) / np.diff(middles)).max(initial=0)
    if share > LONG_OCCASION:
        return f"A period lasts {share:.0%} of the interval beside it, which can bias survival."
    return None


def _periods(option: str, when: Moments, options: Options) -> Occasions:
    """The period of each time, by pool= or sessions=; -1 if it is before them all."""
    period_or_starts = getattr(options, option)
    if isinstance(period_or_starts, str):
        return _calendar(one_of(option, period_or_starts, periods.DAYS_IN), when.values)
    clock = Clock(0.0, when.day_order_for(options)) if when.are_dates else Clock()
    starts = clock.read(option, as_list(option, period_or_starts))
    if not len(starts) or (np.diff(starts) <= 0).any():
        raise MarkpyError(f"{option} must list the periods' starts in rising order.")
    period = np.searchsorted(starts, when.values, "right") - 1
    if when.are_dates:
        return Occasions(period, tuple(map(dates.date_label, starts)), days=starts)
    return Occasions(period, tuple(map(plain_number, starts)), np.diff(starts))


def _calendar(period: str, days: np.ndarray) -> Occasions:
    """The days, weeks, months or years in which there is a row. A week starts on Monday."""
    whole_days = np.floor(days + 1e-9).astype(int)
    if period in ("day", "week"):
        length = int(periods.DAYS_IN[period])
        counts, of_row = np.unique((whole_days - _FIRST_MONDAY) // length, return_inverse=True)
        starts = counts * length + float(_FIRST_MONDAY)
        labels: list[Any] = [dates.date_label(start) for start in starts]
    else:
        moments = whole_days.astype("datetime64[D]").astype(f"datetime64[{period[0].upper()}]")
        counts, of_row = np.unique(moments.astype(int), return_inverse=True)
        starts = counts.astype(moments.dtype).astype("datetime64[D]").astype(float)
        labels = (counts + 1970).tolist()
        labels = labels if period == "year" else [dates.date_label(day)[:7] for day in starts]
    return Occasions(of_row, tuple(labels), np.diff(counts).astype(float), starts)


def _within(occasions: Occasions, sessions: Occasions) -> tuple[Occasions, np.ndarray]:
    """The occasions, and each one's session. Their numbers may start afresh in each session."""
    examples, pair = distinct_rows([sessions.of_row, occasions.of_row], len(occasions.of_row))
    session_of, occasion = sessions.of_row[examples], occasions.of_row[examples]
    if (np.diff(occasion) > 0).all():
        # A listed occasion that has no row stays with the session before it.
        before = np.searchsorted(occasion, np.arange(len(occasions.labels)), "right") - 1
        return occasions, session_of[before.clip(min=0)]
    if occasions.days is not None:
        at = int((np.diff(occasion) <= 0).argmax()) + 1
        raise MarkpyError(
            f"The sessions overlap in time, at {occasions.labels[occasion[at]]}. Correct the "
            "column that sessions= names."
        )
    return Occasions(pair, tuple(sessions.labels[at] for at in session_of)), session_of
