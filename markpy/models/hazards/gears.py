"""Kinds of gear, which compete to catch an animal (Olsen 2006)."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from markpy.data.dated_encounters import DatedEncounters
from markpy.data.names import BUILT_IN
from markpy.data.readers.values import as_factor
from markpy.data.timeline import Change, Timeline
from markpy.errors import MarkpyError, listing
from markpy.formula.parameter import Axis
from markpy.language.values import Factor


class Gears(NamedTuple):
    column: str
    levels: tuple[object, ...]
    of_capture: np.ndarray  # each one's place among the levels; -1 for a first release

    @classmethod
    def of(cls, timeline: Timeline, column: str, is_modelled: np.ndarray) -> "Gears":
        """`is_modelled` marks the captures that need one."""
        table = DatedEncounters(timeline).to_frame()
        known = [*timeline.covariates, *timeline.changes]
        if column not in known or column not in table or column in BUILT_IN:
            raise MarkpyError(
                f"gear= must name a column of the captures. They have {listing(known)}."
            )
        values = table[column].where(is_modelled)
        gear = as_factor(values.array if values.dtype == "category" else values.to_numpy(float))
        is_blank = is_modelled & gear.isna()
        if is_blank.any():
            at = int(is_blank.argmax())
            raise MarkpyError(
                f"{column} is blank for {timeline.origin.describe(timeline.animal[at])} at "
                f"{timeline.clock.label(timeline.time[at])} ({is_blank.sum():,} captures in all). "
                "Fill it in, or give those a level such as 'unknown'."
            )
        return cls(column, tuple(gear.categories), gear.codes.astype(int))

    @property
    def axis(self) -> Axis:
        return Axis(
            self.column, {self.column: self.named(np.arange(len(self.levels)))}, always=True
        )

    def named(self, places: np.ndarray) -> Factor:
        return Factor(places, self.levels)

    def removed_from(self, timeline: Timeline) -> Timeline:
        """It describes a capture, so it is no covariate of the animal."""
        changes = {name: change for name, change in timeline.changes.items() if name != self.column}
        covariates = timeline.covariates.drop(columns=self.column, errors="ignore")
        return replace(timeline, changes=changes, covariates=covariates)

    def added_to(self, timeline: Timeline, places: np.ndarray) -> Timeline:
        known = np.flatnonzero(places >= 0)
        known = known[np.argsort(timeline.time[known], kind="stable")]
        values = pd.DataFrame({"value": pd.Categorical.from_codes(places[known], self.levels)})
        change = Change(timeline.animal[known], timeline.time[known], values, on_capture=True)
        return replace(timeline, changes={**timeline.changes, self.column: change})
