"""The options of `read`, and checks of their form."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from markpy.errors import MarkpyError

OF_CAPTURES = "time state released detected dead pool sessions"  # these need a row per capture


@dataclass(frozen=True)
class Options:
    ch: Any = None
    id: Any = None
    time: Any = None
    state: Any = None
    released: Any = None
    subset: Any = None
    detected: Any = None
    dead: Any = None
    missing: Any = None
    animals: Any = None
    pool: Any = None
    unit: Any = None
    sessions: Any = None
    groups: Any = None
    covariates: Any = None
    intervals: Any = None
    begin: Any = None
    occasions: Any = None
    by_time: Any = None
    by_transition: Any = None
    initial_age: Any = None
    states: Any = None
    unknown: Any = None
    live_dead: Any = False
    continuous: Any = False
    end: Any = None
    closed: Any = None
    changes: Any = None
    dayfirst: Any = None
    decimal: Any = None
    encoding: Any = None
    sheet: Any = None

    def has_any(self, names: str) -> bool:
        return any(getattr(self, name) is not None for name in names.split())

    def refuse(self, names: str, source: str) -> None:
        """An option that would have no effect is a mistake."""
        for name in names.split():
            value = getattr(self, name)
            if value is not None and value is not False:
                raise MarkpyError(f"{name}= does not apply to {source}. Leave it out.")


def as_list(option: str, value: Any) -> list[Any]:
    """One item or several."""
    if value is None:
        return []
    if isinstance(value, Mapping | set):
        raise MarkpyError(f"{option} must be a list here, such as {option}={list(value)!r}.")
    is_scalar_array = getattr(value, "shape", None) == ()
    if isinstance(value, str) or not isinstance(value, Iterable) or is_scalar_array:
        return [value]
    return list(value)


def as_names(option: str, value: Any) -> list[str]:
    names = as_list(option, value)
    if not all(isinstance(name, str) and name for name in names) or len(set(names)) < len(names):
        raise MarkpyError(f"{option} must be a list of different names in quotes, not {value!r}.")
    return names


def as_numbers(option: str, value: Any) -> np.ndarray:
    """Finite and not negative."""
    try:
        numbers = np.array(as_list(option, value), float)
    except (TypeError, ValueError, OverflowError):
        numbers = np.array([np.nan])
    if numbers.ndim != 1 or not (np.isfinite(numbers) & (numbers >= 0)).all():
        raise MarkpyError(f"{option} must be a list of numbers, 0 or more, not {value!r:.200}.")
    return numbers
