"""A fast path for any chain that reads its parameters' own tables, with logit or mlogit links.

Tables, kernel and score run in one compiled call, on pooled pieces of the histories where that
saves work. The results equal those of the chunk's own tables and kernel, but for rounding.
"""

import threading
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from markpy._cython.chain import Pass
from markpy._cython.cjs import UnseenDeaths
from markpy._cython.fused import Evaluator, Kernel, Missing
from markpy.engine.chain.chain import Chain
from markpy.engine.chain.histories import Histories
from markpy.engine.chain.one_state import one_state_of
from markpy.engine.chain.pieces import cut_at_captures
from markpy.engine.chain.tallies import Layout, Tally
from markpy.engine.fast_paths import Direct
from markpy.engine.sampling import sampled
from markpy.engine.tables.flat import FlatTable
from markpy.engine.tables.linear import Table
from markpy.inference.objective import Evaluation

Filling = Callable[[Histories, dict[str, Tally]], Chain]  # makes the chain of some tallies
_LITTLE_WORK = 500  # steps between states, which take less time than a call from Python
_NO_MATRIX = np.zeros((0, 0))


class Traits(NamedTuple):
    """What decides a chain's fast path. It is the same for all of a model's chunks."""

    is_direct: bool  # no part works out a table of its own
    is_one_state: bool  # survival and recapture alone, given first capture
    hides_nothing: bool  # one state, and no time in which to arrive or die
    n_hidden: int
    revealing: np.ndarray  # by event: a history may be cut at such a capture

    @classmethod
    def of(cls, chain: Chain) -> "Traits":
        histories, emission = chain.histories, chain.emission
        # Otherwise the chance of what follows a capture depends on more than that capture.
        may_restart = not (histories.detects_entry or chain.starts or histories.remembers.any())
        shows_state = (np.count_nonzero(emission, axis=1) == 1) & (emission.sum(axis=1) == 1)
        return cls(
            is_direct=not chain.has_own_tables,
            is_one_state=False,
            hides_nothing=Pass(histories, chain).hides_nothing,
            n_hidden=chain.hidden.size,
            revealing=shows_state & may_restart,
        )

    @classmethod
    def of_one_state(cls) -> "Traits":
        return cls(
            is_direct=True,
            is_one_state=True,
            hides_nothing=False,
            n_hidden=1,
            revealing=np.ones(1, bool),
        )

    def allows_pieces(self, histories: Histories) -> bool:
        """Whether every capture in them reveals the hidden state."""
        if self.revealing.all() or not self.revealing.any():
            return bool(self.revealing.all())
        return bool(self.revealing[histories.events[histories.events >= 0]].all())


class Fused:
    """One chunk's fast path. `tables` and `layouts` are in the same order."""

    def __init__(
        self,
        tables: Sequence[Table],
        layouts: dict[str, Layout],
        histories: Histories,
        traits: Traits,
        fill: Filling,
    ) -> None:
        rows = {name: layout.rows for name, layout in layouts.items()}
        work = (histories.end - histories.enters_from).sum() * traits.n_hidden**2
        self._pieces = None
        if work > _LITTLE_WORK and traits.allows_pieces(histories):
            self._pieces = cut_at_captures(histories, list(rows.values()), traits.n_hidden)
        if self._pieces is not None:
            histories, examples = self._pieces.histories, self._pieces.examples
            rows = {name: of_records[examples] for name, of_records in rows.items()}
        spans = histories.end - histories.enters_from + 1
        self.n_histories = len(spans)

        tallies, flats = {}, {}
        for table, (name, (_, axes, first_time)) in zip(tables, layouts.items(), strict=True):
            flats[name] = flat = FlatTable.of(table, rows[name], spans, first_time)
            tallies[name] = Tally(flat.values, flat.counts, rows[name], axes, first_time)
        self._missing: Callable[[int], Missing] | None = None
        kernel: Kernel
        if traits.is_one_state:
            kernel = one_state_of(histories, tallies["phi"], tallies["p"])
            phi, p = flats["phi"], flats["p"]
            if phi.is_plain_logit and p.is_plain_logit:
                self._missing = partial(UnseenDeaths, kernel, phi.compiled, p.compiled)
        else:
            kernel = Pass(histories, fill(histories, tallies))
        compiled = [flat.compiled for flat in flats.values()]
        self._evaluator = Evaluator(kernel, compiled, histories.enters_from, histories.end)
        self._lock = threading.Lock()  # every evaluation works in the same arrays

    def weighted(self, weights: np.ndarray, share: float = 1.0) -> Direct:
        weights = self._pooled(weights)
        return partial(self._evaluate, weights if share == 1 else sampled(weights, share))

    def observed_information(self, weights: np.ndarray, params: np.ndarray) -> np.ndarray | None:
        if self._missing is None:
            return None
        score, matrix = np.zeros(len(params)), np.zeros((len(params), len(params)))
        with self._lock:
            missing = self._missing(len(params))
            self._evaluator.add_to(params, self._pooled(weights), score, matrix, missing)
        return (matrix + matrix.T) / 2

    def _pooled(self, weights: np.ndarray) -> np.ndarray:
        """From the records' weights, those of the histories that the kernel follows."""
        if self._pieces is None:
            return np.ascontiguousarray(weights, float)
        return self._pieces.weights(weights)

    def _evaluate(self, weights: np.ndarray, params: np.ndarray, information: bool) -> Evaluation:
        score = np.zeros(len(params))
        matrix = np.zeros((len(params), len(params))) if information else _NO_MATRIX
        with self._lock:
            return Evaluation(self._evaluator.add_to(params, weights, score, matrix), score, matrix)
