"""The arrays behind continuous-time data: captures on any date."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from markpy.arrays import ragged
from markpy.data.readers import dates
from markpy.data.readers.cells import clean
from markpy.data.readers.options import as_list
from markpy.data.study import Origin
from markpy.errors import MarkpyError
from markpy.language.levels import as_number, label


def in_periods(times: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """`periods` is (periods, 2), in order. Each leaves out its start and includes its end."""
    return np.searchsorted(periods.ravel(), times) % 2 == 1


@dataclass(frozen=True, eq=False)
class Clock:
    """Times are the user's own numbers or, for dates, days since the first."""

    first_day: float | None = None  # in days since 1970
    dayfirst: bool | None = None

    def read(self, option: str, moments: Any) -> np.ndarray:
        texts = [clean(item) for item in as_list(option, moments)]
        if self.first_day is None:
            times = np.array([as_number(text) for text in texts], float)
        else:
            days = dates.as_days(texts, dates.day_order(texts, self.dayfirst, option))
            times = days - self.first_day
        if not np.isfinite(times).all():
            kind = "numbers" if self.first_day is None else "dates"
            raise MarkpyError(
                f"{option} must be {kind}, as the captures' times are; not {moments!r:.200}."
            )
        return times

    def periods(self, option: str, spans: Any) -> np.ndarray:
        """(periods, 2), in order."""
        rows = spans.to_numpy() if isinstance(spans, pd.DataFrame) else spans
        pairs = [self.read(option, pair) for pair in as_list(option, rows)]
        are_pairs = all(len(pair) == 2 for pair in pairs)
        bounds = np.array(sorted(map(tuple, pairs))).reshape(-1, 2) if are_pairs else None
        if bounds is None or (np.diff(bounds.ravel()) < 0).any():
            raise MarkpyError(f"{option} must be pairs of (start, end) that do not overlap.")
        return bounds

    def shown(self, times: np.ndarray) -> Any:
        if self.first_day is None:
            return times
        return pd.to_datetime(((times + self.first_day) * 86_400).round(), unit="s")

    def label(self, time: float) -> str:
        return label(time) if self.first_day is None else dates.date_label(time + self.first_day)


@dataclass(frozen=True, eq=False)
class Change:
    """A covariate's values, each of which holds from its time on."""

    animal: np.ndarray | None  # None if it is the same for all
    time: np.ndarray
    values: pd.DataFrame  # one column
    on_capture: bool = False  # from the captures' own rows, and not from a table beside them


@dataclass(frozen=True, eq=False)
class Timeline:
    """What `Study` is to occasions. Fields of the same name mean the same."""

    animal: np.ndarray  # per capture, in order of animal and time
    time: np.ndarray
    lost: np.ndarray  # per animal, as are the next four: kept at its last capture
    freq: np.ndarray
    covariates: pd.DataFrame
    initial_age: np.ndarray | None
    origin: Origin
    end: float
    closed: np.ndarray  # (periods, 2): nobody was looking
    clock: Clock
    changes: Mapping[str, Change] = field(default_factory=dict)
    groups: tuple[str, ...] = ()
    unusable: Mapping[str, str] = field(default_factory=dict)
    doubts: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @cached_property
    def is_first(self) -> np.ndarray:
        return np.r_[True, np.diff(self.animal) != 0]

    @cached_property
    def is_last(self) -> np.ndarray:
        return np.r_[self.is_first[1:], True]

    @property
    def is_released(self) -> np.ndarray:
        return ~(self.is_last & self.lost[self.animal])

    def is_closed(self, times: np.ndarray) -> np.ndarray:
        return in_periods(times, self.closed)

    def released_at(self, start: float) -> "Timeline":
        """As if every animal had first been let go then."""
        firsts, animals = np.flatnonzero(self.is_first), np.arange(len(self.freq))
        animal, time = np.insert(self.animal, firsts, animals), np.insert(self.time, firsts, start)
        return replace(self, animal=animal, time=time)

    def take(self, animals: np.ndarray) -> "Timeline":
        """These animals alone, in this order. One that is listed twice becomes two."""

        def rows_of(owner: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """The new animal of each row that is taken, and that row's old number."""
            order = np.argsort(owner, kind="stable")
            counts = np.bincount(owner, minlength=len(self.freq))
            new, at = ragged((counts.cumsum() - counts)[animals], counts[animals])
            return new, order[at]

        changes = dict(self.changes)
        for name, change in self.changes.items():
            if change.animal is not None:
                new, rows = rows_of(change.animal)
                order = np.argsort(change.time[rows], kind="stable")
                values = change.values.take(rows[order]).reset_index(drop=True)
                changes[name] = Change(
                    new[order], change.time[rows[order]], values, change.on_capture
                )
        animal, rows = rows_of(self.animal)
        return replace(
            self,
            animal=animal,
            time=self.time[rows],
            lost=self.lost[animals],
            freq=self.freq[animals],
            covariates=self.covariates.take(animals).reset_index(drop=True),
            initial_age=None if self.initial_age is None else self.initial_age[animals],
            origin=self.origin.take(animals),
            changes=changes,
        )

    def is_consistent(self) -> bool:
        """Whether a timeline that no reader has checked is safe to fit."""
        size = len(self.freq)
        return bool(
            np.array_equal(self.animal[self.is_first], np.arange(size))
            and self.animal.shape == self.time.shape
            and (np.diff(self.time) > 0)[~self.is_first[1:]].all()
            and np.isfinite([self.time.min(), self.end]).all()
            and self.time.max() <= self.end
            and len(self.lost) == len(self.covariates) == len(self.origin.labels) == size
        )
