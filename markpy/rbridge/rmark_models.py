"""What RMark calls each family and its parameters, and how its design data name a cell."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from markpy.data.study import Study
from markpy.formula.design import Design
from markpy.models.base import Model
from markpy.rbridge.cells import refuse


@dataclass(frozen=True)
class RMarkModel:
    name: str
    parameters: Mapping[str, str]
    options: tuple[str, ...] = ()  # of process.data
    by_cohort: bool = True  # its design data have a row per cohort
    has_intervals: bool = True

    @classmethod
    def of(cls, model: Model) -> "RMarkModel":
        refuse(model, "RMark", {"a drifting covariate": model._study.drifting})
        if "psi" in model._blocks:
            return cls("Multistrata", {"phi": "S", "p": "p", "psi": "Psi"})
        return cls("CJS", {"phi": "Phi", "p": "p"})

    def occasion(self, design: Design) -> str:
        """R's expression for the occasion of each row of the design data `d`."""
        return "findInterval(as.numeric(as.character(d$time)) * (1 + 1e-12), times)"

    def position(self, axis: str) -> str:
        if axis in ("stratum", "tostratum"):
            return f"match(d${axis}, processed$strata.labels)"
        return "1"

    def time_suffix(self, study: Study, occasion: int) -> str:
        """What RMark adds to a time-varying covariate's name."""
        return f"times[{occasion}]"

    def after(self, design: Design) -> list[str]:
        return []

    def occasion_named(
        self, study: Study, begin: float, suffix: str, near: np.ndarray
    ) -> np.ndarray:
        """The reverse of `time_suffix`."""
        return np.full(len(near), np.abs(begin + study.elapsed - float(suffix)).argmin())
