"""Dead recoveries. An animal alive at an interval's start is found dead in it with chance

(1 - phi) r    in Seber's (1970) form, or
f              in that of Brownie et al. (1985).
"""

import numpy as np

from markpy.engine.chain.chain import Chain
from markpy.engine.chain.deaths import recover_as_brownie
from markpy.errors import MarkpyError
from markpy.formula.parameter import Parameter, Timing
from markpy.models.parts.interfaces import Observation


class SeberRecovery(Observation):
    def parameters(self) -> list[Parameter]:
        return [Parameter("r", Timing.INTERVAL, typical=0.2, varies_by_state=True)]

    def fill(self, chain: Chain) -> None:
        chain.r = chain.table("r")


class BrownieRecovery(Observation):
    why_no_em = "Brownie's form"

    def parameters(self) -> list[Parameter]:
        return [Parameter("f", Timing.INTERVAL, typical=0.05)]

    def fill(self, chain: Chain) -> None:
        recover_as_brownie(chain)

    def check_simulation(self, chain: Chain) -> None:
        assert chain.r is not None
        r = chain.r.values[chain.r.rows, :, 0]
        if (r > 1 + 1e-9)[chain.histories.enters_from[:, None] <= np.arange(r.shape[1])].any():
            raise MarkpyError(
                "phi + f is above 1 in some interval, so no animal can live it. Use Seber's form."
            )
