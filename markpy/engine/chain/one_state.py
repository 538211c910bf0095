"""A fast path for one live state, given first capture: the Cormack-Jolly-Seber likelihood.

    chi(last) x product over t = first .. last - 1 of phi(t) (p(t + 1) or 1 - p(t + 1))

where chi is the chance of never being seen again (Cormack 1964). It equals the chain's.
"""

from collections.abc import Sequence

import numpy as np

from markpy._cython.cjs import OneState
from markpy.codes import NOT_SAMPLED, NOT_SEEN
from markpy.engine.chain.histories import MISSED, UNSAMPLED, Histories
from markpy.engine.chain.tallies import Tally
from markpy.engine.likelihood import Kernel
from markpy.engine.tables.responses import Values


def one_state_kernel(histories: Sequence[np.ndarray], rows: Sequence[np.ndarray]) -> Kernel:
    """Its tables are phi and p, each (rows, times, flags), and `rows` are the records' in them."""
    codes, first, last, lost = histories

    def kernel(weights: np.ndarray, values: list[Values], counts: list[np.ndarray]) -> np.ndarray:
        phi, p = ((np.ascontiguousarray(values[at].table), rows[at], counts[at]) for at in (0, 1))
        return OneState(codes, first, last, lost, phi, p).run(weights)

    return kernel


def one_state_of(histories: Histories, phi: Tally, p: Tally) -> OneState:
    """The same kernel for a chain's histories, whose one kind of capture is the event 0."""
    code_of = np.ones(3, np.int8)  # the negative events count from its end
    code_of[[MISSED, UNSAMPLED]] = NOT_SEEN, NOT_SAMPLED
    is_lost = histories.end == histories.last
    both = ((tally.values, tally.rows, tally.counts) for tally in (phi, p))
    return OneState(
        code_of[histories.events], histories.enters_from, histories.last, is_lost, *both
    )
