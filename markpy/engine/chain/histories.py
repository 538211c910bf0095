"""Encounter histories as the chain kernel reads them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

MISSED, UNSAMPLED = -1, -2  # events; a capture is a row of the emission table


class Histories(NamedTuple):
    events: np.ndarray  # (records, occasions) int32
    flags: np.ndarray  # (records, occasions) uint8: the position on p's axis of earlier capture
    enters_from: np.ndarray  # (records,) int32: the first and the last occasion of possible entry
    enters_by: np.ndarray
    last: np.ndarray  # the last capture, or -1
    end: np.ndarray  # the last occasion that says anything
    recovered: np.ndarray  # the interval in which it was found dead, or -1
    still: np.ndarray  # (occasions,) uint8: nothing can happen before the next occasion
    remembers: np.ndarray  # (occasions,) a flag that is set stays set on the next occasion
    forgets: np.ndarray  # (occasions,) no flag is set on the next occasion
    detects_entry: bool  # False to condition on the capture at entry

    @classmethod
    def of(
        cls,
        events: np.ndarray,
        lost: np.ndarray,
        recovered: np.ndarray | None,
        window: tuple[np.ndarray, np.ndarray],
        detects_entry: bool,
    ) -> "Histories":
        """Time passes after every occasion. `window` has the first and last of possible entry."""
        (count, size), caught = events.shape, events >= 0
        seen_before = np.zeros(events.shape, np.uint8)
        seen_before[:, 1:] = caught[:, :-1]
        last = np.where(caught.any(axis=1), size - 1 - caught[:, ::-1].argmax(axis=1), -1)
        recovered = np.full(count, -1) if recovered is None else recovered
        end = np.where(recovered >= 0, recovered + 1, np.where(lost, last, size - 1))
        return cls(
            events=events,
            flags=seen_before,
            enters_from=window[0].astype(np.int32),
            enters_by=window[1].astype(np.int32),
            last=last.astype(np.int32),
            end=end.astype(np.int32),
            recovered=recovered.astype(np.int32),
            still=(np.arange(size) == size - 1).view(np.uint8),
            remembers=np.zeros(size, bool),
            forgets=np.zeros(size, bool),
            detects_entry=detects_entry,
        )

    @classmethod
    def of_single_events(cls, events: np.ndarray) -> "Histories":
        """A record for each, for a kernel that follows the histories in its own way."""
        zeros, no = np.zeros(max(len(events), 1), np.int32), np.zeros(1, np.uint8)
        return cls(events[:, None], no, zeros, zeros, zeros, zeros, zeros - 1, no, no, no, False)

    def take(self, records: np.ndarray) -> "Histories":
        return self._replace(**{name: getattr(self, name)[records] for name in _PER_RECORD})

    def followed_by(self, others: Sequence["Histories"]) -> "Histories":
        by_name = {name: [getattr(h, name) for h in (self, *others)] for name in _PER_RECORD}
        joined: dict[str, Any] = {name: np.concatenate(parts) for name, parts in by_name.items()}
        return self._replace(**joined)

    def in_sessions(self, session: np.ndarray) -> "Histories":
        """`session` is each occasion's. A flag then says whether it was caught earlier in it."""
        caught, starts = self.events >= 0, np.searchsorted(session, session)
        before = caught.cumsum(axis=1) - caught
        is_last = np.r_[np.diff(session) > 0, True]
        return self._replace(
            flags=(before > before[:, starts]).view(np.uint8),
            still=np.r_[~is_last[:-1], True].view(np.uint8),
            remembers=~is_last,
            forgets=is_last,
        )

    def as_tracked(self) -> "Histories":
        """For known fates, in which an animal that is not seen is not being tracked."""
        has_died, occasions = self.recovered >= 0, np.arange(self.events.shape[1])
        is_dead = has_died[:, None] & (occasions > self.recovered[:, None])
        events = np.where((self.events == MISSED) & ~is_dead, UNSAMPLED, self.events)
        return self._replace(events=events.astype(np.int32), end=self.last + 1)

    def until_the_last_check(self) -> "Histories":
        since_last_check = (self.events != UNSAMPLED)[:, ::-1].argmax(axis=1)
        last_check = self.events.shape[1] - 1 - since_last_check
        return self._replace(end=last_check.astype(np.int32))

    def unobserved_after(self, last: np.ndarray) -> "Histories":
        """As if the animals were let go then, and nobody looked again."""
        later = np.arange(self.events.shape[1]) > last[:, None]
        events = np.where(later, UNSAMPLED, self.events).astype(np.int32)
        return self._replace(events=events, end=np.full_like(self.end, events.shape[1] - 1))

    def never_caught(
        self, periods: Sequence[tuple[int, int]], arrives_late: bool
    ) -> list["Histories"]:
        """For each (first, last) occasion: of animals that enter, and are missed throughout."""
        if not periods:
            return []
        misses, never = np.minimum(self.events, MISSED), np.full_like(self.last, -1)
        empty = self._replace(events=misses, flags=np.zeros_like(self.flags), last=never)
        bounds = ((np.full_like(self.end, a), np.full_like(self.end, b)) for a, b in periods)
        return [
            empty._replace(enters_from=a, enters_by=b if arrives_late else a, end=b)
            for a, b in bounds
        ]


_PER_RECORD = ("events", "flags", "enters_from", "enters_by", "last", "end", "recovered")
