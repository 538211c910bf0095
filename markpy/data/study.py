"""The arrays behind `Encounters`: what every reader makes and every model takes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, Concatenate, ParamSpec, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from markpy.arrays import distinct_rows
from markpy.codes import NOT_SAMPLED, STATE_UNKNOWN, is_capture
from markpy.data.names import spellings

# Known fates are live and dead pairs, with a capture for each interval of tracking. A nest is
# caught when it is found and when it is last alive, and is missed on the check that finds it
# failed. No other day of it is sampled.
KNOWN_FATES, NESTS = "known fates", "nests"
P = ParamSpec("P")
T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Varying:
    """A covariate that has a value per occasion, for each record or for each group."""

    values: np.ndarray  # (records, occasions) float; NaN where missing; a factor's level numbers
    levels: tuple[Any, ...] | None = None  # None for a numeric covariate


@dataclass(frozen=True, eq=False)
class Origin:
    """Where each record came from, so that a message can point at it."""

    source: str  # a file's name, or a phrase such as "the DataFrame"
    unit: str  # "line", "row" or "animal"; or empty, if each label says all
    labels: np.ndarray  # (records,) line numbers, index labels or tags

    def describe(self, record: int) -> str:
        if not self.unit:
            return str(self.labels[record])
        return f"{self.unit} {self.labels[record]} of {self.source}"

    def take(self, records: np.ndarray) -> "Origin":
        return replace(self, labels=self.labels[records])


@dataclass(frozen=True, eq=False)
class Study:
    """Encounter histories with their covariates. A record is `freq` identical animals.

    Readers have checked everything here: each record with a positive frequency has a capture.
    Missing covariate values stay missing, and are an error only where a formula needs them.
    """

    codes: np.ndarray  # (records, occasions) int8
    freq: np.ndarray  # (records,) float, never negative
    lost: np.ndarray  # (records,) bool: not released after the last capture
    covariates: pd.DataFrame  # a row per record; float64, or Categorical in level order
    times: tuple[Any, ...]  # a label per occasion
    intervals: np.ndarray  # (occasions - 1,) float
    initial_age: np.ndarray  # (records,) float
    origin: Origin
    by_time: pd.DataFrame  # a row per occasion; columns as in `covariates`
    groups: tuple[str, ...] = ()  # Categorical columns of `covariates`, with nothing missing
    varying: Mapping[str, Varying] = field(default_factory=dict)
    # Occasion covariates with a row for each combination of the levels of some of the groups.
    by_group: Mapping[str, Varying] = field(default_factory=dict)
    by_group_keys: tuple[str, ...] = ()
    states: tuple[str, ...] = ("1",)
    state_parts: pd.DataFrame | None = None  # joint states: a row per state, a column per part
    unknown: str | None = None  # the user's code for STATE_UNKNOWN
    by_transition: pd.DataFrame | None = None  # `stratum`, `tostratum` (as in `states`), covariates
    # Live and dead encounters: the interval in which each record was found dead, or -1. Such a
    # study has one more occasion, never sampled, on which the last interval ends.
    recovered: np.ndarray | None = None
    unusable: Mapping[str, str] = field(default_factory=dict)  # why a formula may not use a column
    doubts: Mapping[str, str] = field(default_factory=dict)  # warnings for a formula that uses one
    has_histories: bool = True  # False when the records are the cells of an m-array or a summary
    fates: str = ""  # KNOWN_FATES or NESTS, if the source leaves no doubt that it holds those
    # Set by a model: the drifting and the fixed columns whose missing values it integrates over.
    drifting: tuple[str, ...] = ()
    with_blanks: tuple[str, ...] = ()
    twins: np.ndarray | None = None  # if simulated: the real record whose covariates each has
    notes: tuple[str, ...] = ()  # what the reader decided, for the summary

    def __post_init__(self) -> None:
        object.__setattr__(self, "drifting", self.drifting or ())  # saved files may have None
        shared = [self.codes, self.freq, self.lost, self.intervals, self.initial_age]
        for array in shared + [covariate.values for covariate in self.varying.values()]:
            array.flags.writeable = False

    def is_consistent(self) -> bool:
        """Whether a study that no reader has checked is safe to hand to the kernels."""
        records, occasions = self.codes.shape
        dead = np.full(records, -1) if self.recovered is None else self.recovered
        per_record = (self.freq, self.lost, self.initial_age, self.origin.labels, dead)
        return bool(
            (self.codes.dtype, self.lost.dtype, dead.dtype.kind) == (np.int8, bool, "i")
            and all(array.shape == (records,) for array in per_record)
            and all(v.values.shape == self.codes.shape for v in self.varying.values())
            and (len(self.covariates), len(self.times), len(self.by_time))
            == (records, occasions, occasions)
            and self.fates in ("", KNOWN_FATES, NESTS)
            and self.intervals.shape == (occasions - 1,)
            and all(np.isfinite(a).all() and (a >= 0).all() for a in (self.freq, self.intervals))
            and (STATE_UNKNOWN if self.unknown else NOT_SAMPLED) <= self.codes.min()
            and self.codes.max() <= len(self.states)
            and (self.seen.any(axis=1) | (self.freq == 0)).all()
            and (
                (dead == -1) | (self.last <= dead) & (dead < occasions - 1) | (self.freq == 0)
            ).all()
        )

    @property
    def n_records(self) -> int:
        return self.codes.shape[0]

    @property
    def n_occasions(self) -> int:
        return self.codes.shape[1]

    @property
    def n_capture_occasions(self) -> int:
        """Without the one that only ends the last interval of recoveries."""
        return self.n_occasions - (self.recovered is not None)

    @property
    def has_states(self) -> bool:
        return len(self.states) > 1 or self.unknown is not None

    @cached_property
    def is_measured(self) -> np.ndarray:
        """(records, occasions): every drifting covariate has a value."""
        return np.all([np.isfinite(self.varying[name].values) for name in self.drifting], axis=0)

    @cached_property
    def seen(self) -> np.ndarray:
        """(records, occasions) bool."""
        return is_capture(self.codes)

    @cached_property
    def first(self) -> np.ndarray:
        """Each record's first capture, counted from 0."""
        return self.seen.argmax(axis=1).astype(np.int32)

    @cached_property
    def last(self) -> np.ndarray:
        """Each record's last capture, counted from 0."""
        return (self.n_occasions - 1 - self.seen[:, ::-1].argmax(axis=1)).astype(np.int32)

    @cached_property
    def last_sampled(self) -> np.ndarray:
        """Each record's last occasion that is not marked '.'."""
        return self.n_occasions - 1 - (self.codes != NOT_SAMPLED)[:, ::-1].argmax(axis=1)

    @cached_property
    def history_kind(self) -> np.ndarray:
        """A number per record, equal where the history and any loss on capture are."""
        ends = [self.lost] if self.recovered is None else [self.lost, self.recovered]
        return distinct_rows([*np.ascontiguousarray(self.codes.T), *ends], self.n_records)[1]

    @cached_property
    def elapsed(self) -> np.ndarray:
        """Time since the first occasion, at each occasion."""
        return np.concatenate([[0.0], np.cumsum(self.intervals)])

    @cached_property
    def session_of(self) -> np.ndarray:
        """Each occasion's session, from 0. A session is a run of occasions with no time between."""
        return np.r_[0, np.cumsum(self.intervals > 0)]

    @cached_property
    def session_starts(self) -> np.ndarray:
        return np.flatnonzero(np.r_[True, self.intervals > 0])

    def numbers(self, column: str) -> np.ndarray:
        """A covariate's values, or a factor's codes, with NaN for a blank."""
        if column in self.varying:
            return self.varying[column].values
        values = self.covariates[column]
        if values.dtype == "category":
            return np.where(values.isna(), np.nan, values.cat.codes)
        return np.asarray(values, float)

    def known_values(self, column: str) -> tuple[np.ndarray, np.ndarray]:
        """Each of a covariate's `numbers` that is not blank, and its record's frequency."""
        values = self.numbers(column)
        known = np.nonzero(np.isfinite(values))
        return values[known], self.freq[known[0]]

    def is_known_only_on_capture(self, column: str) -> bool:
        covariate = self.varying.get(column)
        if covariate is None or covariate.levels is not None or column in self.unusable:
            return False
        return not np.isfinite(covariate.values[~self.seen]).any() and not self.seen.all()

    @cached_property
    def column_named(self) -> dict[str, str]:
        """The covariate behind each name that a formula may use."""
        timed = [*self.varying, *self.by_time, *self.by_group]
        return spellings([*self.covariates, *timed, *self.unusable])

    @cached_property
    def rows_by_group(self) -> np.ndarray:
        """Each record's row in the tables of `by_group`."""
        factors = [self.covariates[key].cat for key in self.by_group_keys]
        sizes = [len(factor.categories) for factor in factors]
        return np.asarray(np.ravel_multi_index([factor.codes for factor in factors], sizes))

    def history(self, record: int) -> str:
        return str(self.take(np.array([record])).histories()[0])

    def histories(self) -> np.ndarray:
        """As text, with commas between the entries if a state's name is longer than a letter."""
        examples, kind = distinct_rows([self.history_kind], self.n_records)
        codes = self.codes[examples]
        # Indexed by code: the negative ones count from the end, and "1" is for a recovery.
        marks = np.array(["0", *self.states, "1", self.unknown or "?", "."], object)
        if self.recovered is not None:
            dead = self.recovered[examples, None] == np.arange(self.n_occasions - 1)
            pairs = [codes[:, :-1], dead * (len(self.states) + 1)]
            codes = np.stack(pairs, axis=2).reshape(len(codes), -1)
        joint = "" if max(map(len, marks)) == 1 else ","
        return np.array([joint.join(row) for row in marks[codes].tolist()], object)[kind]

    def take(self, records: np.ndarray, freq: np.ndarray | None = None) -> "Study":
        """These records alone (by number), with other frequencies if they are given."""
        return replace(
            self,
            codes=self.codes[records],
            freq=self.freq[records] if freq is None else freq,
            lost=self.lost[records],
            covariates=self.covariates.take(records).reset_index(drop=True),
            initial_age=self.initial_age[records],
            origin=self.origin.take(records),
            twins=None,
            recovered=None if self.recovered is None else self.recovered[records],
            varying={
                name: replace(covariate, values=covariate.values[records])
                for name, covariate in self.varying.items()
            },
        )


def once_per_study(
    function: Callable[Concatenate[Study, P], T],
) -> Callable[Concatenate[Study, P], T]:
    """For what every model of a set would work out again. The result must not hold the study."""
    by_study: WeakKeyDictionary[Study, dict[object, T]] = WeakKeyDictionary()

    @wraps(function)
    def remembering(study: Study, /, *args: P.args, **kwargs: P.kwargs) -> T:
        known, key = by_study.setdefault(study, {}), (args, *kwargs.items())
        if key not in known:
            known[key] = function(study, *args, **kwargs)
        return known[key]

    return remembering
