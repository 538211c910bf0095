"""Whoever is looked for is found, alive or dead."""

import numpy as np

from markpy.engine.chain.chain import Chain
from markpy.engine.chain.histories import MISSED, UNSAMPLED, Histories
from markpy.models.parts.interfaces import Observation


class Tracking(Observation):
    """Each interval of tracking adds phi or 1 - phi, and no other (Pollock et al. 1989)."""

    def read(self, histories: Histories) -> Histories:
        has_died, occasions = histories.recovered >= 0, np.arange(histories.events.shape[1])
        is_dead = has_died[:, None] & (occasions > histories.recovered[:, None])
        events = np.where((histories.events == MISSED) & ~is_dead, UNSAMPLED, histories.events)
        return histories._replace(events=events.astype(np.int32), end=histories.last + 1)

    def fill(self, chain: Chain) -> None:
        chain.p = chain.r = chain.constant(np.ones(chain.hidden.size))
        chain.phi = chain.except_in(chain.tallies["phi"], np.array([[True], [False]]), 1.0)


class NestChecks(Observation):
    """A nest lived from when it was found until it was last alive. If it then failed, it did so on
    some day up to its last check (Dinsmore, White and Knopf 2002)."""

    def read(self, histories: Histories) -> Histories:
        since_last_check = (histories.events != UNSAMPLED)[:, ::-1].argmax(axis=1)
        last_check = histories.events.shape[1] - 1 - since_last_check
        return histories._replace(end=last_check.astype(np.int32))

    def fill(self, chain: Chain) -> None:
        chain.p = chain.constant(np.ones(chain.hidden.size))
