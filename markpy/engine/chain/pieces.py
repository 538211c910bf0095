"""Histories cut into independent pieces, and the pieces pooled.

A capture that reveals the hidden state leaves the future independent of the past. A history's
chance is then the product of its pieces' chances, and many animals share each piece. With one
state and no covariate, the pooled pieces are the cells of the m-array.

In a closed population with one state nothing is ever hidden, so a history may be cut anywhere.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from markpy.arrays import distinct_rows
from markpy.engine.chain.histories import UNSAMPLED, Histories

_WORTH_IT = 0.7  # the most work that the pieces may need, as a share of the histories'
_MANY_CELLS = 50_000  # records x occasions; fewer are quick enough whole
_STRETCH = 8  # occasions, whose marks `packbits` puts in one byte
_LEAST_SHARING = 4  # stretches for each distinct one


class Pieces(NamedTuple):
    histories: Histories  # a record for each distinct piece
    examples: np.ndarray  # (distinct pieces,) a whole record that has it
    sizes: np.ndarray  # (whole records,) how many pieces each has
    kind: np.ndarray  # (pieces,) record by record, which distinct piece each is

    def weights(self, of_records: np.ndarray) -> np.ndarray:
        """Each distinct piece's weight is the sum over the records that have it."""
        return np.bincount(self.kind, of_records.repeat(self.sizes), len(self.examples))

    def by_record(self, log_chances: np.ndarray) -> np.ndarray:
        """The whole records' log-likelihoods, from those of the distinct pieces."""
        return np.add.reduceat(log_chances.take(self.kind), self.sizes.cumsum() - self.sizes)


def cut_at_captures(whole: Histories, rows: Sequence[np.ndarray], n_hidden: int) -> Pieces | None:
    """`rows` has the records' rows in each table. It is None if pooling would save little."""
    count = len(whole.end)
    # Records share pieces only if they read the same rows, and were sought on the same occasions.
    examples, group = distinct_rows(rows, count)
    if len(examples) > _WORTH_IT * count:
        return None
    is_unsampled = whole.events == UNSAMPLED
    varies = is_unsampled.any(axis=0) != is_unsampled.all(axis=0)
    if varies.any():
        group = distinct_rows([group, *is_unsampled.T[varies]], count)[1]

    # A piece runs from each capture to the next, or else to the history's end.
    owner, begin = np.nonzero(whole.events >= 0)
    is_final = begin == whole.last[owner]
    last = np.where(is_final, begin, np.roll(begin, -1))
    end = np.where(is_final, whole.end[owner], last)
    recovered = np.where(is_final, whole.recovered[owner], -1)
    states = whole.events[owner, begin], whole.events[owner, last]
    # In this order, pieces of one length follow each other, which the kernels run far faster.
    keys = [is_final, begin, end, recovered >= 0, *states, group[owner]]
    first, kind = distinct_rows(keys, len(owner))
    spans, whole_spans = (end - begin + 1)[first], whole.end - whole.enters_from + 1
    n_captures = 2 * len(first) - is_final[first].sum()  # one at each end, but for a final piece
    work = _work(spans.sum(), n_captures, n_hidden)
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
    n_parts = math.ceil(n_occasions / _STRETCH)
    owner, part = np.divmod(np.arange(count * n_parts), n_parts)
    begin = np.maximum(_STRETCH * part, whole.enters_from[owner]).astype(np.int32)
    end = np.minimum(_STRETCH * (part + 1) - 1, whole.end[owner]).astype(np.int32)
    marks = (whole.events >= 0, whole.events == UNSAMPLED, whole.flags)
    keys = [begin, end, *(of_records[owner] for of_records in rows)]
    keys += [np.packbits(each, axis=1).ravel() for each in marks]
    exists = begin <= end
    owner, begin, end = owner[exists], begin[exists], end[exists]
    first, kind = distinct_rows([key[exists] for key in keys], len(owner))
    if _LEAST_SHARING * len(first) > len(owner):
        return None
    begin, end = begin[first], end[first]
    histories = whole.take(owner[first])._replace(enters_from=begin, enters_by=begin, end=end)
    return Pieces(histories, owner[first], np.bincount(owner, minlength=count), kind)


def _work(n_occasions: int, n_captures: int, n_hidden: int) -> int:
    """A missed animal may be in any state, and each must be followed."""
    return n_captures + (n_occasions - n_captures) * n_hidden
