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
    is_seen = records.seen_in_sessions(header.session_starts)
    seen = np.zeros((header.n_groups, is_seen.shape[1]))
    np.add.at(seen, records.group, records.freq[:, None] * is_seen)
    return seen


def constant(header: Header, records: Records) -> float:
    """POPAN's likelihood is less ln u! for each group's first captures on each occasion."""
    if header.type.entry is not Entry.BIRTHS:
        return 0.0
    return -_log_factorials(
        np.bincount(records.group * records.n_occasions + records.first, records.freq)
    )


def sample_size(header: Header, records: Records) -> float:
    """The n of AICc. Unless the type has a rule of its own, it is the number of captures."""
    entry, freq = header.type.entry, records.freq
    if entry is Entry.FIRST_CAPTURE:  # the releases before the last occasion
        is_lost_early = records.lost & (records.last < records.n_occasions - 1)
        return float(freq @ (records.seen[:, :-1].sum(axis=1) - is_lost_early))
    if entry is Entry.NESTS:  # the days known to be survived, and 1 for a failure
        return float(freq @ (records.last - records.first + (records.last_sampled > records.last)))
    if entry is Entry.CLOSED and not header.type.has_sessions:
        return float(freq.sum() * records.n_occasions)
    return float(freq @ records.seen.sum(axis=1))


def saturated(header: Header, records: Records) -> Saturated:
    """Each distinct history has its observed share of its pool."""
    entry = header.type.entry
    if header.n_covariates or entry is Entry.NESTS:  # MARK's deviance is then -2lnL itself
        return Saturated(0.0, round(sample_size(header, records)))
    pools, outcome, freq = [records.group], records.history_kind, records.freq
    if entry is Entry.FIRST_CAPTURE:
        pools += [records.first, records.first_state, records.lost]
    elif entry is Entry.TRACKED:
        row, interval = np.nonzero(records.seen)
        pools = [records.group[row], interval]
        outcome, freq = records.recovered[row] == interval, freq[row]
    _, pool = distinct_rows(pools, len(freq))
    examples, history = distinct_rows([pool, outcome], len(freq))
    counts, totals = np.bincount(history, freq), np.bincount(pool, freq)
    n_free = len(counts)
    if entry in (Entry.FIRST_CAPTURE, Entry.TRACKED):
        n_free -= len(totals)
    neg2lnl = -2 * counts @ np.log(counts / totals[pool[examples]])
    if entry is Entry.CLOSED and header.type.estimates_size:
        neg2lnl -= 2 * _log_factorials(seen_by_session(header, records))
    return Saturated(float(neg2lnl), n_free)


def _log_factorials(counts: np.ndarray) -> float:
    return sum(lgamma(count + 1) for count in counts.ravel().tolist())
