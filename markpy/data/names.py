"""The names that formulas reserve, and what a column with such a name is called there."""

from collections import Counter
from collections.abc import Iterable

BUILT_IN = frozenset(
    ["time", "Time", "occasion", "age", "Age", "cohort", "Cohort", "group", "session", "mixture"]
) | {"stratum", "tostratum", "prevstratum", "c", "seen_before", "seen_now"}


def formula_name(column: str) -> str:
    return f"animal_{column}" if column in BUILT_IN else column


def spellings(columns: Iterable[str]) -> dict[str, str]:
    """What formulas may call each column: its own name, or that in lower case if it is free."""
    exact = {formula_name(column): column for column in columns}
    lowered = Counter(name.lower() for name in exact)
    free = {name for name, count in lowered.items() if count == 1 and name not in BUILT_IN}
    return exact | {name.lower(): column for name, column in exact.items() if name.lower() in free}
