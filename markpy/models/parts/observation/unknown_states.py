"""A capture reveals its state with chance delta, and otherwise says nothing of it (Pradel 2005)."""

import numpy as np
from numpy.random import Generator

from markpy.codes import STATE_UNKNOWN
from markpy.data.study import Study
from markpy.engine.chain.chain import Chain
from markpy.formula.parameter import Axis, Parameter, Timing
from markpy.models.parts.interfaces import Observation


class UnknownStates(Observation):
    def __init__(self, states: Axis) -> None:
        self.states = states

    @classmethod
    def if_any(cls, study: Study, states: Axis) -> list[Observation]:
        return [] if study.unknown is None else [cls(states)]

    def parameters(self) -> list[Parameter]:
        return [Parameter("delta", Timing.CAPTURE, axes=(self.states,))]

    def fill(self, chain: Chain) -> None:
        _, _, shown = chain.captures
        chain.emit_trial("delta", has_failed=(shown == len(chain.hidden.names))[:, None])

    def recorded(
        self, t: int, codes: np.ndarray, states: np.ndarray, chain: Chain, random: Generator
    ) -> np.ndarray:
        chances = chain.table("delta").at(t, np.zeros(len(states)), states)[:, 0]
        return np.where(random.random(len(codes)) < chances, codes, STATE_UNKNOWN)
