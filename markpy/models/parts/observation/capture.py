"""A live animal is caught with chance p."""

import numpy as np

from markpy.data.study import Study
from markpy.engine.chain.chain import Chain
from markpy.engine.chain.histories import Histories
from markpy.formula.parameter import Parameter, Timing, flag_axis
from markpy.formula.statements import Formula
from markpy.models.blocks import Block, Blocks
from markpy.models.parts.interfaces import Observation
from markpy.models.parts.sharing import Pair
from markpy.models.parts.timing import Sessions

P = Parameter("p", Timing.RECAPTURE, axes=(flag_axis("seen_before"),), varies_by_state=True)


class Capture(Observation):
    def __init__(self, p: Parameter = P) -> None:
        self.p = p

    def parameters(self) -> list[Parameter]:
        return [self.p]

    def fill(self, chain: Chain) -> None:
        chain.capture_by(chain.tallies["p"])


class SessionCaptures(Observation):
    """In a session, the chance is p until the first capture and c after it (Otis et al. 1978)."""

    def __init__(self, study: Study, formula: Formula, sessions: Sessions) -> None:
        self.sessions = sessions
        share_caught = study.freq @ study.seen.mean(axis=1) / study.freq.sum()
        p = Parameter("p", Timing.OCCASION, typical=float(np.clip(share_caught, 0.05, 0.5)))
        self.pair = Pair.of(p, "c", np.isin(np.arange(study.n_occasions), sessions.starts), formula)

    def parameters(self) -> list[Parameter]:
        return self.pair.parameters()

    def rewritten(self, formula: Formula) -> Formula:
        return self.pair.rewritten(formula)

    def reported(self, block: Block) -> dict[str, Block]:
        return self.pair.reported(block)

    def read(self, histories: Histories) -> Histories:
        return histories.in_sessions(self.sessions.of_occasion)

    def fill(self, chain: Chain) -> None:
        chain.capture_by(self.pair.joined(chain))

    def why_unbounded(self, name: str, blocks: Blocks) -> str:
        if self.pair.is_shared and "c" not in blocks["p"].design.variables:
            return ""
        return (
            "Recaptures have a probability of their own, so only a decline in first captures "
            "can show how many are left, and these do not decline."
        )
