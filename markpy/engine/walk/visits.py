"""Histories as chains of visits to stations. Nothing here depends on the coefficients.

Time is counted in sessions: runs of occasions with no time between them, during which an animal
neither changes nor dies. Outside a robust design each occasion is one.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from markpy.arrays import distinct_rows, ragged
from markpy.codes import NOT_SAMPLED
from markpy.engine.sources import Calendar


class Lifelines(NamedTuple):
    """What was seen of some animals."""

    records: np.ndarray  # whose covariates each has
    kinds: np.ndarray  # equal where those covariates are
    codes: np.ndarray  # (animals, occasions)
    values: np.ndarray  # (animals, occasions) measurements
    lost: np.ndarray
    enters_from: np.ndarray  # the first and the last session of possible entry
    enters_by: np.ndarray
    detects_entry: bool  # False to condition on the capture at entry


class Events(NamedTuple):
    """Occasions at stations."""

    station: np.ndarray
    occasion: np.ndarray
    outcome: np.ndarray  # whether it was caught, or what was measured
    flag: np.ndarray  # caught on the occasion before


@dataclass(frozen=True, eq=False)
class Visits:
    # Per station. A grid stands for an unmeasured value, and serves all animals of a kind.
    animal: np.ndarray  # one of those that visit it
    record: np.ndarray
    session: np.ndarray
    seen: np.ndarray
    is_grid: np.ndarray
    trials: Events
    weighings: Events
    # Per visit. A visit's number is higher than that of the one that follows it.
    station: np.ndarray
    following: np.ndarray  # -1 at the end
    may_die: np.ndarray  # the animal is not seen later
    # The visits at which each animal may enter, earliest first.
    entry_begin: np.ndarray
    entry_visits: np.ndarray

    @classmethod
    def of(cls, calendar: Calendar, lives: Lifelines) -> "Visits":
        session_of, caught = calendar.session_of, lives.codes > 0
        gone = lives.lost[:, None] & (caught[:, ::-1].cumsum(axis=1) == 0)[:, ::-1]
        lives = lives._replace(codes=np.where(gone, NOT_SAMPLED, lives.codes))
        flags = np.pad(caught, ((0, 0), (1, 0)))
        last = (caught * (session_of + 1)).max(axis=1) - 1
        end = np.where(lives.lost, last, session_of[-1])
        visit_at = np.full((len(caught), session_of[-1] + 2), -1)
        animals, sessions, links = [], [], []
        n_stations = n_visits = 0
        for session in range(session_of[-1], -1, -1):
            here = np.flatnonzero((lives.enters_from <= session) & (session <= end))
            occasions = np.flatnonzero(session_of == session)
            measured = np.isfinite(lives.values[here[:, None], occasions]).any(axis=1)
            keys = [measured * (here + 1), lives.kinds[here], flags[here, occasions[0]]]
            keys += list(lives.codes[here[:, None], occasions].T)
            examples, station = distinct_rows(keys, len(here))
            keys = [n_stations + station, visit_at[here, session + 1], session >= last[here]]
            shared, visit = distinct_rows(keys, len(here))
            visit_at[here, session] = n_visits + visit
            animals.append(here[examples])
            sessions.append(np.full(len(examples), session))
            links.append([key[shared] for key in keys])
            n_stations, n_visits = n_stations + len(examples), n_visits + len(shared)

        animal, when = np.concatenate(animals), np.concatenate(sessions)
        at, occasion = ragged(calendar.session_starts[when], np.bincount(session_of)[when])
        who = animal[at]
        tried = lives.codes[who, occasion] != NOT_SAMPLED
        if not lives.detects_entry:
            tried &= when[at] > lives.enters_by[who]
        values, before = lives.values[who, occasion], flags[who, occasion]
        weighed = np.isfinite(values)
        station, following, may_die = (np.concatenate(part) for part in zip(*links, strict=True))
        n_entries = lives.enters_by - lives.enters_from + 1
        return cls(
            animal,
            lives.records[animal],
            when,
            np.bincount(at, caught[who, occasion]) > 0,
            (np.bincount(at, weighed) == 0).view(np.uint8),
            Events(*(part[tried] for part in (at, occasion, caught[who, occasion], before))),
            Events(*(part[weighed] for part in (at, occasion, values, before))),
            station.astype(np.int32),
            following.astype(np.int32),
            may_die.astype(np.uint8),
            np.r_[0, n_entries.cumsum()].astype(np.int32),
            visit_at[ragged(lives.enters_from, n_entries)].astype(np.int32),
        )
