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
        """delta may differ by animal and time, so each capture gets an event of its own."""
        delta, events = chain.table("delta"), chain.histories.events.copy()
        record, time = np.nonzero(events >= 0)
        cells, shown = delta.positions(record, time), events[record, time]
        is_unknown = (shown == len(chain.hidden.names))[:, None]
        revealed = delta.values.reshape(-1)[cells]
        chain.emit(np.where(is_unknown, 1 - revealed, revealed * chain.emission[shown]))
        events[record, time] = np.arange(len(record))
        chain.histories = chain.histories._replace(events=events)

        @chain.afterwards
        def pass_back() -> None:
            places = (cells + is_unknown * delta.values.size).ravel()  # the failures come second
            delta.counts[:] += np.bincount(places, chain.emission_counts.ravel(), len(delta.counts))

    def recorded(
        self, codes: np.ndarray, states: np.ndarray, chain: Chain, random: Generator
    ) -> np.ndarray:
        delta, no_flag = chain.table("delta"), np.zeros(len(states))
        chances = np.hstack([delta.at(t, no_flag, state) for t, state in enumerate(states.T)])
        return np.where(random.random(codes.shape) < chances, codes, STATE_UNKNOWN)
