"""Animals that live on where they cannot be caught, for a while or for good."""

import numpy as np

from markpy.data.study import Study
from markpy.engine.chain.chain import Chain
from markpy.engine.chain.tallies import HiddenStates, KernelTable, Tally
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
        away = self.pair.joined(chain)
        moves = _set_moves(chain, np.stack([1 - away.values, away.values], axis=3), away.rows)

        @chain.afterwards
        def pass_back() -> None:
            away.counts[0] += moves[..., 1]
            away.counts[1] += moves[..., 0]


class PermanentEmigration(State):
    """A survivor stays in the study area with chance F, and else never returns (Burnham 1993)."""

    hidden = HiddenStates.of(("inside", "emigrated"), is_catchable=_ONLY_THE_FIRST)

    def __init__(self, study: Study) -> None:
        self.fidelity = without_last_interval(Parameter("F", Timing.INTERVAL, typical=0.85), study)

    def parameters(self) -> list[Parameter]:
        return [SURVIVAL, self.fidelity]

    def fill(self, chain: Chain) -> None:
        super().fill(chain)
        stays = chain.tallies["F"]
        chances = np.stack(np.broadcast_arrays(stays.values, 1 - stays.values, 0, 1), axis=2)
        moves = _set_moves(chain, chances.reshape(*stays.values.shape, 2, 2), stays.rows)

        @chain.afterwards
        def pass_back() -> None:
            stays.counts[0] += moves[..., 0, 0]
            stays.counts[1] += moves[..., 0, 1]


def _set_moves(chain: Chain, chances: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`chances` is (rows, times, from, to). All start in the first state. Returns their counts."""
    moves = Tally.of(chances, rows)
    chain.psi = KernelTable.of(moves, offsets=[0, 2])
    chain.starts.append(chain.constant([1.0, 0.0]))
    return moves.counts[0]
