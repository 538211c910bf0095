"""A drifting covariate is measured with a Normal error, whose variance is `error`."""

from dataclasses import replace

import numpy as np

from markpy.data.study import Study
from markpy.formula.parameter import Parameter, Timing
from markpy.models.parts.interfaces import Observation
from markpy.models.parts.state.drifting.covariate import Covariate
from markpy.models.parts.state.drifting.part import Drifting


class MeasurementError(Observation):
    def __init__(self, study: Study, covariate: Covariate) -> None:
        self.study, self.covariate = study, covariate

    @classmethod
    def if_any(cls, study: Study, walk: Drifting | None) -> list[Observation]:
        return [cls(study, walk.covariates[0])] if walk and walk.has_error else []

    def parameters(self) -> list[Parameter]:
        intervals, (_, variance) = self.study.intervals, self.covariate.rough_walk(self.study)
        typical = float(variance * np.median(intervals[intervals > 0]) / 4)
        error = self.covariate.parameter("error", Timing.CAPTURE, link="log", typical=typical)
        return [replace(error, varies_by_class=False)]
