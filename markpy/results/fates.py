"""Fits of known fates and of nests."""

from typing import Any

import numpy as np
import pandas as pd

from markpy.data.readers.options import as_list
from markpy.data.readers.side_tables import positions_among
from markpy.errors import MarkpyError, known_options
from markpy.formula.designs.frames import NewData
from markpy.inference.uncertainty.notes import limits
from markpy.language.levels import label
from markpy.models import survival
from markpy.models.life import Life
from markpy.models.parts.entry.followed import Tracked
from markpy.models.parts.entry.population import cells_of
from markpy.results.fit import Fit


class FateFit(Fit):
    @known_options
    def survival(self, start: Any, end: Any, newdata: NewData = None) -> pd.DataFrame:
        """Survival from each start to its end, for each row of `newdata`.

        An age there is that at the start, and is otherwise 0. Any other number that it lacks is at
        its mean, and any factor at each of its levels.
        """
        starts, ends = self._occasions("start", start), self._occasions("end", end)
        if len(starts) != len(ends) and 1 not in (len(starts), len(ends)):
            raise MarkpyError("Give one start or one end, or equally many of each.")
        starts, ends = np.broadcast_arrays(starts, ends)
        if not len(starts) or (ends <= starts).any():
            raise MarkpyError("Each end must come after its start.")
        block = self.fitted.model.blocks["phi"]
        return self.fitted.reported(survival.between("survival", block, starts, ends, newdata))

    def kaplan_meier(self) -> pd.DataFrame:
        """The data's own curve for each group, with Greenwood's errors, whatever the formula.

        It is blank from the first interval in which none of the group was at risk.
        """
        process = self.fitted.model.process
        if not (isinstance(process, Life) and isinstance(process.parts.entry, Tracked)):
            raise MarkpyError(
                "A nest's day of failure is not known. Use derived('survival_curve')."
            )
        at_risk, deaths = process.parts.entry.numbers()
        with np.errstate(all="ignore"):
            estimate = (1 - deaths / at_risk).cumprod(axis=1).ravel()
            variance = (deaths / at_risk / (at_risk - deaths)).cumsum(axis=1).ravel()
            se = estimate * np.sqrt(self.c_hat * np.where(variance > 0, variance, np.nan))
        lower, upper = limits(estimate, se, "logit")
        table = cells_of(process.study, time=list(process.study.times[1:]))
        counts = {"at_risk": at_risk.ravel(), "deaths": deaths.ravel()}
        return table.assign(**counts, estimate=estimate, se=se, lower=lower, upper=upper)

    def _occasions(self, option: str, value: Any) -> np.ndarray:
        times, asked = self.fitted.model.study.times, as_list(option, value)
        occasions = positions_among(asked, times, None)
        if (occasions < 0).any():
            raise MarkpyError(
                f"{option}={asked[int(occasions.argmin())]!r} is none of the study's times, which "
                f"run from {label(times[0])} to {label(times[-1])}."
            )
        return occasions
