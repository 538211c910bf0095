"""A log-likelihood as a sum over fixed chunks of records, each with its tables and its kernel."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import accumulate
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.random import Generator

from markpy.engine.sampling import sample_share
from markpy.engine.tables.linear import Table
from markpy.engine.tables.links import Link
from markpy.inference.objective import Constraint, Evaluation, LogLikelihood
from markpy.running.threads import in_parallel

T = TypeVar("T")
# A chunk's tables should fit in a core's cache. Its size never depends on the number of threads.
_CELLS_PER_CHUNK = 2**17
# Takes the records' weights, and each table's values and empty counts. Adds the weighted expected
# counts, and returns each record's log-likelihood.
Kernel = Callable[[np.ndarray, list[Any], list[np.ndarray]], np.ndarray]
# The same, but with the counts of a random hidden path per animal.
Sampler = Callable[[np.ndarray, list[Any], list[np.ndarray], Generator], np.ndarray]
Direct = Callable[[np.ndarray, bool], Evaluation]  # as `Likelihood.evaluate`, for one chunk


class FastPath(Protocol):
    @property
    def n_histories(self) -> int:
        """That it follows in an evaluation."""

    def weighted(self, weights: np.ndarray, share: float = 1.0) -> Direct:
        """With the records' weights. It follows only a sample, if a `share` below 1 is given."""

    def observed_information(self, weights: np.ndarray, params: np.ndarray) -> np.ndarray | None:
        """If it has a formula for that."""


@dataclass(frozen=True, eq=False)
class Chunk:
    tables: Sequence[Table]
    kernel: Kernel
    weights: np.ndarray
    sampler: Sampler | None = None
    fast_path: Callable[[], FastPath] | None = None  # the same as the tables with the kernel


Chunks = Sequence[Chunk | Callable[[], Chunk]]  # those too large to hold are made when needed


class Expectation(NamedTuple):
    """One chunk's E-step."""

    loglike: float
    by_record: np.ndarray
    weights: np.ndarray
    tables: list[tuple[Table, Any, np.ndarray]]  # each with its values and counts


