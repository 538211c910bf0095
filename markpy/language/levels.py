"""Factor levels: their order and their labels, as R has them."""

import math
import numbers
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np

LOGICAL_LEVELS = ("FALSE", "TRUE")


def label(level: object) -> str:
    """A level as R prints it in a coefficient's name: 1983, not 1983.0."""
    if isinstance(level, bool | np.bool_):
        return LOGICAL_LEVELS[bool(level)]
    if isinstance(level, numbers.Integral):
        return str(level)
    if isinstance(level, numbers.Real):
        return f"{float(level) + 0.0:.15g}"
    return str(level)


def as_number(level: Any) -> float | None:
    """The finite number that a level spells, or None."""
    if isinstance(level, str) and "_" in level:  # Python alone reads 1_2 as twelve
        return None
    try:
        number = float(level)
    except (TypeError, ValueError):
        return None
    return number if math.isfinite(number) else None


def plain_number(value: float) -> int | float:
    """A computed time or age as a level: whole numbers as int, and no floating-point dust."""
    rounded = float(f"{value:.12g}")
    return int(rounded) if rounded.is_integer() else rounded


def sort_levels(levels: Iterable[Any]) -> list[Any]:
    """Numbers by value, even when held as text; other text as R sorts it in an English locale."""
    distinct = list(dict.fromkeys(levels))
    if all(as_number(level) is not None for level in distinct):
        return sorted(distinct, key=lambda level: (float(level), label(level)))
    return sorted(distinct, key=lambda level: _collation_key(label(level)))


def _collation_key(text: str) -> tuple[object, ...]:
    """Letters decide first, then accents, then case, with lower case first."""
    decomposed = unicodedata.normalize("NFKD", text)
    bare = [char for char in decomposed.casefold() if not unicodedata.combining(char)]
    # Marks go before digits and letters: these seven in this order, and then any other.
    punctuation_first = [(char.isalnum(), " _-,;:.".find(char) % 8, char) for char in bare]
    return punctuation_first, decomposed.casefold(), decomposed.swapcase()
