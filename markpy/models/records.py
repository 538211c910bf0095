"""Pools identical animals, and works out the facts that MARK derives from their histories."""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import xlogy

from markpy.arrays import distinct_rows
from markpy.data.encounters import Encounters, captures_of, study_of
from markpy.data.study import Study, once_per_study
from markpy.engine.likelihood import chunked
from markpy.formula.designs.design import Design
from markpy.formula.designs.variables import Scope, group_factor


@dataclass(frozen=True, eq=False)
class Pool:
    """One example of each kind of record that the likelihood can tell apart."""

    examples: np.ndarray  # in order of first capture
    weights: np.ndarray
    kind: np.ndarray  # (records,) each record's position among the examples

    @classmethod
    def of(cls, study: Study, designs: Iterable[Design], *keys: np.ndarray) -> "Pool":
        by_design = [key for design in designs for key in design.pooling_keys()]
        columns = [study.first, study.history_kind, *by_design, *keys]
        is_never_seen = study.freq == 0
        columns.append(np.where(is_never_seen, is_never_seen.cumsum(), 0))  # each stays apart
        examples, kind = distinct_rows(columns, study.n_records)
        # A record with no animals stands for all of a group that were never seen. It counts once.
        return cls(examples, np.bincount(kind, np.where(study.freq, study.freq, 1)), kind)

    def chunks(self, cells_per_record: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The examples and their weights, in chunks of nearly equal size."""
        parts = chunked(len(self.examples), cells_per_record)
        return ((self.examples[part], self.weights[part]) for part in parts)


def marked_animals(data: Encounters, has_fates: bool = False) -> Study:
    """The study without records of frequency 0, which in a model mean the animals never seen."""
    study = study_of(data) if has_fates else captures_of(data)
    return study if study.freq.all() else study.take(np.flatnonzero(study.freq))


class Resampler:
    """Draws as many animals again, with replacement, within each group."""

    def __init__(self, study: Study) -> None:
        self.n_records, self.groups = study.n_records, []
        group = group_factor(study).codes
        for code in np.unique(group[study.freq > 0]):
            members = np.flatnonzero((group == code) & (study.freq > 0))
            total = study.freq[members].sum()
            self.groups.append((members, round(total), study.freq[members] / total))

    def freq(self, random: Generator) -> np.ndarray:
        freq = np.zeros(self.n_records)
        for members, count, shares in self.groups:
            freq[members] = random.multinomial(count, shares)
        return freq


def releases(study: Study, entry: np.ndarray | None = None) -> float:
    """MARK's effective sample size, for a model that is given each record's capture at `entry`."""
    if entry is None:
        return _all_releases(study)
    is_given = np.arange(study.n_occasions - 1) < entry[:, None]
    return _all_releases(study) - float(study.freq @ (study.seen[:, :-1] & is_given).sum(axis=1))


@once_per_study
def _all_releases(study: Study) -> float:
    lost_early = study.lost & (study.last < study.n_occasions - 1)
    return float(study.freq @ (np.count_nonzero(study.seen[:, :-1], axis=1) - lost_early))


def captures(study: Study) -> float:
    """The effective sample size of open models in which first captures count too."""
    return float(study.freq @ study.seen.sum(axis=1))


def saturated_neg2lnl(
    study: Study, designs: Iterable[Design], by_first_state: bool = True, by_cohort: bool = True
) -> float:
    """MARK's saturated model: each history has its observed share of its release cohort."""
    if not study.has_histories:
        return np.nan
    group = group_factor(study).codes
    if any(splits_groups(design, group) for design in designs):
        return 0.0
    return _saturated(study, by_first_state, by_cohort)


@once_per_study
def _saturated(study: Study, by_first_state: bool, by_cohort: bool) -> float:
    group = group_factor(study).codes
    first_state = study.codes[np.arange(study.n_records), study.first] * by_first_state
    _, cohort = distinct_rows([group, study.first * by_cohort, first_state], study.n_records)
    examples, history = distinct_rows([cohort, study.history_kind], study.n_records)
    counts, released = np.bincount(history, study.freq), np.bincount(cohort, study.freq)
    return float(-2 * xlogy(counts, counts / released[cohort[examples]]).sum())


def fingerprint(rows: np.ndarray, freq: np.ndarray) -> str:
    """Equal for the same rows with the same totals, in whatever order and however pooled."""
    examples, kind = distinct_rows(rows.T, len(rows))
    totals = np.bincount(kind, freq).round(6)
    return hashlib.sha256(rows[examples].tobytes() + totals.tobytes()).hexdigest()


@once_per_study
def histories_fingerprint(study: Study) -> str:
    """Equal for two studies with the same histories, however they are pooled or ordered."""
    examples, kind = distinct_rows([study.history_kind], study.n_records)
    codes = study.codes[examples]
    # States are numbered by name, so that their order and any unobserved ones do not matter.
    seen = sorted(np.unique(codes[codes > 0]).tolist(), key=lambda code: study.states[code - 1])
    # Codes start at -2, hence the shift.
    renumber = np.arange(-2, len(study.states) + 1, dtype=np.int8)
    renumber[np.array(seen, int) + 2] = np.arange(1, len(seen) + 1)
    dead = [] if study.recovered is None else [study.recovered[examples]]
    rows = np.column_stack([renumber[codes + 2], study.lost[examples], *dead]).astype(np.int16)
    return fingerprint(rows, np.bincount(kind, study.freq))


def splits_groups(design: Design, group: np.ndarray) -> bool:
    """Whether MARK would need an individual covariate for this design."""
    study = design.study
    of_groups = {*study.groups, *study.by_group}
    grouping = {"group", *(n for n, column in study.column_named.items() if column in of_groups)}
    for name, variable in design.variables.items():
        if variable.by_cohort:
            if len(distinct_rows([group, *variable.keys], len(group))[0]) > group.max() + 1:
                return True
        elif variable.scope is not Scope.CELL and name not in grouping:
            return True
    return False


def by_animal_and_time(study: Study, records: np.ndarray, occasions: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(
        {"animal": study.origin.labels[records], "time": pd.Index(study.times)[occasions]}
    )
