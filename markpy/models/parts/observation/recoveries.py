"""Dead recoveries. An animal alive at an interval's start is found dead in it with chance

(1 - phi) r    in Seber's (1970) form, or
f              in that of Brownie et al. (1985).
"""

import numpy as np

from markpy.engine.chain.chain import Chain
from markpy.engine.chain.tallies import Tally
from markpy.engine.tables.responses import ratio
from markpy.errors import MarkpyError
from markpy.formula.parameter import Parameter, Timing
from markpy.models.parts.interfaces import Observation


class SeberRecovery(Observation):
    def parameters(self) -> list[Parameter]:
        return [Parameter("r", Timing.INTERVAL, typical=0.2, varies_by_state=True)]

    def fill(self, chain: Chain) -> None:
        chain.r = chain.table("r")


class BrownieRecovery(Observation):
    """The kernel gets r = f / (1 - phi). As in MARK, nothing keeps that below 1."""

    why_no_em = "Brownie's form"

    def parameters(self) -> list[Parameter]:
        return [Parameter("f", Timing.INTERVAL, typical=0.05)]

    def fill(self, chain: Chain) -> None:
        count, size = len(chain.histories.end), len(chain.histories.still) - 1
        survival = chain.tallies["phi"].by_record(size).clip(max=1 - 1e-9)
        survival[:, -1] = 0  # nobody learns who outlives the last interval
        f, rows = chain.tallies["f"].by_record(size), np.arange(count, dtype=np.int32)
        phi, r = Tally.of(survival, rows), Tally.of(f / (1 - survival), rows)
        chain.phi, chain.r = chain.hidden.table(phi), chain.hidden.table(r)

        @chain.afterwards
        def pass_back() -> None:
            recovered, unreported = r.counts
            per_chance = ratio(unreported, 1 - survival - f)
            deaths = per_chance * (1 - survival) * (survival > 0)
            chain.tallies["phi"].add_by_record(phi.counts[0], deaths)
            chain.tallies["f"].add_by_record(recovered, per_chance * (1 - f))

    def check_simulation(self, chain: Chain) -> None:
        assert chain.r is not None
        r = chain.r.values[..., 0]
        if (r > 1 + 1e-9)[chain.histories.enters_from[:, None] <= np.arange(r.shape[1])].any():
            raise MarkpyError(
                "phi + f is above 1 in some interval, so no animal can live it. Use Seber's form."
            )
