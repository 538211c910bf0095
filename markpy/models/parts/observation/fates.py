"""Whoever is looked for is found, alive or dead."""

import numpy as np

from markpy.engine.chain.chain import Chain
from markpy.engine.chain.deaths import track
from markpy.engine.chain.histories import Histories
from markpy.models.parts.interfaces import Observation


class Tracking(Observation):
    """Each interval of tracking adds phi or 1 - phi, and no other (Pollock et al. 1989)."""

    def read(self, histories: Histories) -> Histories:
        return histories.as_tracked()

    def fill(self, chain: Chain) -> None:
        track(chain)


class NestChecks(Observation):
    """A nest lived from when it was found until it was last alive. If it then failed, it did so on
    some day up to its last check (Dinsmore, White and Knopf 2002)."""

    def read(self, histories: Histories) -> Histories:
        return histories.until_the_last_check()

    def fill(self, chain: Chain) -> None:
        chain.p = chain.constant(np.ones(chain.hidden.size))
