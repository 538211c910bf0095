"""The one exception and the one warning that users meet, and helpers for their messages."""

import difflib
import sys
import warnings
from collections.abc import Iterable


class MarkpyError(ValueError):
    """Something in the data, the formula or the call is wrong. The message says what to do."""


class MarkpyWarning(UserWarning):
    """A result came back, but read this before you use it."""


def warn(message: str) -> None:
    """Issue a MarkpyWarning that points at the user's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "markpy":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, MarkpyWarning, stacklevel=level)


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
