"""The times at which a parameter has cells, where those are not the usual ones."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from markpy.data.study import Study
from markpy.formula.parameter import TIME, Parameter, Timing


def from_the_start(parameter: Parameter, study: Study) -> Parameter:
    """With cells before marking too. Nothing changes within a session."""
    timing, idle = Timing.OCCASION, np.zeros(1, bool)
    if parameter.timing.is_interval:
        timing, idle = Timing.SPAN, study.intervals == 0
    elif parameter.on_entry or parameter.timing is Timing.SESSION:
        timing, idle = Timing.SESSION, np.r_[False, study.intervals == 0]
    idle_cells = parameter.along(TIME, idle) if idle.any() else None
    return replace(parameter, timing=timing, idle=idle_cells)


@dataclass(frozen=True, eq=False)
class Sessions:
    """Runs of occasions during which the population is closed."""

    starts: np.ndarray
    n_occasions: int

    @cached_property
    def of_occasion(self) -> np.ndarray:
        return np.searchsorted(self.starts, np.arange(self.n_occasions), "right") - 1

    @property
    def bounds(self) -> list[tuple[int, int]]:
        """Each one's first and last occasion."""
        ends = np.r_[self.starts[1:], self.n_occasions] - 1
        return list(zip(self.starts.tolist(), ends.tolist(), strict=True))


def without_last_interval(parameter: Parameter, study: Study) -> Parameter:
    """Dead recoveries go on for one interval after the last that live animals say anything of."""
    if study.recovered is None:
        return parameter
    size = study.n_occasions - 1
    return replace(parameter, idle=parameter.along(TIME, np.arange(size) == size - 1))


def between_sessions(parameter: Parameter, study: Study) -> Parameter:
    """Nothing happens in an interval of 0."""
    if not parameter.timing.is_interval or study.intervals.all():
        return parameter
    idle = parameter.along(TIME, study.intervals == 0)
    return replace(parameter, idle=idle if parameter.idle is None else idle | parameter.idle)
