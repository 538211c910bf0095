"""The likelihood of chunks that each give their log-likelihood and score in one call."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from markpy.engine.sampling import sample_share
from markpy.inference.objective import Evaluation, LogLikelihood, summed
from markpy.running.threads import in_parallel

Direct = Callable[[np.ndarray, bool], Evaluation]  # as `LogLikelihood.evaluate`, for one chunk


class FastPath(Protocol):
    """The same numbers as a chunk's tables and kernel give, with no counts to be seen."""

    @property
    def n_histories(self) -> int:
        """How many histories, or pieces of them, an evaluation follows."""

    def weighted(self, weights: np.ndarray, share: float = 1.0) -> Direct:
        """With the records' weights. It follows only a sample, if a `share` below 1 is given."""

    def observed_information(self, weights: np.ndarray, params: np.ndarray) -> np.ndarray | None:
        """None if it has no formula for that."""


class FastLikelihood(LogLikelihood):
    """`chunks` has each one's fast path and weights. A `share` below 1 makes it a sample's."""

    def __init__(
        self, chunks: Sequence[tuple[FastPath, np.ndarray]], constant: float, share: float = 1.0
    ) -> None:
        self.chunks, self.constant, self.share = chunks, constant, share
        self._directs = [path.weighted(weights, share) for path, weights in chunks]

    def evaluate(self, params: np.ndarray, information: bool = False) -> Evaluation:
        params = np.ascontiguousarray(params, float)
        if len(self._directs) == 1:
            return summed([self._directs[0](params, information)], self.constant)
        by_chunk = in_parallel(lambda direct: direct(params, information), self._directs)
        return summed(by_chunk, self.constant)

    def observed_information(self, params: np.ndarray) -> np.ndarray | None:
        if self.share < 1:  # the formula would give the whole study's
            return None

        def of_chunk(chunk: tuple[FastPath, np.ndarray]) -> np.ndarray | None:
            path, weights = chunk
            return path.observed_information(weights, params)

        known = [matrix for matrix in in_parallel(of_chunk, self.chunks) if matrix is not None]
        return np.sum(known, axis=0) if len(known) == len(self.chunks) else None

    def rough(self) -> LogLikelihood | None:
        """From a sample of the histories."""
        share = sample_share(sum(path.n_histories for path, _ in self.chunks))
        return None if share == 1 else FastLikelihood(self.chunks, 0.0, share)
