"""Shows on a terminal or in a notebook that a fit is at work. A file or a pipe gets nothing."""

import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

T = TypeVar("T")
SILENT_SECONDS = 3.0


class _Local(threading.local):
    is_hidden = False
    bar: Any = None


_local = _Local()


def _is_watched() -> bool:
    is_terminal = sys.stderr is not None and sys.stderr.isatty()
    is_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return (is_terminal or is_notebook) and not _local.is_hidden


@contextmanager
def hidden(hide: bool = True) -> Iterator[None]:
    """For work that has a display of its own, or that shares the terminal with other workers."""
    before = _local.is_hidden
    _local.is_hidden = before or hide
    try:
        yield
    finally:
        _local.is_hidden = before


@contextmanager
def fitting(formula: str) -> Iterator[None]:
    """Counts this thread's calls of `evaluated`."""
    if not _is_watched() or _local.bar is not None:
        yield
        return
    from tqdm import tqdm

    layout = "Fitting, {elapsed}, {n} evaluations: {desc}"
    with tqdm(desc=formula, bar_format=layout, delay=SILENT_SECONDS, leave=False) as _local.bar:
        try:
            yield
        finally:
            _local.bar = None


def evaluated() -> None:
    bar = _local.bar
    if bar is not None:
        bar.update()


def counting(items: Iterable[T], total: int, unit: str, delay: float | None = None) -> Iterable[T]:
    if not _is_watched():
        return items
    from tqdm import tqdm

    delay = SILENT_SECONDS if delay is None else delay
    return tqdm(items, total=total, unit=unit, delay=delay, leave=False)