class Likelihood(LogLikelihood):
    """`chunks` is a function of the coefficients if the quadrature depends on them.

    `likeness` makes the `rough` likelihood, for chunks that have no fast path to sample from.
    """

    def __init__(
        self,
        chunks: Chunks | Callable[[np.ndarray], Chunks],
        constant: float = 0.0,
        links: Iterable[Link] = (),
        likeness: Callable[[], LogLikelihood | None] = lambda: None,
    ) -> None:
        self._likeness = likeness
        self.chunks_at = chunks if callable(chunks) else lambda params: chunks
        self._chunks = () if callable(chunks) else chunks
        self.constant, self.links = constant, tuple(links)
        self.reaches_bounds = any(link.reaches_bounds for link in self.links)
        self.passes_bounds = any(link.passes_bounds for link in self.links)

    def evaluate(self, params: np.ndarray, information: bool = False) -> Evaluation:
        if self._direct:
            return _directly(self._direct, params, information, self.constant)
        return _summed(self._by_tables(params, information), self.constant)

    def observed_information(self, params: np.ndarray) -> np.ndarray | None:
        by_chunk = in_parallel(
            lambda chunk: chunk.fast_path().observed_information(chunk.weights, params),
            self._fast_chunks,
        )
        return np.sum(by_chunk, axis=0) if by_chunk and by_chunk[0] is not None else None

    def rough(self) -> LogLikelihood | None:
        """From a sample of the histories."""
        if not self._direct:
            return self._likeness()
        paths = [(chunk.fast_path(), chunk.weights) for chunk in self._fast_chunks]
        share = sample_share(sum(path.n_histories for path, _ in paths))
        if share == 1:
            return None
        return _DirectLikelihood([path.weighted(weights, share) for path, weights in paths])

    @property
    def _fast_chunks(self) -> Sequence[Any]:
        """None, unless every chunk has a fast path."""
        are_fast = (isinstance(chunk, Chunk) and chunk.fast_path for chunk in self._chunks)
        return self._chunks if all(are_fast) else []

    @cached_property
    def _direct(self) -> list[Direct]:
        return in_parallel(
            lambda chunk: chunk.fast_path().weighted(chunk.weights), self._fast_chunks
        )

    def _by_tables(self, params: np.ndarray, information: bool) -> list[Evaluation]:
        def summarise(step: Expectation) -> Evaluation:
            score = np.zeros(len(params))
            matrix = np.zeros((len(params) * information,) * 2)
            for table, values, counts in step.tables:
                table.add_score(values, counts, score)
                if information:
                    table.add_information(values, counts, matrix)
            if self.passes_bounds and _violated(params, step):
                return Evaluation(-np.inf, score, matrix)
            return Evaluation(step.loglike, score, matrix)

        return self.map(params, summarise)

    def by_record(self, params: np.ndarray) -> np.ndarray:
        # Kernels skip the counts of a record that has no weight.
        idle = self.changed(lambda _, chunk: replace(chunk, weights=0 * chunk.weights))
        return np.concatenate(idle.map(params, lambda step: step.by_record))

    def violated(self, params: np.ndarray) -> list[Constraint]:
        by_chunk = self.map(params, lambda step: _violated(params, step))
        return [constraint for constraints in by_chunk for constraint in constraints]

    def pinned(self, params: np.ndarray) -> np.ndarray:
        def summarise(step: Expectation) -> np.ndarray:
            matrix = np.zeros((len(params), len(params)))
            for table, values, counts in step.tables:
                table.add_pinned(values, counts, matrix)
            return matrix

        return np.sum(self.map(params, summarise), axis=0)

    def changed(self, change: Callable[[int, Chunk], Chunk]) -> "Likelihood":
        """The likelihood of `change(number, chunk)` in place of each chunk."""

        def chunks_at(params: np.ndarray) -> Chunks:
            numbered = enumerate(self.chunks_at(params))
            return [partial(lambda n, chunk: change(n, _made(chunk)), *pair) for pair in numbered]

        return Likelihood(chunks_at, self.constant, self.links)

    def held_at(self, params: np.ndarray) -> "Likelihood":
        """With the chunks that it has at these coefficients, made once."""
        return Likelihood([_made(c) for c in self.chunks_at(params)], self.constant, self.links)

    def reweighted(self, params: np.ndarray, weights: np.ndarray) -> "Likelihood":
        """The likelihood at these coefficients, with another weight for each record."""
        chunks = [_made(chunk) for chunk in self.chunks_at(params)]
        ends = accumulate(len(chunk.weights) for chunk in chunks)
        pairs = zip(chunks, ends, strict=True)
        chunks = [replace(c, weights=weights[end - len(c.weights) : end]) for c, end in pairs]
        return Likelihood(chunks, self.constant, self.links)

    def scores(self, params: np.ndarray, weightings: Iterable[np.ndarray]) -> np.ndarray:
        """A row for each set of the records' weights."""
        if len(self._fast_chunks) == 1:
            path = self._fast_chunks[0].fast_path()
            return np.array([path.weighted(each)(params, False).score for each in weightings])
        return np.array([self.reweighted(params, w).evaluate(params).score for w in weightings])

    def complete_data(
        self, params: np.ndarray, random: Generator | None = None, draws: int = 1
    ) -> "CountedTables":
        likelihood = self if random is None else self._drawn(random, draws)
        by_chunk = likelihood.map(params, lambda step: step.tables)
        return CountedTables([(table, counts) for each in by_chunk for table, _, counts in each])

    def _drawn(self, random: Generator, draws: int) -> "Likelihood":
        seed = int(random.integers(2**63))

        def change(number: int, chunk: Chunk) -> Chunk:
            def kernel(
                weights: np.ndarray, values: list[Any], counts: list[np.ndarray]
            ) -> np.ndarray:
                if chunk.sampler is None:  # nothing is hidden
                    return chunk.kernel(weights, values, counts)
                own = np.random.default_rng([seed, number])
                loglikes = chunk.sampler(weights * draws, values, counts, own)
                for table in counts:
                    table /= draws
                return loglikes

            return replace(chunk, kernel=kernel, fast_path=None)

        return self.changed(change)

    def map(self, params: np.ndarray, summarise: Callable[[Expectation], T]) -> list[T]:
        """Each chunk's E-step, summarised at once so that only a few are in memory."""

        def run(given: Chunk | Callable[[], Chunk]) -> T:
            chunk = _made(given)
            with np.errstate(all="ignore"):  # extreme coefficients end as a likelihood of zero
                values = [table.values(params) for table in chunk.tables]
                counts = [t.no_counts(v) for t, v in zip(chunk.tables, values, strict=True)]
                by_record = chunk.kernel(chunk.weights, values, counts)
                tables = list(zip(chunk.tables, values, counts, strict=True))
                loglike = float(chunk.weights.dot(by_record))
                return summarise(Expectation(loglike, by_record, chunk.weights, tables))

        return in_parallel(run, self.chunks_at(params))


