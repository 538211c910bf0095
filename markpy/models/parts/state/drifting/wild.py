"""Finds measurements that are probably mistyped, or are codes for "not measured".

One of them can decide a slope, or inflate the steps' variance until every slope is lost. A value or
a step is wild if it lies far out in robust standard deviations, and also stands apart from all the
others. That second condition spares skewed sizes and heavy-tailed steps.
"""

from typing import NamedTuple

import numpy as np

from markpy.data.study import Study
from markpy.errors import listing
from markpy.language.levels import label
from markpy.models.parts.state.drifting.covariate import Covariate

_LEAST_SAMPLE = 8
_FAR = 8  # robust standard deviations from the median
_APART = 3  # times as far out as the next value in
_APART_FROM_MOST = 12  # or times as far out as 95% of the values are
_NORMAL_MEDIAN_DISTANCE = 0.6745
_FEW = 0.1  # of the steps
_MOST_NAMED = 8
_HEAVY = 1.5  # excess kurtosis, as that of t with 8 degrees of freedom
_CLEARLY = 5  # standard errors


class _Steps(NamedTuple):
    """Each pair of an animal's successive measurements."""

    records: np.ndarray
    starts: np.ndarray
    ends: np.ndarray
    changes: np.ndarray
    takes_time: np.ndarray  # False within a session
    residuals: np.ndarray  # of those that do: the change less the usual growth, per unit time

    @classmethod
    def of(cls, study: Study, covariate: Covariate) -> "_Steps":
        records, occasions = np.nonzero(covariate.measured)
        pairs = np.flatnonzero(np.diff(records) == 0)
        changes = np.diff(covariate.z[records, occasions])[pairs]
        starts, ends = occasions[pairs], occasions[pairs + 1]
        durations = study.elapsed[ends] - study.elapsed[starts]
        takes_time = durations > 0
        residuals = _residuals(changes[takes_time], durations[takes_time], starts[takes_time])
        return cls(records[pairs], starts, ends, changes, takes_time, residuals)

    def described(self, study: Study, covariate: Covariate, chosen: np.ndarray) -> list[str]:
        rows = zip(self.records[chosen], self.starts[chosen], self.ends[chosen], strict=True)
        return [
            f"{study.origin.describe(record)} goes from "
            f"{_measurement(study, covariate, record, start)} to "
            f"{_measurement(study, covariate, record, end)}"
            for record, start, end in rows
        ]


def wild_values_message(study: Study, covariate: Covariate) -> str:
    """Names each wild first value and wild step. Empty if there is none."""
    steps = _Steps.of(study, covariate)
    is_odd = np.abs(steps.residuals) > 1e-9 * np.abs(steps.changes).max()
    if 0 < is_odd.mean() < _FEW and not covariate.rounding:
        exceptions = steps.described(study, covariate, np.flatnonzero(steps.takes_time)[is_odd])
        return (
            f"All but {is_odd.sum()} of the {len(is_odd)} steps of {covariate.name} are exactly "
            f"alike, so it is hardly a random walk: {listing(exceptions, _MOST_NAMED)}. If it is "
            "an age or a fixed trait, correct those. If its scale is coarse, pass rounding=."
        )
    wild = _wild_first_values(study, covariate) + steps.described(study, covariate, _is_wild(steps))
    if not wild:
        return ""
    median = np.median(covariate.values[covariate.measured])
    return (
        f"Some values of {covariate.name} are wild, beside a median of {median:.4g}: "
        f"{listing(wild, _MOST_NAMED)}. They are used as they are, and a single one can decide a "
        "slope or erase it. Correct any slip, and leave blank what was not measured."
    )


def heavy_tails_message(study: Study, covariate: Covariate) -> str:
    """Suggests t steps, if the measured ones have clearly heavier tails than a Normal's."""
    residuals = _Steps.of(study, covariate).residuals
    squares = (residuals - residuals.mean()) ** 2
    kurtosis = np.mean(squares**2) / np.mean(squares) ** 2 - 3 if squares.any() else 0
    if kurtosis < max(_HEAVY, _CLEARLY * np.sqrt(24 / len(residuals))):
        return ""
    return (
        f"The measured steps of {covariate.name} have heavy tails (kurtosis {kurtosis + 3:.1f}). "
        'Unless the formula explains that, steps="t" will fit better: compare the two by AICc.'
    )


def _wild_first_values(study: Study, covariate: Covariate) -> list[str]:
    records = np.flatnonzero(covariate.measured.any(axis=1))
    occasions = covariate.measured[records].argmax(axis=1)
    values = covariate.values[records, occasions]
    is_wild = _stands_apart(values)
    if np.mean(values > 0) > 0.8:  # a size: one that is ten times too small shows on the log scale
        is_wild |= _stands_apart(np.log(values.clip(min=np.median(values) / 100)))
    return [
        f"{study.origin.describe(record)} starts at {_measurement(study, covariate, record, at)}"
        for record, at in zip(records[is_wild], occasions[is_wild], strict=True)
    ]


def _is_wild(steps: _Steps) -> np.ndarray:
    is_wild = np.zeros(len(steps.changes), bool)
    is_wild[steps.takes_time] = _stands_apart(steps.residuals)
    # Two weighings in one session should differ less than any two in different sessions.
    largest_change = np.abs(steps.changes[steps.takes_time & ~is_wild]).max()
    return is_wild | ~steps.takes_time & (np.abs(steps.changes) > _APART * largest_change)


def _residuals(changes: np.ndarray, durations: np.ndarray, starts: np.ndarray) -> np.ndarray:
    rates = changes / durations
    usual_rates = np.full(len(rates), np.median(rates))
    for start in np.flatnonzero(np.bincount(starts) >= _LEAST_SAMPLE):  # growth may be seasonal
        usual_rates[starts == start] = np.median(rates[starts == start])
    return np.asarray((rates - usual_rates) * np.sqrt(durations))


def _stands_apart(values: np.ndarray) -> np.ndarray:
    if len(values) < _LEAST_SAMPLE:
        return np.zeros(len(values), bool)
    distances = np.abs(values - np.median(values))
    # On a coarse scale most values may equal the median, and say nothing of the spread.
    ordered = np.sort(distances[distances > 1e-9 * distances.max()])
    if not len(ordered):
        return np.zeros(len(values), bool)
    is_far = ordered > _FAR * np.median(ordered) / _NORMAL_MEDIAN_DISTANCE
    is_apart = np.r_[False, ordered[1:] > _APART * ordered[:-1]]
    is_apart |= ordered > _APART_FROM_MOST * np.quantile(ordered, 0.95)
    return distances >= ordered[is_far & is_apart].min(initial=np.inf)


def _measurement(study: Study, covariate: Covariate, record: int, occasion: int) -> str:
    return f"{covariate.values[record, occasion]:.6g} at time {label(study.times[occasion])}"
