"""The classical estimators of a closed population's size, which need no fit.

There are T occasions, M animals seen, and f[k] of them seen k times.
"""

from collections.abc import Callable
from fractions import Fraction
from math import comb, factorial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from markpy.codes import NOT_SAMPLED
from markpy.data.encounters import Encounters, captures_of
from markpy.data.study import Study
from markpy.errors import MarkpyError, listing, warn
from markpy.formula.designs.variables import group_factor
from markpy.inference.uncertainty.notes import BOUNDARY, NO_FIELDWORK, UNBOUNDED, count_limits
from markpy.language.levels import label
from markpy.models.estimand import RESULTS
from markpy.models.parts.entry.population import require_live_histories

_CRITICAL = 3.84  # of chi-square with one degree of freedom, as program CAPTURE rounds it
_MOST_ORDERS = 5
_LONG_STUDY = 30  # occasions, beyond which CAPTURE takes the jackknife's limiting coefficients
_LOSSES = "losses on capture"


class Catch(NamedTuple):
    """Of one group in one session."""

    caught: np.ndarray  # by occasion
    new: np.ndarray  # those of them caught for the first time
    f: np.ndarray  # by the number of captures, from 0 to T
    has_losses: bool

    @property
    def seen(self) -> float:
        return float(self.new.sum())

    @property
    def recaptures(self) -> float:
        return float(self.caught.sum() - self.seen)


class Estimate(NamedTuple):
    size: float
    variance: float
    limits: tuple[float, float] | None = None  # by default, MARK's for a count


def closed_estimates(data: Encounters) -> pd.DataFrame:
    """The number of animals, by the rows chapman (for two occasions), schnabel, chao, coverage,
    jackknife and removal. They are given for each group and session, if the data have those."""
    study = captures_of(data)
    require_live_histories(study)
    groups, rows = group_factor(study), {}
    has_sessions = bool(study.intervals.any() and not study.intervals.all())
    session_of = study.session_of if has_sessions else np.zeros_like(study.session_of)
    for code, session in np.ndindex(len(groups.levels), session_of[-1] + 1):
        records = np.flatnonzero((groups.codes == code) & (study.freq > 0))
        occasions = _sampled_occasions(study, records, session_of == session)
        is_lost_early = study.lost[records] & np.isin(study.last[records], occasions[:-1])
        catch = _catch(study.seen[np.ix_(records, occasions)], study.freq[records], is_lost_early)
        key = [groups.levels[code]] if study.groups else []
        key += [study.times[study.session_starts[session]]] if has_sessions else []
        for name, estimator in _ESTIMATORS.items():
            if name != "chapman" or len(occasions) == 2:
                rows[(*key, name)] = _row(name, estimator, catch)
    levels = ["group"] if study.groups else []
    levels += ["session", "estimator"] if has_sessions else ["estimator"]
    table = pd.DataFrame(
        list(rows.values()), pd.MultiIndex.from_tuples(rows, names=levels), RESULTS
    )
    if len(unbounded := table.index[table["note"] == UNBOUNDED]):
        names = listing(" ".join(map(label, key)) for key in unbounded)
        warn(f"There are too few recaptures for a finite estimate by {names}.")
    return table if len(levels) > 1 else table.set_axis(table.index.get_level_values(0))


def _sampled_occasions(study: Study, records: np.ndarray, in_session: np.ndarray) -> np.ndarray:
    """It refuses an occasion on which only some of these records were looked for."""
    is_later = np.arange(len(in_session)) > study.last[records, None]
    is_gone = study.lost[records, None] & is_later
    is_skipped = (study.codes[records] == NOT_SAMPLED) & in_session & ~is_gone
    is_partly_skipped = is_skipped & study.seen[records].any(axis=0)
    if is_partly_skipped.any():
        record, occasion = np.argwhere(is_partly_skipped)[0]
        raise MarkpyError(
            f"{study.origin.describe(records[record])} has '.' at time "
            f"{label(study.times[occasion])}, when others of its group were caught. These "
            "estimators need equal effort for all. Fit Closed with conditional=True."
        )
    return np.flatnonzero(in_session & ~is_skipped.any(axis=0))


def _catch(seen: np.ndarray, freq: np.ndarray, is_lost: np.ndarray) -> Catch:
    is_new = seen & (seen.cumsum(axis=1) == 1)
    f = np.bincount(seen.sum(axis=1), freq * seen.any(axis=1), max(seen.shape[1], 2) + 1)
    return Catch(freq @ seen, freq @ is_new, f, bool(is_lost.any()))


def _row(
    name: str, estimator: Callable[[Catch], Estimate], catch: Catch
) -> tuple[float, float, float, float, str]:
    if not catch.seen or len(catch.caught) < 2:
        return np.nan, np.nan, np.nan, np.nan, NO_FIELDWORK if catch.seen else "none caught"
    if catch.has_losses and name != "removal":
        return np.nan, np.nan, np.nan, np.nan, _LOSSES
    with np.errstate(all="ignore"):
        size, variance, limits = estimator(catch)
    if not np.isfinite(size):
        return np.inf, np.nan, limits[0] if limits else np.nan, np.inf, UNBOUNDED
    if limits is None and not (size > catch.seen + 1e-9 and variance > 0):
        return max(size, catch.seen), np.nan, np.nan, np.nan, BOUNDARY
    se = np.sqrt(variance)
    lower, upper = limits or count_limits(np.array(size), se, catch.seen)
    return size, se, float(lower), float(upper), ""


