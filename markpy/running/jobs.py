"""Independent pieces of work, such as a bootstrap's fits, on joblib's workers."""

import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import TypeVar

import numpy as np
from numpy.random import Generator

from markpy.errors import MarkpyError, is_whole, silenced, whole_number
from markpy.running import progress
from markpy.running.threads import one_thread

T = TypeVar("T")
R = TypeVar("R")
Seed = int | Generator | None
_abandoned: set[uuid.UUID] = set()  # the runs that ended in an error or Ctrl-C
_local = threading.local()


def run_jobs(
    work: Callable[[T], R], items: Iterable[T], n_jobs: int | None, *, ordered: bool = True
) -> Iterator[R]:
    """Each result as soon as it is known. None leaves `n_jobs` to joblib's settings."""
    import joblib  # slow to import

    if n_jobs is not None and (not is_whole(n_jobs) or n_jobs == 0):
        raise MarkpyError(f"n_jobs must be a number of workers, or -1 for all; not {n_jobs!r}.")
    n_jobs = None if n_jobs is None else int(n_jobs)
    backend, _ = joblib.parallel.get_active_backend()
    n_workers = backend.effective_n_jobs(joblib.effective_n_jobs(n_jobs))
    # A Dask cluster with one worker may still be another machine.
    if n_workers == 1 and "Dask" not in type(backend).__name__:
        return map(work, items)
    # In a batch, a finished job would wait for a slow one.
    return_as, batch_size = ("generator", "auto") if ordered else ("generator_unordered", 1)
    if not backend.supports_return_generator:
        return_as = "list"
    parallel = joblib.Parallel(n_jobs, return_as=return_as, batch_size=batch_size)

    def results() -> Iterator[R]:
        run = uuid.uuid4()
        try:
            yield from parallel(joblib.delayed(_on_a_worker)(run, work, item) for item in items)
        except BaseException:
            _abandoned.add(run)
            raise

    return results()


def stop_if_abandoned() -> None:
    """For a long job to call now and then: joblib can stop a process, but not a thread."""
    if getattr(_local, "run", None) in _abandoned:
        raise MarkpyError("The other jobs were interrupted.")


def _on_a_worker(run: uuid.UUID, work: Callable[[T], R], item: T) -> R:
    _local.run = run
    try:
        with one_thread(), progress.hidden():
            return work(item)
    finally:
        _local.run = None


def replicated(
    work: Callable[[int], R], replicates: int, seed: Seed, n_jobs: int | None
) -> list[R]:
    """`work` on a seed per replicate, so that the workers' number and order do not matter."""
    seeds = generator(seed).integers(2**63, size=whole_number("replicates", replicates, 2))
    results = run_jobs(partial(_quietly, work), seeds.tolist(), n_jobs)
    return list(progress.counting(results, len(seeds), "replicate"))


def _quietly(work: Callable[[int], R], seed: int) -> R:
    with silenced(), progress.hidden():
        return work(seed)


def generator(seed: Seed) -> Generator:
    try:
        return np.random.default_rng(int(seed) if is_whole(seed) else seed)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        raise MarkpyError(f"seed must be a whole number, 0 or more, not {seed!r}.") from None
