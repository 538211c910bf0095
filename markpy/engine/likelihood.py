"""A log-likelihood as a sum over fixed chunks of records, each with its tables and its kernel."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import accumulate
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.random import Generator

from markpy.engine.complete_data import CountedTables
from markpy.engine.fast_paths import FastLikelihood, FastPath
from markpy.engine.tables.linear import Table
from markpy.engine.tables.links import Link
from markpy.inference.objective import Constraint, Evaluation, LogLikelihood, summed
from markpy.running.threads import in_parallel

T = TypeVar("T")
# A chunk's tables should fit in a core's cache. Its size never depends on the number of threads.
_CELLS_PER_CHUNK = 2**17
# Takes the records' weights, and each table's values and empty counts. Adds the weighted expected
# counts, and returns each record's log-likelihood.
Kernel = Callable[[np.ndarray, list[Any], list[np.ndarray]], np.ndarray]
# The same, but with the counts of a random hidden path per animal.
Sampler = Callable[[np.ndarray, list[Any], list[np.ndarray], Generator], np.ndarray]


@dataclass(frozen=True, eq=False)
class Chunk:
    """Records whose likelihood is one call of a kernel."""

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
        self._held = () if callable(chunks) else chunks
        self.constant, self.links = constant, tuple(links)
        self.reaches_bounds = any(link.reaches_bounds for link in self.links)
        self.passes_bounds = any(link.passes_bounds for link in self.links)

    def evaluate(self, params: np.ndarray, information: bool = False) -> Evaluation:
        if self._fast is not None:
            return self._fast.evaluate(params, information)
        return summed(self._by_tables(params, information), self.constant)

    def observed_information(self, params: np.ndarray) -> np.ndarray | None:
        return None if self._fast is None else self._fast.observed_information(params)

    def rough(self) -> LogLikelihood | None:
        return self._likeness() if self._fast is None else self._fast.rough()

    @cached_property
    def _fast(self) -> FastLikelihood | None:
        """None unless the chunks are held, and each has a fast path."""
        fast = [
            (c.fast_path, c.weights) for c in self._held if isinstance(c, Chunk) and c.fast_path
        ]
        if not fast or len(fast) < len(self._held):
            return None
        makers, weights = zip(*fast, strict=True)
        paths = in_parallel(lambda make: make(), makers)
        return FastLikelihood(list(zip(paths, weights, strict=True)), self.constant)

    def _by_tables(self, params: np.ndarray, information: bool) -> list[Evaluation]:
        def summarise(step: Expectation) -> Evaluation:
            score = np.zeros(len(params))
            matrix = np.zeros((len(params), len(params)) if information else (0, 0))
            for table, values, counts in step.tables:
                table.add_score(values, counts, score)
                if information:
                    table.add_information(values, counts, matrix)
            if self.passes_bounds and _violated(params, step):
                return Evaluation(-np.inf, score, matrix)
            return Evaluation(step.loglike, score, matrix)

        return self.map(params, summarise)

    def by_record(self, params: np.ndarray) -> np.ndarray:
        """Each record's log-likelihood, whatever its weight."""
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

        def changed_chunk(number: int, chunk: Chunk | Callable[[], Chunk]) -> Chunk:
            return change(number, _made(chunk))

        def chunks_at(params: np.ndarray) -> Chunks:
            return [partial(changed_chunk, *pair) for pair in enumerate(self.chunks_at(params))]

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
        if self._fast is not None and len(self._held) == 1:  # spares a new likelihood per row
            path, _ = self._fast.chunks[0]
            return np.array([path.weighted(each)(params, False).score for each in weightings])
        return np.array([self.reweighted(params, w).evaluate(params).score for w in weightings])

    def complete_data(
        self, params: np.ndarray, random: Generator | None = None, draws: int = 1
    ) -> CountedTables:
        likelihood = self if random is None else self._drawn(random, draws)
        by_chunk = likelihood.map(params, lambda step: step.tables)
        return CountedTables([(table, counts) for each in by_chunk for table, _, counts in each])

    def _drawn(self, random: Generator, draws: int) -> "Likelihood":
        """With the mean counts of `draws` random paths per animal, in place of expected ones."""
        seed = int(random.integers(2**63))

        def change(number: int, chunk: Chunk) -> Chunk:
            def kernel(
                weights: np.ndarray, values: list[Any], counts: list[np.ndarray]
            ) -> np.ndarray:
                if chunk.sampler is None:  # nothing is hidden
                    return chunk.kernel(weights, values, counts)
                stream = np.random.default_rng([seed, number])  # the same on any thread
                loglikes = chunk.sampler(weights * draws, values, counts, stream)
                for table in counts:
                    table /= draws
                return loglikes

            return replace(chunk, kernel=kernel, fast_path=None)

        return self.changed(change)

    def map(self, params: np.ndarray, summarise: Callable[[Expectation], T]) -> list[T]:
        """Each chunk's E-step, summarised at once so that only a few are in memory."""

        def run(source: Chunk | Callable[[], Chunk]) -> T:
            chunk = _made(source)
            with np.errstate(all="ignore"):  # extreme coefficients end as a likelihood of zero
                values = [table.values(params) for table in chunk.tables]
                counts = [t.no_counts(v) for t, v in zip(chunk.tables, values, strict=True)]
                by_record = chunk.kernel(chunk.weights, values, counts)
                tables = list(zip(chunk.tables, values, counts, strict=True))
                loglike = float(chunk.weights.dot(by_record))
                return summarise(Expectation(loglike, by_record, chunk.weights, tables))

        return in_parallel(run, self.chunks_at(params))


def _made(chunk: Chunk | Callable[[], Chunk]) -> Chunk:
    return chunk if isinstance(chunk, Chunk) else chunk()


def _violated(params: np.ndarray, step: Expectation) -> list[Constraint]:
    by_table = (table.violated(params, values, counts) for table, values, counts in step.tables)
    return [constraint for constraints in by_table for constraint in constraints]


def chunked(n_records: int, cells_per_record: int) -> list[np.ndarray]:
    """The records' numbers, in chunks of nearly equal size."""
    count = -(-n_records * cells_per_record // _CELLS_PER_CHUNK)  # rounded up
    # Early cohorts take longer, so two threads share four chunks far more evenly than two.
    count = min(max(count + count % 2, 4) if count > 1 else 1, n_records)
    return np.array_split(np.arange(n_records), max(count, 1))