def _chapman(catch: Catch) -> Estimate:
    """Chapman (1951), with the variance of Seber (1970)."""
    (a, b), both = catch.caught, catch.recaptures
    variance = (a + 1) * (b + 1) * (a - both) * (b - both) / ((both + 1) ** 2 * (both + 2))
    return Estimate((a + 1) * (b + 1) / (both + 1) - 1, variance)


def _schnabel(catch: Catch) -> Estimate:
    """Schnabel (1938). Its limits come from the exact Poisson limits of the recaptures."""
    pairs, recaptures = catch.caught @ (catch.new.cumsum() - catch.new), catch.recaptures
    most, fewest = special.gammaincinv([recaptures + 1, recaptures], [0.975, 0.025])
    size = pairs / recaptures
    return Estimate(size, size**2 / recaptures, (pairs / most, pairs / fewest))


def _chao(catch: Catch) -> Estimate:
    """Chao (1987)."""
    once, twice = catch.f[1:3]
    q = once / twice if once else 0.0
    return Estimate(catch.seen + once * q / 2, twice * (q**4 / 4 + q**3 + q**2 / 2))


def _coverage(catch: Catch) -> Estimate:
    """Lee and Chao (1994), with the delta method's variance for multinomial f."""
    times, n_occasions = np.arange(len(catch.f)), len(catch.caught)

    def size(f: np.ndarray) -> np.ndarray:
        seen, captures = f[1:].sum(), times @ f
        coverage = 1 - f[1] / captures
        unevenness = times * (times - 1) @ f / captures**2 * n_occasions / (n_occasions - 1)
        squared_cv = seen / coverage * unevenness - 1
        return np.asarray((seen + f[1] * squared_cv * (squared_cv.real > 0)) / coverage)

    # A step along the imaginary axis gives exact derivatives.
    slopes = np.array([size(catch.f + 1e-20j * unit).imag / 1e-20 for unit in np.eye(len(times))])
    estimate = float(size(catch.f))
    return Estimate(estimate, slopes**2 @ catch.f - (slopes @ catch.f) ** 2 / estimate)


def _jackknife(catch: Catch) -> Estimate:
    """Burnham and Overton (1979), interpolated between orders as program CAPTURE does."""
    if not catch.recaptures:
        return Estimate(np.inf, np.nan)
    f, seen, n_occasions = catch.f[1:], catch.seen, len(catch.caught)
    orders = range(1, min(_MOST_ORDERS, n_occasions) + 1)
    weights = np.array([_jackknife_weights(order, n_occasions) for order in orders])
    sizes, steps = weights @ f, np.diff(weights, axis=0)
    spreads = (steps**2 @ f - np.diff(sizes) ** 2 / seen) * seen / (seen - 1)
    tests = np.append(np.nan_to_num(np.diff(sizes) ** 2 / spreads, posinf=1e300), 0)

    # Each test passes on to the next order with its power.
    critical = special.chdtri(1, 0.05)
    power = np.where(tests > 1, 1 - special.chndtr(critical, 1, (tests - 1).clip(0, 1e3)), 0.5)[:-1]
    shares = np.append(1 - power, 1) * np.append(1, power.cumprod())
    variance = shares @ (weights**2 @ f - sizes + (sizes - shares @ sizes) ** 2)

    order = int((tests < critical).argmax())
    size_before, test_before = sizes[order - 1], tests[order - 1]
    if order == 0:  # before the first order comes the number seen
        size_before, test_before = seen, sizes[0] * f[0] / (sizes[0] - f[0])
    if test_before <= _CRITICAL:
        return Estimate(sizes[order], variance)
    # The estimate lies between the two orders, where the test would be just significant.
    share = (test_before - _CRITICAL) / (test_before - tests[order])
    size = size_before + share * (sizes[order] - size_before)
    return Estimate(max(size, sizes[0]) if order else size, variance)


def _jackknife_weights(order: int, n_occasions: int) -> list[float]:
    """Of f[1] to f[T]. It combines the mean numbers seen with 0 to `order` occasions left out."""
    weights = []
    for times in range(1, n_occasions + 1):
        if n_occasions > _LONG_STUDY:
            weights.append(1.0 - (-1) ** times * comb(order, times))
            continue
        weight = Fraction(1)  # exact, since the terms are large and alternate in sign
        for out in range(order + 1):
            multiplier = (-1) ** out * comb(order, out) * (n_occasions - out) ** order
            # The chance that all of an animal's captures are among the occasions left out.
            chance_unseen = Fraction(comb(out, times), comb(n_occasions, times))
            weight -= multiplier * chance_unseen / factorial(order)
        weights.append(float(weight))
    return weights


def _removal(catch: Catch) -> Estimate:
    """Pollock and Otto (1983). It uses first captures alone, so it allows a response to capture."""
    n_occasions, last = len(catch.new), catch.new[-1]
    return Estimate(catch.seen + (n_occasions - 1) * last, n_occasions * (n_occasions - 1) * last)


_ESTIMATORS = {
    "chapman": _chapman,
    "schnabel": _schnabel,
    "chao": _chao,
    "coverage": _coverage,
    "jackknife": _jackknife,
    "removal": _removal,
}
