"""Fits a table whose first rows are mixtures of its last ones, as M.ITEC and M.LTEC need.

    mixed[i] ~ Multinomial(shares[i] @ futures),    bases[k] ~ Multinomial(futures[k])

EM runs from several starts at once, and SQUAREM (Varadhan and Roland 2008) speeds it up.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

_STARTS = 6
_MOST_CYCLES = 1_000
_EXACT, _ROUGH = 1e-8, 1e-3  # the least gain for which a search goes on
_MOST_BASES_FOR_SHARES = 3
_LEAST_VARIANCE = 1.0
_TINY = 1e-300


class _Guess(NamedTuple):
    shares: np.ndarray  # (starts, mixed rows, bases)
    futures: np.ndarray  # (starts, bases, columns)


def mixture_statistic(table: np.ndarray, n_bases: int) -> float:
    """Pearson's statistic, for a table whose last rows are the bases."""
    if n_bases <= _MOST_BASES_FOR_SHARES:
        fitted = _fitted_counts(table, n_bases, _EXACT)
        return float(((table - fitted) ** 2 / fitted.clip(min=_TINY)).sum())
    return _with_any_shares(table, n_bases, _fitted_counts(table, n_bases, _ROUGH))


def _with_any_shares(table: np.ndarray, n_bases: int, fitted: np.ndarray) -> float:
    """The least statistic of any table of rank `n_bases`, with the fitted counts as variances.

    That lets a share be negative. With many bases, some shares of a true mixture are fitted as 0,
    and the usual statistic then averages up to twice its degrees of freedom.
    """
    weights = 1 / fitted.clip(min=_LEAST_VARIANCE)
    futures, statistic = fitted[-n_bases:], np.inf
    for _ in range(_MOST_CYCLES):  # alternating least squares
        shares = _regressions(table, futures, weights)
        futures = _regressions(table.T, shares.T, weights.T).T
        before, statistic = statistic, float((weights * (table - shares @ futures) ** 2).sum())
        if before - statistic < _ROUGH:
            break
    return statistic


def _regressions(rows: np.ndarray, on: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each row's coefficients on the rows of `on`, by weighted least squares."""
    weighted = weights[:, None, :] * on
    return np.asarray((np.linalg.pinv(weighted @ on.T) @ weighted @ rows[:, :, None])[:, :, 0])


def _fitted_counts(table: np.ndarray, n_bases: int, tolerance: float) -> np.ndarray:
    mixed, bases = table[:-n_bases], table[-n_bases:]

    def loglike(guess: _Guess) -> np.ndarray:
        of_mixed = special.xlogy(mixed, (guess.shares @ guess.futures).clip(min=_TINY))
        return of_mixed.sum(axis=(1, 2)) + special.xlogy(bases, guess.futures).sum(axis=(1, 2))

    def em_step(guess: _Guess) -> _Guess:
        shares, futures = guess
        ratios = mixed / (shares @ futures).clip(min=_TINY)
        new_shares = _normalised(shares * (ratios @ futures.transpose(0, 2, 1)))
        new_futures = _normalised(bases + futures * (shares.transpose(0, 2, 1) @ ratios))
        return _Guess(new_shares, new_futures)

    random = np.random.default_rng(0)
    guess = _Guess(
        random.dirichlet(np.ones(len(bases)), (_STARTS, len(mixed))),
        np.tile(_normalised(bases + 0.5), (_STARTS, 1, 1)),
    )
    height = loglike(guess)
    for _ in range(_MOST_CYCLES):
        once = em_step(guess)
        twice = em_step(once)
        leap = em_step(_extrapolated(guess, once, twice))
        heights = loglike(leap), loglike(twice)
        is_better = (heights[0] > heights[1])[:, None, None]
        guess = _Guess(*(np.where(is_better, *pair) for pair in zip(leap, twice, strict=True)))
        before, height = height, np.maximum(*heights)
        if (height - before).max() < tolerance:
            break
    best = height.argmax()
    chances = np.vstack([guess.shares[best] @ guess.futures[best], guess.futures[best]])
    return np.asarray(chances * table.sum(axis=1, keepdims=True))


def _extrapolated(start: _Guess, once: _Guess, twice: _Guess) -> _Guess:
    changes = [b - a for a, b in zip(start, once, strict=True)]
    bends = [c - 2 * b + a for a, b, c in zip(start, once, twice, strict=True)]
    change, bend = (sum((part**2).sum(axis=(1, 2)) for part in parts) for parts in (changes, bends))
    stride = np.sqrt(change / np.maximum(bend, _TINY)).clip(1, 1e3)[:, None, None]
    # EM never revives a probability of 0, so a leap takes none below a tenth of what it was.
    parts = zip(start, twice, changes, bends, strict=True)
    leaps = (np.maximum(a + 2 * stride * d + stride**2 * bend, c / 10) for a, c, d, bend in parts)
    return _Guess(*map(_normalised, leaps))


def _normalised(rows: np.ndarray) -> np.ndarray:
    return np.asarray(rows / rows.sum(axis=-1, keepdims=True))
