"""Ways of learning of a death that need a table of their own."""

import numpy as np

from markpy.engine.chain.chain import Chain
from markpy.engine.chain.tallies import Tally
from markpy.engine.tables.responses import ratio


def recover_as_brownie(chain: Chain) -> None:
    """The kernel gets r = f / (1 - phi). As in MARK, nothing keeps that below 1."""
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


def track(chain: Chain) -> None:
    """Every death is found, and survival counts only where the animal was tracked."""
    chain.p = chain.r = chain.constant(np.ones(chain.hidden.size))
    chain.phi = chain.except_in(chain.tallies["phi"], np.array([[True], [False]]), 1.0)
