"""The one exception and the one warning that users meet, and helpers for their messages."""

import difflib
import functools
import importlib
import inspect
import numbers
import threading
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")


class MarkpyError(ValueError):
    """Something in the data, the formula or the call is wrong. The message says what to do."""


class MarkpyWarning(UserWarning):
    """A result came back, but read this before you use it."""


class _Local(threading.local):
    collected: list[str] | None = None


_local = _Local()


def warn(message: str) -> None:
    """Issue a MarkpyWarning that points at the user's own line."""
    if _local.collected is not None:
        _local.collected.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "markpy":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, MarkpyWarning, stacklevel=level)


@contextmanager
def silenced() -> Iterator[list[str]]:
    """markpy's own warnings go into the list, for a caller that has given them or will give them.

    It holds for this thread alone. Python's filters are shared by all threads, so two that set and
    restored them out of turn would leave the warnings off for good.
    """
    before = _local.collected
    _local.collected = []
    try:
        yield _local.collected
    finally:
        _local.collected = before


def listing(items: Iterable[object], most: int = 12) -> str:
    """Items joined by commas, cut short when there are many."""
    names = [str(item) for item in items]
    if len(names) > most:
        return f"{', '.join(names[:most])} and {len(names) - most} more"
    return ", ".join(names)


def suggestion(name: str, known: Iterable[str]) -> str:
    """' Did you mean ...?' for the known name nearest to `name`, or '' if none is near."""
    candidates = list(known)
    close = [other for other in candidates if other.casefold() == name.casefold()]
    close = close or difflib.get_close_matches(name, candidates, n=1)
    return f" Did you mean '{close[0]}'?" if close else ""


def one_of(option: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise MarkpyError(
            f"{option}={value!r} is not known.{suggestion(str(value), choices)} "
            f"Choose from {listing(choices)}."
        )
    return value


def is_whole(value: Any) -> bool:
    """2.0 is, since R and spreadsheets write every number so."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return is_number and (isinstance(value, numbers.Integral) or float(value).is_integer())


def whole_number(option: str, value: Any, least: int = 0) -> int:
    if not is_whole(value) or int(value) < least:
        raise MarkpyError(f"{option} must be a whole number, {least} or more, not {value!r}.")
    return int(value)


def known_options(function: Callable[P, R]) -> Callable[P, R]:
    """Answer a misspelt keyword with a MarkpyError that lists the right ones."""
    parameters = inspect.signature(function).parameters
    optional = [name for name, spec in parameters.items() if spec.default is not spec.empty]

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> R:
        for name in kwargs:
            if name not in parameters:
                owner = function.__qualname__.removesuffix(".__init__")
                raise MarkpyError(
                    f"{owner} has no option '{name}'.{suggestion(name, optional)} "
                    f"Its options are: {listing(optional, most=30) or 'none'}."
                )
        return function(*args, **kwargs)

    return checked


def optional_import(module: str, purpose: str) -> Any:
    """A library that only some users need."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = {"docx": "python-docx"}.get(module, module.partition(".")[0])
        raise MarkpyError(
            f"{purpose} needs {package} ({error}). Install it with: pip install {package}"
        ) from None