class _DirectLikelihood(LogLikelihood):
    def __init__(self, chunks: list[Direct]) -> None:
        self.chunks = chunks

    def evaluate(self, params: np.ndarray, information: bool = False) -> Evaluation:
        return _directly(self.chunks, params, information, 0.0)


class CountedTables(NamedTuple):
    """The complete-data log-likelihood: each table with the counts of an E-step."""

    tables: list[tuple[Table, np.ndarray]]

    def evaluate(self, params: np.ndarray) -> Evaluation:
        loglike, score, information = 0.0, np.zeros(len(params)), np.zeros((len(params),) * 2)
        with np.errstate(all="ignore"):
            for table, counts in self.tables:
                values = table.values(params)
                loglike += table.complete_loglike(values, counts)
                table.add_score(values, counts, score)
                table.add_information(values, counts, information)
                if table.violated(params, values, counts):
                    loglike = -np.inf
        return Evaluation(loglike, score, information)

    def about(self, coefficients: slice) -> "CountedTables":
        return CountedTables([pair for pair in self.tables if coefficients in pair[0].blocks])


def _directly(
    chunks: list[Direct], params: np.ndarray, information: bool, constant: float
) -> Evaluation:
    params = np.ascontiguousarray(params, float)
    if len(chunks) == 1:
        return _summed([chunks[0](params, information)], constant)
    return _summed(in_parallel(lambda direct: direct(params, information), chunks), constant)


def _summed(by_chunk: list[Evaluation], constant: float) -> Evaluation:
    loglike, score, matrix = by_chunk[0]
    for other in by_chunk[1:]:
        loglike += other.loglike
        score += other.score
        matrix += other.information
    return Evaluation(-np.inf if math.isnan(loglike) else loglike + constant, score, matrix)


def _made(chunk: Chunk | Callable[[], Chunk]) -> Chunk:
    return chunk if isinstance(chunk, Chunk) else chunk()


def _violated(params: np.ndarray, step: Expectation) -> list[Constraint]:
    by_table = (table.violated(params, values, counts) for table, values, counts in step.tables)
    return [constraint for constraints in by_table for constraint in constraints]


def chunked(n_records: int, cells_per_record: int) -> list[np.ndarray]:
    """The records' numbers, in chunks of nearly equal size."""
    count = -(-n_records * cells_per_record // _CELLS_PER_CHUNK)
    # Early cohorts take longer, so two threads share four chunks far more evenly than two.
    count = min(max(count + count % 2, 4) if count > 1 else 1, n_records)
    return np.array_split(np.arange(n_records), max(count, 1))
