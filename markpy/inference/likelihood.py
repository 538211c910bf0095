"""A log-likelihood as a sum over fixed chunks of records, each with its tables and its kernel."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from markpy.inference.tables import Constraint, Table
from markpy.inference.threads import in_parallel

T = TypeVar("T")
# Takes the records' weights, and each table's values and empty counts. Adds the weighted expected
# counts, and returns each record's log-likelihood.
Kernel = Callable[[np.ndarray, list[Any], list[np.ndarray]], np.ndarray]


@dataclass(frozen=True, eq=False)
class Chunk:
    tables: Sequence[Table]
    kernel: Kernel
    weights: np.ndarray


class Expectation(NamedTuple):
    """One chunk's E-step."""

    loglike: float
    by_record: np.ndarray
    tables: list[tuple[Table, Any, np.ndarray]]  # each with its values and counts


class Evaluation(NamedTuple):
    loglike: float
    score: np.ndarray
    information: np.ndarray  # of the complete data; empty unless it was asked for


class Likelihood:
    def __init__(self, chunks: Sequence[Chunk], constant: float = 0.0) -> None:
        self.chunks, self.constant = chunks, constant
        tables = [table for chunk in chunks for table in chunk.tables]
        self.reaches_bounds = any(table.reaches_bounds for table in tables)
        self.passes_bounds = any(table.passes_bounds for table in tables)

    def evaluate(self, params: np.ndarray, information: bool = False) -> Evaluation:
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

        (loglike, score, matrix), *others = self.map(params, summarise)
        for other in others:
            loglike += other.loglike
            score += other.score
            matrix += other.information
        return Evaluation(-np.inf if np.isnan(loglike) else loglike + self.constant, score, matrix)

    def by_record(self, params: np.ndarray) -> np.ndarray:
        return np.concatenate(self.map(params, lambda step: step.by_record))

    def violated(self, params: np.ndarray) -> list[Constraint]:
        found = self.map(params, lambda step: _violated(params, step))
        return [constraint for constraints in found for constraint in constraints]

    def pinned(self, params: np.ndarray) -> np.ndarray:
        """A matrix whose range is spanned by the design rows of the cells at a link's bound."""

        def summarise(step: Expectation) -> np.ndarray:
            matrix = np.zeros((len(params), len(params)))
            for table, values, counts in step.tables:
                table.add_pinned(values, counts, matrix)
            return matrix

        return np.sum(self.map(params, summarise), axis=0)

    def reweighted(self, draw: Callable[[np.ndarray], np.ndarray]) -> "Likelihood":
        """The same records, with each chunk's weights replaced by `draw(weights)`."""
        chunks = [Chunk(chunk.tables, chunk.kernel, draw(chunk.weights)) for chunk in self.chunks]
        return Likelihood(chunks, self.constant)

    def map(self, params: np.ndarray, summarise: Callable[[Expectation], T]) -> list[T]:
        """Each chunk's E-step, summarised at once so that only a few are in memory."""

        def run(chunk: Chunk) -> T:
            with np.errstate(all="ignore"):  # extreme coefficients end as a likelihood of zero
                values = [table.values(params) for table in chunk.tables]
                counts = [t.no_counts(v) for t, v in zip(chunk.tables, values, strict=True)]
                by_record = chunk.kernel(chunk.weights, values, counts)
                tables = list(zip(chunk.tables, values, counts, strict=True))
                return summarise(Expectation(float(chunk.weights @ by_record), by_record, tables))

        return in_parallel(run, self.chunks)


def _violated(params: np.ndarray, step: Expectation) -> list[Constraint]:
    return [
        constraint
        for table, values, counts in step.tables
        for constraint in table.violated(params, values, counts)
    ]
