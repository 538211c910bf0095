"""The animals that were never seen, around any kernel.

With P0 the chance of an empty history, M animals seen and f0 more, a likelihood has a factor

    (M + f0)! / f0! x P0^f0    per group, if it is full (Darroch 1958), or
    1 / (1 - P0)               per animal, if it is conditional (Huggins 1989).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy

from markpy.engine.likelihood import Chunk, Likelihood
from markpy.engine.tables.linear import Table
from markpy.engine.tables.normal import Linear
from markpy.engine.tables.responses import ratio

_LEAST_LOG_CHANCE = -700.0  # a p of 1 then sends f0 to its boundary
_ROUNDING_PER_OCCASION = 4 * np.finfo(float).eps


def _less_rounding(log_chance: np.ndarray, n_occasions: int) -> np.ndarray:
    """ln P(never seen) from a kernel, less its largest rounding error.

    Otherwise rounding could make it 0 when p is tiny, and the likelihood would rise without limit
    with N. This way an N that has no bound comes to rest, some million times the number seen.
    """
    return np.maximum(log_chance, _LEAST_LOG_CHANCE) - _ROUNDING_PER_OCCASION * n_occasions


@dataclass(frozen=True, eq=False)
class Unseen:
    """ln N! - ln f0! + f0 ln P(never seen), for the M = N - f0 animals `seen`."""

    seen: np.ndarray
    f0: np.ndarray
    slope: np.ndarray  # of f0, by its linear predictor

    def loglike(self, log_chance: np.ndarray) -> np.ndarray:
        # betaln keeps its precision where f0 is huge.
        seen = np.maximum(self.seen, 1e-300)
        ways = np.where(
            self.seen > 0, scipy.special.gammaln(seen) - scipy.special.betaln(seen, self.f0 + 1), 0
        )
        return np.asarray(ways + self.f0 * log_chance)

    def copies(self, log_chance: Callable[[], np.ndarray]) -> np.ndarray:
        """The derivative by ln P(never seen): how many animals that history stands for."""
        return self.f0

    def by_f0(self, log_chance: np.ndarray) -> np.ndarray:
        """The derivative by f0."""
        exact = scipy.special.digamma(self.seen + self.f0 + 1) - scipy.special.digamma(self.f0 + 1)
        without_cancelling = np.log1p(self.seen / (self.f0 + 0.5))  # within 1 / 24 f0^2 of it
        return np.asarray(np.where(self.f0 < 1e6, exact, without_cancelling) + log_chance)

    def bend(self) -> np.ndarray:
        """Nearly minus the second derivative by f0."""
        return np.asarray(self.seen / (self.f0 + 0.5) / (self.seen + self.f0 + 0.5))


class PoissonUnseen(Unseen):
    """M ln N - N P(seen): the form in which only the expected numbers of histories matter.

    The binomial form is higher wherever fewer animals are missed, whatever the data. That gives it
    a maximum, and narrow limits, along a ridge on which the data cannot tell one N from another.
    """

    def loglike(self, log_chance: np.ndarray) -> np.ndarray:
        size = self.seen + self.f0
        return np.asarray(scipy.special.xlogy(self.seen, size) + size * np.expm1(log_chance))

    def copies(self, log_chance: Callable[[], np.ndarray]) -> np.ndarray:
        return np.asarray((self.seen + self.f0) * np.exp(log_chance()))

    def by_f0(self, log_chance: np.ndarray) -> np.ndarray:
        return np.asarray(ratio(self.seen, self.seen + self.f0) + np.expm1(log_chance))

    def bend(self) -> np.ndarray:
        return ratio(self.seen, (self.seen + self.f0) ** 2)


@dataclass(eq=False)
class UnseenTable(Table):
    """The counts are each cell's weight, and its ln P(never seen)."""

    f0: Linear
    seen: np.ndarray
    form: type[Unseen] = Unseen

    @property
    def blocks(self) -> list[slice]:
        return [self.f0.coefficients]

    def values(self, params: np.ndarray) -> Unseen:
        return self.form(self.seen, self.f0(params), self.f0.slope(params))

    def no_counts(self, values: Unseen) -> np.ndarray:
        return np.zeros((2, len(self.seen)))

    def complete_loglike(self, values: Unseen, counts: np.ndarray) -> float:
        weights, log_chance = counts
        return float(weights @ values.loglike(log_chance))

    def add_score(self, values: Unseen, counts: np.ndarray, score: np.ndarray) -> None:
        weights, log_chance = counts
        by_predictor = weights * values.by_f0(log_chance) * values.slope
        score[self.f0.coefficients] += self.f0.predictor.pull_back(by_predictor)

    def add_information(self, values: Unseen, counts: np.ndarray, matrix: np.ndarray) -> None:
        at = self.f0.coefficients
        matrix[at, at] += self.f0.predictor.gram(counts[0] * values.bend() * values.slope**2)

    def size_score(self, cells: np.ndarray, params: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The score of the weighted sum of ln N, over a list of this table's cells."""
        values, score = self.values(params), np.zeros(len(params))
        with np.errstate(all="ignore"):
            by_predictor = ratio(values.slope, values.seen + values.f0)
        by_predictor *= np.bincount(cells, weights, len(self.seen))
        score[self.f0.coefficients] = self.f0.predictor.pull_back(by_predictor)
        return score


class NeverSeen(NamedTuple):
    """How a chunk's histories enter its records' likelihoods. Each array has one per history."""

    owner: np.ndarray  # the record that it belongs to
    is_observed: np.ndarray  # it is the record's own, and its chance is a factor
    powers: np.ndarray  # or it is empty, and this power of the chance of any capture is a factor
    counted: np.ndarray  # the positions of the empty ones that stand for the animals never seen
    f0: UnseenTable | None  # with a cell for each of those
    n_occasions: int

    @classmethod
    def counted_apart(cls, is_real: np.ndarray, f0: UnseenTable, n_occasions: int) -> "NeverSeen":
        """Each record has one history. Those that are not real are the empty ones."""
        count = len(is_real)
        return cls(
            np.arange(count), is_real, np.zeros(count), np.flatnonzero(~is_real), f0, n_occasions
        )

    @classmethod
    def in_sessions(
        cls,
        is_seen: np.ndarray,
        is_real: np.ndarray,
        is_full: bool,
        f0: UnseenTable | None,
        n_occasions: int,
    ) -> "NeverSeen":
        """The records' own histories, and then their empty ones in each session.

        `is_seen` is (records, sessions). `f0` has cells by session, for the records not real.
        """
        count, n_sessions = is_seen.shape
        is_first = is_seen & (is_seen.cumsum(axis=1) == 1)
        powers = 1.0 * (is_seen & is_full) - is_first
        return cls(
            owner=np.tile(np.arange(count), 1 + n_sessions),
            is_observed=np.r_[is_real, np.zeros(powers.size, bool)],
            powers=np.r_[np.zeros(count), powers.T.ravel()],
            counted=count + np.flatnonzero(np.tile(~is_real, n_sessions)),
            f0=f0,
            n_occasions=n_occasions,
        )

    @classmethod
    def given_any_capture(cls, count: int, n_occasions: int) -> "NeverSeen":
        everyone = np.ones(count, bool)
        return cls.in_sessions(everyone[:, None], everyone, False, None, n_occasions)


def with_never_seen(chunk: Chunk, never_seen: NeverSeen) -> Chunk:
    """The chunk with a likelihood per record, in place of one per history."""
    owner, is_observed, powers, counted, f0, n_occasions = never_seen
    n_tables, conditioned = len(chunk.tables), np.flatnonzero(powers)
    powers = powers[conditioned]

    def kernel(weights: np.ndarray, values: list[Any], counts: list[np.ndarray]) -> np.ndarray:
        known: list[np.ndarray] = []

        def run(copies: np.ndarray) -> np.ndarray:
            return chunk.kernel(copies, values[:n_tables], counts[:n_tables])

        def log_missed() -> np.ndarray:
            if not known:
                known.append(_less_rounding(run(np.zeros(len(owner))), n_occasions))
            return known[0]

        # A history's weight is the derivative of the record's log-likelihood by its own.
        slopes = is_observed.astype(float)
        if len(conditioned):
            slopes[conditioned] = -powers / np.expm1(-log_missed()[conditioned])
        if f0 is not None:
            slopes[counted] = values[-1].copies(lambda: log_missed()[counted])
        log_chances = run(weights[owner] * slopes)
        terms = np.where(is_observed, log_chances, 0)
        missed = _less_rounding(log_chances, n_occasions)
        terms[conditioned] = powers * np.log(-np.expm1(missed[conditioned]))
        if f0 is not None:
            terms[counted] = values[-1].loglike(missed[counted])
            counts[-1][:] = weights[owner[counted]], missed[counted]
        return np.bincount(owner, terms, len(weights))

    return Chunk(chunk.tables if f0 is None else [*chunk.tables, f0], kernel, chunk.weights)


def in_poisson_form(likelihood: Likelihood) -> Likelihood:
    def change(number: int, chunk: Chunk) -> Chunk:
        in_form = partial(replace, form=PoissonUnseen)
        tables = [in_form(t) if isinstance(t, UnseenTable) else t for t in chunk.tables]
        return replace(chunk, tables=tables)

    return likelihood.changed(change)
