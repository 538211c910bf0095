"""Histories as chains of visits to stations. Nothing here depends on the coefficients.

Time is counted in sessions: runs of occasions with no time between them, during which an animal
neither changes nor dies. Outside a robust design each occasion is one.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from markpy.arrays import distinct_rows, ragged
from markpy.codes import NOT_SAMPLED, is_capture
from markpy.engine.sources import Calendar


class Lifelines(NamedTuple):
    """What was seen of some animals."""

    kinds: np.ndarray  # equal where their other covariates and their classes are
    codes: np.ndarray  # (animals, occasions)
    values: np.ndarray  # (animals, occasions, covariates) measurements
    lost: np.ndarray
    recovered: np.ndarray  # the session after which each was found dead, or -1
    enters_from: np.ndarray  # the first and the last session of possible entry
    enters_by: np.ndarray
    given: np.ndarray  # the occasion of the capture that is conditioned on, or -1
    has_flags: bool  # whether a capture on the occasion before matters


class Events(NamedTuple):
    """Occasions at stations."""

    station: np.ndarray
    occasion: np.ndarray
    outcome: np.ndarray  # its code, or what was measured
    flag: np.ndarray  # caught on the occasion before

    def take(self, chosen: np.ndarray | slice) -> "Events":
        return Events(*(column[chosen] for column in self))


@dataclass(frozen=True, eq=False)
class Visits:
    # Per station. A grid stands for an unmeasured value, and serves all animals of a kind.
    animal: np.ndarray  # one of those that visit it
    session: np.ndarray
    seen: np.ndarray
    is_grid: np.ndarray
    trials: Events
    entry_captures: Events  # those that are conditioned on
    weighings: Events
    # Per visit. A visit's number is higher than that of the one that follows it.
    station: np.ndarray
    following: np.ndarray  # -1 at the end
    ending: np.ndarray  # 0 if the animal is met again, 2 if it is now found dead, and else 1
    # The visits at which each animal may enter, earliest first.
    entry_begin: np.ndarray
    entry_visits: np.ndarray

    @classmethod
    def of(cls, calendar: Calendar, lives: Lifelines) -> "Visits":
        session_of, caught = calendar.session_of, is_capture(lives.codes)
        gone = lives.lost[:, None] & (caught[:, ::-1].cumsum(axis=1) == 0)[:, ::-1]
        lives = lives._replace(codes=np.where(gone, NOT_SAMPLED, lives.codes))
        flags = np.pad(caught & lives.has_flags, ((0, 0), (1, 0)))
        has_values = np.isfinite(lives.values).any(axis=2)
        last = (caught * (session_of + 1)).max(axis=1) - 1
        end = np.where(lives.lost, last, session_of[-1])
        visit_at = np.full((len(caught), session_of[-1] + 2), -1)
        animals, sessions, links = [], [], []
        n_stations = n_visits = 0
        for session in range(session_of[-1], -1, -1):
            here = np.flatnonzero((lives.enters_from <= session) & (session <= end))
            occasions = np.flatnonzero(session_of == session)
            measured = has_values[here[:, None], occasions].any(axis=1)
            keys = [measured * (here + 1), lives.kinds[here], flags[here, occasions[0]]]
            keys += list(lives.codes[here[:, None], occasions].T)
            examples, station = distinct_rows(keys, len(here))
            is_unmet = session >= np.maximum(last[here], lives.recovered[here])
            ending = is_unmet.astype(np.uint8) + (session == lives.recovered[here])
            keys = [n_stations + station, visit_at[here, session + 1], ending]
            shared, visit = distinct_rows(keys, len(here))
            visit_at[here, session] = n_visits + visit
            animals.append(here[examples])
            sessions.append(np.full(len(examples), session))
            links.append([key[shared] for key in keys])
            n_stations, n_visits = n_stations + len(examples), n_visits + len(shared)

        animal, when = np.concatenate(animals), np.concatenate(sessions)
        at, occasion = ragged(calendar.session_starts[when], np.bincount(session_of)[when])
        who = animal[at]
        codes, before = lives.codes[who, occasion], flags[who, occasion]
        conditioned_on = lives.given[who]
        weighed = has_values[who, occasion]

        def events(chosen: np.ndarray, outcomes: np.ndarray) -> Events:
            return Events(at[chosen], occasion[chosen], outcomes[chosen], before[chosen])

        station, following, ending = (np.concatenate(part) for part in zip(*links, strict=True))
        n_entries = lives.enters_by - lives.enters_from + 1
        return cls(
            animal=animal,
            session=when,
            seen=np.bincount(at, is_capture(codes)) > 0,
            is_grid=(np.bincount(at, weighed) == 0).view(np.uint8),
            trials=events((codes != NOT_SAMPLED) & (occasion > conditioned_on), codes),
            entry_captures=events(occasion == conditioned_on, codes),
            weighings=events(weighed, lives.values[who, occasion]),
            station=station.astype(np.int32),
            following=following.astype(np.int32),
            ending=ending,
            entry_begin=np.r_[0, n_entries.cumsum()].astype(np.int32),
            entry_visits=visit_at[ragged(lives.enters_from, n_entries)].astype(np.int32),
        )
