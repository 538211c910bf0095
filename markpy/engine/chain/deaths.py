"""Ways of learning of a death that need a table of their own."""

import numpy as np

from markpy.engine.chain.chain import Chain
from markpy.engine.chain.tallies import alike
from markpy.engine.tables.responses import ratio


def recover_as_brownie(chain: Chain) -> None:
    """The kernel gets r = f / (1 - phi). As in MARK, nothing keeps that below 1."""
    (model_phi, model_f), rows = alike(chain.tallies["phi"], chain.tallies["f"])
    size = len(chain.histories.still) - 1
    phi, r = (chain.own(np.zeros((len(model_f.rows), size)), rows) for _ in range(2))
    chain.phi, chain.r, survival = chain.hidden.table(phi), chain.hidden.table(r), phi.values

    @chain.beforehand
    def work_out() -> None:
        # Nobody learns who outlives the last interval.
        survival[:, :-1] = np.minimum(model_phi.by_record(size)[:, :-1], 1 - 1e-9)
        r.values[:] = model_f.by_record(size) / (1 - survival)

    @chain.afterwards
    def pass_back() -> None:
        (recovered, unreported), f = r.counts, model_f.by_record(size)
        per_chance = ratio(unreported, 1 - survival - f)
        model_phi.add_by_record(phi.counts[0], per_chance * (1 - survival) * (survival > 0))
        model_f.add_by_record(recovered, per_chance * (1 - f))


def track(chain: Chain) -> None:
    """Every death is found, and survival counts only where the animal was tracked."""
    chain.p = chain.r = chain.constant(np.ones(chain.hidden.size))
    chain.phi = chain.except_in(chain.tallies["phi"], np.array([[True], [False]]), 1.0)
