"""The histories that an input's releases could have produced, from which parameters are counted."""

from functools import partial

import numpy as np
from numpy.random import Generator

from markpy.arrays import distinct_rows
from markpy.codes import NOT_SAMPLED, NOT_SEEN
from markpy.engine.chain.chain import Chain
from markpy.engine.chain.drawing import Course, draw_lives
from markpy.engine.paths import EvenFate
from markpy.engine.possible import KernelHistories, spanning
from markpy.standin.lives import Lives
from markpy.standin.records import Records
from markpy.standin.types import Entry

_LEAST_COPIES = 4


class _Notebook(Course):
    """Writes down what the fieldwork sees of simulated lives."""

    def __init__(self, chain: Chain, codes: np.ndarray) -> None:
        super().__init__(chain)
        self.codes = np.where(codes == NOT_SAMPLED, NOT_SAMPLED, NOT_SEEN).astype(np.int8)

    def observe(self, t: int, seen: np.ndarray, state: np.ndarray, chain: Chain) -> None:
        self.codes[seen, t] = state[seen] + 1 if "psi" in chain.tallies else 1


def possible_histories(
    lives: Lives, records: Records, params: np.ndarray, size: int, random: Generator
) -> KernelHistories:
    """`params` only show what the fixed values make certain or impossible."""
    entry, is_full = lives.type.entry, lives.type.estimates_size
    if entry in (Entry.TRACKED, Entry.NESTS):
        return KernelHistories(lives.likelihood(_fates(lives, records, random)))
    chosen, start = _releases(lives, records, size, random)
    enters_unseen = entry in (Entry.BIRTHS, Entry.RECRUITMENT)
    latest = start + records.n_occasions - 1 if enters_unseen else start
    chain = lives.chain(lives.histories(chosen, (start, latest)), lives.tallies(chosen).at(params))
    course = _Notebook(chain, chosen.codes)
    fate = EvenFate(len(chosen), chain.histories.still == 0, random)
    first_states = np.arange(lives.hidden.size) == chosen.first_state[:, None] - 1
    recovered, _ = draw_lives(course, first_states if "psi" in lives.layout else None, fate, random)
    drawn = chosen.living(course.codes, recovered)
    is_kept = drawn.seen.any(axis=1)
    if entry is Entry.CLOSED:
        is_kept &= lives.session_of[drawn.first] == lives.session_of[start]
    drawn = drawn.take(np.flatnonzero(is_kept))
    drawn = drawn.pooled(lives.reals.variables(drawn.covariates))
    likelihood = lives.likelihood(drawn, are_chances=is_full)
    if not is_full:
        return KernelHistories(likelihood)
    session = lives.session_of[drawn.first]
    cells = np.indices(lives.seen.shape).reshape(2, -1)
    size_score = partial(
        lives.unseen(*cells).size_score, drawn.group * lives.seen.shape[1] + session
    )
    return KernelHistories(likelihood, size_score)


def _releases(
    lives: Lives, records: Records, size: int, random: Generator
) -> tuple[Records, np.ndarray]:
    """Copies of a few records that can show all that the rest can, and their first occasions."""
    entry, start = lives.type.entry, records.first
    if entry is not Entry.FIRST_CAPTURE:
        start = lives.starts[lives.session_of[start]]
    is_informative = records.freq > 0
    if entry is Entry.FIRST_CAPTURE:  # an animal lost at its marking was never released
        is_informative &= ~(records.lost & (records.first == records.last))
    at = np.flatnonzero(is_informative)
    at = at if len(at) else np.arange(len(records))
    candidates = records.take(at)
    _, cohorts = distinct_rows([candidates.group, start[at], candidates.first_state], len(at))
    unsampled = candidates.codes == NOT_SAMPLED
    traits = np.column_stack(
        [lives.reals.variables(candidates.covariates), unsampled[:, unsampled.any(axis=0)]]
    )
    at = at[spanning(traits, cohorts, random)]
    starts = start[at]
    if lives.type.estimates_size:  # any group may be met in any session
        unseen = np.flatnonzero(records.freq == 0)
        at = np.r_[at, unseen.repeat(len(lives.starts))]
        starts = np.r_[starts, np.tile(lives.starts, len(unseen))]
    members = np.bincount(records.group[at])
    per_group = size / np.count_nonzero(members)
    copies = np.ceil(per_group / members[records.group[at]]).astype(int).clip(min=_LEAST_COPIES)
    return records.take(at.repeat(copies)), starts.repeat(copies)


def _fates(lives: Lives, records: Records, random: Generator) -> Records:
    """Some of those at risk in each interval, each dying in it and in no other at risk."""
    intervals, at_risk = np.arange(records.n_occasions - 1), records.seen[:, :-1]
    if lives.type.entry is Entry.NESTS:
        at_risk = (records.first[:, None] <= intervals) & (
            intervals < records.last_sampled[:, None]
        )
    row, interval = np.nonzero(at_risk)
    _, cohorts = distinct_rows([records.group[row], interval], len(row))
    products = lives.reals.design.products[
        lives.layout["phi"].indices[records.group[row], 0, interval]
    ]
    traits = np.take_along_axis(
        lives.reals.variables(records.covariates)[row], products[:, products.any(axis=0)], 1
    )
    chosen = spanning(traits, cohorts, random)
    row, interval, animals = row[chosen], interval[chosen], np.arange(len(chosen))
    codes = np.full((len(row), records.n_occasions), NOT_SAMPLED, np.int8)
    codes[animals, interval] = 1
    if lives.type.entry is Entry.NESTS:
        codes[animals, interval + 1] = NOT_SEEN  # a nest's failure is no recovery
        return records.take(row).living(codes, recovered=np.full(len(row), -1))
    return records.take(row).living(codes, recovered=interval)
