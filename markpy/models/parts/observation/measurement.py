"""A drifting covariate is measured with a Normal error, whose variance is `error`."""

import numpy as np

from markpy.data.study import Study
from markpy.formula.parameter import Parameter, Timing
from markpy.formula.statements import Formula
from markpy.models.parts.interfaces import Observation
from markpy.models.parts.state.drifting.covariate import Covariate


class MeasurementError(Observation):
    def __init__(self, study: Study, covariate: Covariate) -> None:
        self.study, self.covariate = study, covariate

    @classmethod
    def if_any(cls, study: Study, formula: Formula, covariate: Covariate) -> list[Observation]:
        """Neither a coarse scale nor two weighings in one session can be exact."""
        per_session = np.add.reduceat(covariate.measured, study.session_starts, axis=1)
        is_inexact = covariate.is_coarse or "error" in formula.targets or (per_session > 1).any()
        return [cls(study, covariate)] if is_inexact else []

    def parameters(self) -> list[Parameter]:
        intervals, (_, variance) = self.study.intervals, self.covariate.rough_walk(self.study)
        typical = float(variance * np.median(intervals[intervals > 0]) / 4)
        return [self.covariate.parameter("error", Timing.CAPTURE, link="log", typical=typical)]
