"""Continuous-time data as users hold them."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd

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
        """A row per capture."""
        found: Timeline = self.study
        keys = {"id": found.origin.labels[found.animal], "time": found.clock.shown(found.time)}
        fixed = {name: column.array[found.animal] for name, column in found.covariates.items()}
        table = pd.DataFrame(keys | {"released": found.is_released} | fixed)
        captures = pd.MultiIndex.from_arrays([found.animal, found.time])
        for name, change in found.changes.items():
            if change.on_capture:
                index = pd.MultiIndex.from_arrays([change.animal, change.time])
                values = change.values["value"].set_axis(index)
                table[name] = values[~values.index.duplicated("last")].reindex(captures).array
        return table

    def pool(self, periods: Any) -> Encounters:
        """Occasions for the discrete families: one per (start, end), at its middle.

        A period includes both its ends. Pooling biases survival unless the periods are short
        beside the gaps between them; `ContinuousTime.pooling_bias` measures by how much.
        """
        found: Timeline = self.study
        bounds = found.clock.periods("periods", periods)
        middles = bounds.mean(axis=1)
        if len(bounds) < 2 or not np.diff(middles).all():
            raise MarkpyError("Give two or more different periods, each as (start, end).")
        if problem := long_occasions(bounds):
            warn(f"{problem} Fit ContinuousTime, or measure the bias with its pooling_bias.")
        period = np.searchsorted(bounds[:, 1], found.time).clip(max=len(bounds) - 1)
        inside = (bounds[period, 0] <= found.time) & (found.time <= bounds[period, 1])
        notes = [*found.notes, "Dates were pooled into occasions."]
        if not inside.all():
            gone = len(found.freq) - len(np.unique(found.animal[inside]))
            notes.append(
                f"{(~inside).sum():,} captures lie in no period and are left out, and with them "
                f"{gone:,} animals."
            )
            warn(notes[-1])
        captures = self.to_frame().assign(time=period + 1)[inside]
        sheet = Sheet.of_frame(captures, "the pooled captures")
        sheet.notes += notes
        intervals = np.diff(middles)
        options = Options(occasions=len(bounds), intervals=intervals, groups=list(found.groups))
        return Encounters(long.read_long(sheet, options))

    def __repr__(self) -> str:
        found: Timeline = self.study
        span = f"{found.clock.label(found.time.min())} to {found.clock.label(found.end)}"
        closed = (" to ".join(map(found.clock.label, pair)) for pair in found.closed)
        facts = {"Recaptures": f"{(~found.is_first).sum():,}", "Kept": f"{found.lost.sum():,}"}
        facts |= {"Nobody was looking": listing(closed), "Covariates": listing(found.covariates)}
        facts["Covariates that change"] = listing(found.changes)
        lines = [f"Captures of {self.n_animals:,} animals in continuous time ({span})"]
        lines += [*(f"{name}: {text}" for name, text in facts.items() if text), *found.notes]
        return "\n".join(textwrap.fill(line, 100, subsequent_indent="  ") for line in lines)


def timeline_of(data: Any) -> Timeline:
    if not isinstance(data, DatedEncounters):
        raise MarkpyError(
            "ContinuousTime needs a table of captures, read with continuous=True and end=."
        )
    return data.study
