"""Time at large, cut into segments within which no covariate changes."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from markpy import limits
from markpy.arrays import distinct_rows, ragged
from markpy.data.timeline import Timeline
from markpy.errors import MarkpyError

_MOST_SEGMENTS = 5_000_000


@dataclass(frozen=True, eq=False)
class Segments:
    """A spell runs from a release to the next capture or the end, on the model's time scale."""

    spell: np.ndarray
    animal: np.ndarray
    start: np.ndarray
    end: np.ndarray
    is_watched: np.ndarray  # False where nobody looked, if the scale is age
    is_caught: np.ndarray  # its spell ends in a capture
    covariates: pd.DataFrame

    @classmethod
    def of(
        cls, timeline: Timeline, used: Collection[str], by_age: bool, whole_lives: bool = False
    ) -> "Segments":
        """With `whole_lives`, each animal has one spell, from its first release to the end."""
        is_at_large = timeline.is_released & (timeline.time < timeline.end)
        at = np.flatnonzero(is_at_large & timeline.is_first if whole_lives else is_at_large)
        animal, start = timeline.animal[at], timeline.time[at]
        caught = ~timeline.is_last[at] & (not whole_lives)
        end = np.where(caught, np.r_[timeline.time, 0][at + 1], timeline.end)
        changes = {name: change for name, change in timeline.changes.items() if name in used}
        # Cut each spell where something changes for all animals, and then for its own animal.
        shared = [change.time for change in changes.values() if change.animal is None]
        for_all = np.unique(np.concatenate([timeline.closed.ravel() if by_age else [], *shared]))
        first, counts = np.searchsorted(for_all, start, "right"), np.searchsorted(for_all, end)
        what, advice = "changes of an animal's covariates", "Let them change less often."
        limits.within((counts - first).sum(), _MOST_SEGMENTS, what, advice)
        owner, cut = ragged(first, counts - first)
        spells = pd.DataFrame({"animal": animal, "start": start, "end": end})
        spells["spell"] = np.arange(len(at))
        cuts = [pd.DataFrame({"spell": spells["spell"], "time": start})]
        cuts.append(pd.DataFrame({"spell": owner, "time": for_all[cut]}))
        for change in (c for c in changes.values() if c.animal is not None):
            of_spells = spells.merge(pd.DataFrame({"animal": change.animal, "time": change.time}))
            is_inside = (of_spells["start"] < of_spells["time"]) & (
                of_spells["time"] < of_spells["end"]
            )
            cuts.append(of_spells.loc[is_inside, ["spell", "time"]])
        table = pd.concat(cuts).drop_duplicates().sort_values(["spell", "time"])
        spell, begins = table["spell"].to_numpy(), table["time"].to_numpy(float)
        ends = np.where(np.r_[np.diff(spell) == 0, False], np.roll(begins, -1), end[spell])
        who = animal[spell]

        # Each segment has the values that were in force when it began.
        covariates = timeline.covariates.take(who).reset_index(drop=True)
        covariates["recaptured"] = 1.0 * ~timeline.is_first[at][spell]
        for name, change in changes.items():
            asked = pd.DataFrame({"time": begins, "animal": who}).sort_values("time", kind="stable")
            by, whose = (None, 0) if change.animal is None else ("animal", change.animal)
            known = change.values.assign(time=change.time, animal=whose)
            in_force = pd.merge_asof(asked, known, on="time", by=by)
            covariates[name] = in_force["value"].set_axis(asked.index).sort_index()
        watched = ~(timeline.is_closed(ends) & by_age)
        shift = to_scale(timeline, by_age)[who]
        begins, ends = ((times + shift).round(9) for times in (begins, ends))
        return cls(spell, who, begins, ends, watched, caught[spell], covariates)

    def pooled(self, freq: np.ndarray) -> tuple["Segments", np.ndarray]:
        """Without covariates or cuts: each distinct spell as one animal, and its count."""
        keys = [self.start, self.end, self.is_watched, self.is_caught]
        at, kind = distinct_rows(keys, len(self.spell))
        parts = (self.start[at], self.end[at], self.is_watched[at], self.is_caught[at])
        numbers = np.arange(len(at))
        counts = np.bincount(kind, freq[self.animal])
        return Segments(numbers, numbers, *parts, pd.DataFrame()), counts

    def places_on(self, grid: np.ndarray) -> np.ndarray:
        """The piece in which each starts, and the one in which each ends."""
        return (np.searchsorted(grid, [self.start, self.end], "right") - 1).clip(0)

    @property
    def is_final(self) -> np.ndarray:
        """Whether each is the last of its spell."""
        return np.r_[np.diff(self.spell) != 0, True]

    @property
    def recaptures(self) -> np.ndarray:
        """The segments that end in a recapture."""
        return np.flatnonzero(self.is_caught & self.is_final)


def to_scale(timeline: Timeline, by_age: bool) -> np.ndarray:
    """Per animal, what turns a date into its time on the model's scale."""
    if not by_age:
        return np.zeros(len(timeline.freq))
    if timeline.initial_age is None:
        raise MarkpyError(
            'scale="age" needs each age at marking. Read the data with initial_age=; '
            "0 gives time since marking."
        )
    return timeline.initial_age - timeline.time[timeline.is_first]
