"""Histories cut at every capture, and the pieces pooled.

A capture that reveals the hidden state leaves the future independent of the past. A history's
chance is then the product of its pieces' chances, and many animals share each piece. With one
state and no covariate, the pooled pieces are the cells of the m-array.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from markpy.arrays import distinct_rows
from markpy.engine.chain.histories import UNSAMPLED, Histories

_WORTH_IT = 0.7  # the most work that the pieces may need, as a share of the histories'


class Pieces(NamedTuple):
    histories: Histories  # a record for each distinct piece
    examples: np.ndarray  # (distinct pieces,) a whole record that has it
    owner: np.ndarray  # (captures,) the whole record of the piece that starts there
    kind: np.ndarray  # (captures,) and which distinct piece that is

    def weights(self, of_records: np.ndarray) -> np.ndarray:
        return np.bincount(self.kind, of_records[self.owner], len(self.examples))


def pooled_pieces(whole: Histories, rows: Sequence[np.ndarray], n_hidden: int) -> Pieces | None:
    """`rows` has the records' rows in each table. It is None if pooling would save little."""
    count = len(whole.end)
    alike, animal = distinct_rows(rows, count)
    if len(alike) > _WORTH_IT * count:
        return None
    is_unsampled = whole.events == UNSAMPLED
    patterns = is_unsampled.T[is_unsampled.any(axis=0) != is_unsampled.all(axis=0)]
    if len(patterns):
        animal = distinct_rows([animal, *patterns], count)[1]

    owner, begin = np.nonzero(whole.events >= 0)
    is_final = begin == whole.last[owner]
    last = np.where(is_final, begin, np.roll(begin, -1))
    end = np.where(is_final, whole.end[owner], last)
    recovered = np.where(is_final, whole.recovered[owner], -1)
    states = whole.events[owner, begin], whole.events[owner, last]
    # In this order, pieces of one length follow each other, which the kernels run far faster.
    keys = [is_final, begin, end, recovered >= 0, *states, animal[owner]]
    first, kind = distinct_rows(keys, len(owner))
    spans, whole_spans = (end - begin + 1)[first], whole.end - whole.enters_from + 1
    work = _work(spans.sum(), 2 * len(first) - is_final[first].sum(), n_hidden)
    if work > _WORTH_IT * _work(whole_spans.sum(), len(owner), n_hidden):
        return None
    begin, last, end, recovered = (a[first].astype(np.int32) for a in (begin, last, end, recovered))
    histories = whole.take(owner[first])._replace(
        enters_from=begin, enters_by=begin, last=last, end=end, recovered=recovered
    )
    return Pieces(histories, owner[first], owner, kind)


def _work(n_occasions: int, n_captures: int, n_hidden: int) -> int:
    """A missed animal may be in any state, and each must be followed."""
    return n_captures + (n_occasions - n_captures) * n_hidden
