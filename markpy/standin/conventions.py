"""MARK's sample sizes, constants and saturated models, which differ by data type."""

from math import lgamma
from typing import NamedTuple

import numpy as np

from markpy.arrays import distinct_rows
from markpy.standin.read_data import Header
from markpy.standin.records import Records
from markpy.standin.types import Entry


class Saturated(NamedTuple):
    neg2lnl: float
    n_free: int  # the distinct histories, less the pools that are conditioned on


def seen_by_session(header: Header, records: Records) -> np.ndarray:
    """(groups, sessions). Outside a robust design there is one session."""
    starts = np.flatnonzero(np.diff(header.session_of, prepend=-1))
    seen = np.zeros((header.n_groups, len(starts)))
    np.add.at(
        seen,
        records.group,
        records.freq[:, None] * np.maximum.reduceat(records.seen, starts, axis=1),
    )
    return seen


def constant(header: Header, records: Records) -> float:
    """POPAN's likelihood is less ln u! for each group's first captures on each occasion."""
    if header.type.entry is not Entry.BIRTHS:
        return 0.0
    return -_log_factorials(
        np.bincount(records.group * records.n_occasions + records.first, records.freq)
    )


def sample_size(header: Header, records: Records) -> float:
    entry, freq = header.type.entry, records.freq
    if entry is Entry.FIRST_CAPTURE:
        is_lost_early = records.lost & (records.last < records.n_occasions - 1)
        return float(freq @ (records.seen[:, :-1].sum(axis=1) - is_lost_early))
    if entry is Entry.NESTS:
        return float(freq @ (records.last - records.first + (records.last_sampled > records.last)))
    if entry is Entry.CLOSED and not header.type.has_sessions:
        return float(freq.sum() * records.n_occasions)
    return float(freq @ records.seen.sum(axis=1))


def saturated(header: Header, records: Records) -> Saturated:
    """Each distinct history has its observed share of its pool."""
    entry, pools, outcome, freq = (
        header.type.entry,
        [records.group],
        records.history_kind,
        records.freq,
    )
    if entry is Entry.FIRST_CAPTURE:
        pools += [records.first, records.first_state, records.lost]
    elif entry is Entry.TRACKED:
        row, interval = np.nonzero(records.seen)
        pools, outcome, freq = (
            [records.group[row], interval],
            records.recovered[row] == interval,
            freq[row],
        )
    _, pool = distinct_rows(pools, len(freq))
    examples, history = distinct_rows([pool, outcome], len(freq))
    counts, totals = np.bincount(history, freq), np.bincount(pool, freq)
    n_free = len(counts) - len(totals) * (entry in (Entry.FIRST_CAPTURE, Entry.TRACKED))
    if header.n_covariates or entry is Entry.NESTS:
        return Saturated(0.0, round(sample_size(header, records)))
    neg2lnl = -2 * counts @ np.log(counts / totals[pool[examples]])
    if entry is Entry.CLOSED and header.type.estimates_size:
        neg2lnl -= 2 * _log_factorials(seen_by_session(header, records))
    return Saturated(float(neg2lnl), n_free)


def _log_factorials(counts: np.ndarray) -> float:
    return sum(lgamma(count + 1) for count in counts.ravel().tolist())
