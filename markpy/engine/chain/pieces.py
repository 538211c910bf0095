"""Histories cut into independent pieces, and the pieces pooled.

A capture that reveals the hidden state leaves the future independent of the past. A history's
chance is then the product of its pieces' chances, and many animals share each piece. With one
state and no covariate, the pooled pieces are the cells of the m-array.

In a closed population with one state nothing is ever hidden, so a history may be cut anywhere.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from markpy.arrays import distinct_rows
from markpy.engine.chain.histories import UNSAMPLED, Histories

_WORTH_IT = 0.7  # the most work that the pieces may need, as a share of the histories'
_MANY_CELLS = 50_000


class Pieces(NamedTuple):
    histories: Histories  # a record for each distinct piece
    examples: np.ndarray  # (distinct pieces,) a whole record that has it
    sizes: np.ndarray  # (whole records,) how many pieces each has
    kind: np.ndarray  # (pieces,) record by record, which distinct piece each is

    def weights(self, of_records: np.ndarray) -> np.ndarray:
        return np.bincount(self.kind, of_records.repeat(self.sizes), len(self.examples))

    def by_record(self, log_chances: np.ndarray) -> np.ndarray:
        return np.add.reduceat(log_chances.take(self.kind), self.sizes.cumsum() - self.sizes)


def cut_at_captures(whole: Histories, rows: Sequence[np.ndarray], n_hidden: int) -> Pieces | None:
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
    return Pieces(histories, owner[first], np.bincount(owner, minlength=count), kind)


def cut_evenly(whole: Histories, rows: Sequence[np.ndarray]) -> Pieces | None:
    """Every eighth occasion, for histories that hide nothing. Otherwise as `cut_at_captures`."""
    count, n_occasions = whole.events.shape
    if count * n_occasions < _MANY_CELLS:
        return None
    owner, part = np.divmod(np.arange(count * -(-n_occasions // 8)), -(-n_occasions // 8))
    begin = np.maximum(8 * part, whole.enters_from[owner]).astype(np.int32)
    end = np.minimum(8 * part + 7, whole.end[owner]).astype(np.int32)
    marks = (whole.events >= 0, whole.events == UNSAMPLED, whole.flags)
    keys = [begin, end, *(own[owner] for own in rows)]
    keys += [np.packbits(each, axis=1).ravel() for each in marks]
    exists = begin <= end
    owner, begin, end = owner[exists], begin[exists], end[exists]
    first, kind = distinct_rows([key[exists] for key in keys], len(owner))
    if 4 * len(first) > len(owner):
        return None
    begin, end = begin[first], end[first]
    histories = whole.take(owner[first])._replace(enters_from=begin, enters_by=begin, end=end)
    return Pieces(histories, owner[first], np.bincount(owner, minlength=count), kind)


def _work(n_occasions: int, n_captures: int, n_hidden: int) -> int:
    """A missed animal may be in any state, and each must be followed."""
    return n_captures + (n_occasions - n_captures) * n_hidden
