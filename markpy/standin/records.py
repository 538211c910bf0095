"""The histories of an input file, as arrays."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from markpy.arrays import distinct_rows
from markpy.codes import NOT_SAMPLED, NOT_SEEN

_PER_RECORD = ("codes", "recovered", "lost", "freq", "group", "covariates", "lines")


@dataclass(frozen=True, eq=False)
class Records:
    """Coded as in a `Study`. Each is of one group. One with no animals stands for the unseen."""

    codes: np.ndarray
    recovered: np.ndarray
    lost: np.ndarray
    freq: np.ndarray
    group: np.ndarray
    covariates: np.ndarray  # (records, covariates)
    lines: np.ndarray  # in the input file

    def __len__(self) -> int:
        return len(self.freq)

    @property
    def n_occasions(self) -> int:
        return int(self.codes.shape[1])

    @cached_property
    def seen(self) -> np.ndarray:
        return self.codes > 0

    @cached_property
    def first(self) -> np.ndarray:
        return np.asarray(self.seen.argmax(axis=1))

    @cached_property
    def last(self) -> np.ndarray:
        return np.asarray(self.n_occasions - 1 - self.seen[:, ::-1].argmax(axis=1))

    @cached_property
    def last_sampled(self) -> np.ndarray:
        return np.asarray(
            self.n_occasions - 1 - (self.codes != NOT_SAMPLED)[:, ::-1].argmax(axis=1)
        )

    @property
    def first_state(self) -> np.ndarray:
        return np.asarray(self.codes[np.arange(len(self)), self.first])

    @cached_property
    def history_kind(self) -> np.ndarray:
        keys = [kinds_of(self.codes)[1], self.recovered, self.lost]
        return distinct_rows(keys, len(self))[1]

    def seen_in_sessions(self, starts: np.ndarray) -> np.ndarray:
        """(records, sessions). `starts` has each session's first occasion."""
        return np.maximum.reduceat(self.seen, starts, axis=1)

    def take(self, at: np.ndarray) -> "Records":
        return Records(*(getattr(self, name)[at] for name in _PER_RECORD))

    def pooled(self, variables: np.ndarray) -> "Records":
        """Those that a design with these variables cannot tell apart become one."""
        pattern = kinds_of(variables[:, 1:])[1]  # the first is 1
        keys = [self.group, self.first, self.history_kind, pattern]
        examples, kind = distinct_rows(keys, len(self))
        return replace(self.take(examples), freq=np.bincount(kind, self.freq))

    def with_unseen(self, skipped: np.ndarray) -> "Records":
        """With an empty record for each group. `skipped` is (groups, occasions)."""
        size = len(skipped)
        unseen = Records(
            codes=np.where(skipped, NOT_SAMPLED, NOT_SEEN).astype(np.int8),
            recovered=np.full(size, -1),
            lost=np.zeros(size, bool),
            freq=np.zeros(size),
            group=np.arange(size),
            covariates=np.tile(self.covariates[:1], (size, 1)),
            lines=np.zeros(size, int),
        )
        return Records(
            *(np.concatenate([getattr(self, n), getattr(unseen, n)]) for n in _PER_RECORD)
        )

    def living(self, codes: np.ndarray, recovered: np.ndarray) -> "Records":
        """One animal each, with these histories."""
        return replace(
            self,
            codes=codes,
            recovered=recovered,
            lost=np.zeros(len(self), bool),
            freq=np.ones(len(self)),
        )


def kinds_of(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `distinct_rows`, for a matrix with many columns, and in no useful order."""
    rows = np.ascontiguousarray(rows).reshape(len(rows), -1)
    if not rows.shape[1]:
        return np.zeros(1, int), np.zeros(len(rows), int)
    whole_rows = rows.view(f"V{rows.shape[1] * rows.itemsize}").ravel()
    _, examples, kind = np.unique(whole_rows, return_index=True, return_inverse=True)
    return examples, kind
