"""The simplest state: a live animal survives an interval of length d with chance phi^d."""

from dataclasses import replace

import numpy as np

from markpy.data.study import Study
from markpy.errors import MarkpyError, listing
from markpy.formula.parameter import Parameter, Timing, flag_axis
from markpy.models.parts.interfaces import State

SURVIVAL = Parameter("phi", Timing.INTERVAL, per_unit_time=True)
PHI = SURVIVAL.with_axes(flag_axis("seen_now"))


class Alive(State):
    def __init__(self, survival: Parameter | None = PHI) -> None:
        """Without `survival`, nobody dies."""
        self.survival = survival

    def parameters(self) -> list[Parameter]:
        return [] if self.survival is None else [self.survival]


def without_states(study: Study, may_pool: bool) -> Study:
    """A capture in any state becomes a plain capture."""
    if not isinstance(may_pool, bool | np.bool_):
        raise MarkpyError(f"pool_states must be True or False, not {may_pool!r}.")
    if not may_pool:
        unknown = f" and {study.unknown} for an unknown one" if study.unknown else ""
        raise MarkpyError(
            f"These data have the states {listing(study.states)}{unknown}, and CJS has none. Fit "
            "ArnasonSchwarz, or pass pool_states=True to count them all as plain captures."
        )
    codes = np.where(study.seen, np.int8(1), study.codes)
    return replace(study, codes=codes, states=("1",), unknown=None, state_parts=None)
