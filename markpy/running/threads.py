"""Runs chunks of animals on threads. Results come back in order, whatever their number."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from markpy.errors import MarkpyError

T = TypeVar("T")
R = TypeVar("R")
_MOST_BY_DEFAULT = 8


class _Local(threading.local):
    is_alone = False


_local = _Local()


def thread_count() -> int:
    """MARKPY_THREADS if it is set. Else OMP_NUM_THREADS, which job runners set, or the cores."""
    asked = os.environ.get("MARKPY_THREADS")
    if asked is not None and not (asked.isdecimal() and int(asked) > 0):
        raise MarkpyError(f"MARKPY_THREADS is '{asked}'. Set it to 1 or more, or unset it.")
    asked = asked or os.environ.get("OMP_NUM_THREADS", "")
    if asked.isdecimal() and int(asked) > 0:
        return int(asked)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_BY_DEFAULT)


def in_parallel(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """The caller works through the items too, so it never waits for a busy pool."""
    if len(items) < 2 or _local.is_alone or (count := thread_count()) == 1:
        return [function(item) for item in items]
    results: list[Any] = [None] * len(items)
    waiting = list(range(len(items)))[::-1]

    def work() -> None:
        try:
            while True:
                try:
                    at = waiting.pop()
                except IndexError:
                    return
                results[at] = function(items[at])
        finally:  # after an error or Ctrl-C, the other threads stop too
            waiting.clear()

    helpers = [_pool(os.getpid(), count).submit(work) for _ in range(min(count, len(items)) - 1)]
    work()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return results


@contextmanager
def one_thread() -> Iterator[None]:
    """For work that already has a core to itself, where more threads would only compete."""
    before, _local.is_alone = _local.is_alone, True
    try:
        yield
    finally:
        _local.is_alone = before


class _SerialBlas:
    """The limit is the whole process's: the first thread in sets it, and the last lifts it."""

    def __init__(self) -> None:
        self.lock, self.n_inside = threading.Lock(), 0

    def __enter__(self) -> None:
        with self.lock:
            if not self.n_inside:
                self.limit = _blas().limit(limits=1)
            self.n_inside += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.n_inside -= 1
            if not self.n_inside:
                self.limit.restore_original_limits()


_serial_blas = _SerialBlas()


def serial_blas() -> _SerialBlas:
    """BLAS threads would compete with ours, and would make the rounding depend on the machine."""
    return _serial_blas


@cache
def _pool(process: int, count: int) -> ThreadPoolExecutor:
    """One pool per process, since threads do not survive a fork."""
    return ThreadPoolExecutor(count, thread_name_prefix="markpy")


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
