"""Continuous-time data as users hold them."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from markpy.data import summary
from markpy.data.encounters import Encounters
from markpy.data.readers import long
from markpy.data.readers.options import Options
from markpy.data.readers.pooling import long_occasions
from markpy.data.readers.sheet import Sheet
from markpy.data.timeline import Timeline
from markpy.errors import MarkpyError, listing, warn
from markpy.language.levels import plain_number


class DatedEncounters(Encounters):
    """Captures on any date. `markpy.read` makes these with continuous=True."""

    study: Any  # a Timeline

    def __init__(self, timeline: Timeline) -> None:
        object.__setattr__(self, "study", timeline)

    @property
    def n_animals(self) -> int | float:
        return plain_number(self.study.freq.sum())

    @property
    def n_occasions(self) -> int:
        """The number of distinct times."""
        return len(np.unique(self.study.time))

    def to_frame(self) -> pd.DataFrame:
        """A row per capture. A covariate called id, time or released gets the prefix animal_."""
        timeline: Timeline = self.study
        columns = {
            "id": timeline.origin.labels[timeline.animal],
            "time": timeline.clock.shown(timeline.time),
            "released": timeline.is_released,
        }
        for name, column in timeline.covariates.items():
            columns[_heading(name)] = column.array[timeline.animal]
        captures = pd.MultiIndex.from_arrays([timeline.animal, timeline.time])
        for name, change in timeline.changes.items():
            if change.on_capture:
                index = pd.MultiIndex.from_arrays([change.animal, change.time])
                values = change.values["value"].set_axis(index)
                columns[_heading(name)] = values[~index.duplicated("last")].reindex(captures).array
        return pd.DataFrame(columns)

    def pool(self, periods: Any) -> Encounters:
        """Occasions for the discrete families: one per (start, end), at its middle.

        A period includes both its ends. Pooling biases survival unless the periods are short
        beside the gaps between them; `ContinuousTime.pooling_bias` measures by how much.
        """
        timeline: Timeline = self.study
        bounds = timeline.clock.periods("periods", periods)
        middles = bounds.mean(axis=1)
        if len(bounds) < 2 or not np.diff(middles).all():
            raise MarkpyError("Give two or more different periods, each as (start, end).")
        if problem := long_occasions(bounds):
            warn(f"{problem} Fit ContinuousTime, or measure the bias with its pooling_bias.")
        period = np.searchsorted(bounds[:, 1], timeline.time).clip(max=len(bounds) - 1)
        inside = (bounds[period, 0] <= timeline.time) & (timeline.time <= bounds[period, 1])
        notes = [*timeline.notes, "Dates were pooled into occasions."]
        if not inside.all():
            n_lost = len(timeline.freq) - len(np.unique(timeline.animal[inside]))
            notes.append(
                f"{(~inside).sum():,} captures lie in no period and are left out, and with them "
                f"{n_lost:,} animals."
            )
            warn(notes[-1])
        if apart := [name for name, change in timeline.changes.items() if not change.on_capture]:
            notes.append(f"The covariates of by_time= and changes= are left out: {listing(apart)}.")
        captures = self.to_frame().assign(time=period + 1)[inside]
        sheet = Sheet.of_frame(captures, "the pooled captures")
        sheet.notes += notes
        sheet.unusable |= {_heading(name): fault for name, fault in timeline.unusable.items()}
        groups = [_heading(name) for name in timeline.groups]
        options = Options(occasions=len(bounds), intervals=np.diff(middles), groups=groups)
        study = long.read_long(sheet, options)
        if timeline.initial_age is not None:
            # An animal whose first captures were left out is older when it is first seen here.
            animals, firsts = np.unique(timeline.animal[inside], return_index=True)
            delay = timeline.time[inside][firsts] - timeline.time[timeline.is_first][animals]
            study = replace(study, initial_age=timeline.initial_age[animals] + delay)
        return Encounters(study)

    def __repr__(self) -> str:
        return summary.of_timeline(self.study, self.n_animals)


def _heading(covariate: str) -> str:
    """Its column in a table of captures, which must not replace one of the table's own."""
    return f"animal_{covariate}" if covariate in ("id", "time", "released") else covariate


def timeline_of(data: Any) -> Timeline:
    if not isinstance(data, DatedEncounters):
        raise MarkpyError(
            "ContinuousTime needs a table of captures, read with continuous=True and end=."
        )
    return data.study
