"""Animals that live on where they cannot be caught, for a while or for good."""

import numpy as np

from markpy.data.study import Study
from markpy.engine.chain.chain import Chain
from markpy.engine.chain.moves import emigrate_for_a_while, emigrate_for_good
from markpy.engine.chain.tallies import HiddenStates
from markpy.formula.parameter import Parameter, Timing
from markpy.formula.statements import Formula
from markpy.models.blocks import Block
from markpy.models.parts.interfaces import State
from markpy.models.parts.sharing import Pair
from markpy.models.parts.state.alive import SURVIVAL
from markpy.models.parts.timing import from_the_start, without_last_interval

_ONLY_THE_FIRST = np.array([True, False])


class TemporaryEmigration(State):
    """After an interval, an animal is away with chance GammaDoublePrime if it was present before,
    and with chance GammaPrime if it was away (Kendall, Nichols and Hines 1997)."""

    hidden = HiddenStates.of(("present", "away"), is_catchable=_ONLY_THE_FIRST)

    def __init__(self, study: Study, formula: Formula) -> None:
        leaving = from_the_start(Parameter("GammaDoublePrime", Timing.SPAN, typical=0.25), study)
        self.pair = Pair.of(leaving, "GammaPrime", study.session_of[:-1] == 0, formula)

    def parameters(self) -> list[Parameter]:
        return [SURVIVAL, *self.pair.parameters()]

    def rewritten(self, formula: Formula) -> Formula:
        return self.pair.rewritten(formula)

    def reported(self, block: Block) -> dict[str, Block]:
        return self.pair.reported(block)

    def fill(self, chain: Chain) -> None:
        super().fill(chain)
        emigrate_for_a_while(chain, self.pair.joined(chain))


class PermanentEmigration(State):
    """A survivor stays in the study area with chance F, and else never returns (Burnham 1993)."""

    hidden = HiddenStates.of(("inside", "emigrated"), is_catchable=_ONLY_THE_FIRST)

    def __init__(self, study: Study) -> None:
        self.fidelity = without_last_interval(Parameter("F", Timing.INTERVAL, typical=0.85), study)

    def parameters(self) -> list[Parameter]:
        return [SURVIVAL, self.fidelity]

    def fill(self, chain: Chain) -> None:
        super().fill(chain)
        emigrate_for_good(chain, chain.tallies["F"])
