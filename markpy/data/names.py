"""The names that formulas reserve, and what a column with such a name is called there."""

BUILT_IN = frozenset(
    ["time", "Time", "occasion", "age", "Age", "cohort", "Cohort", "group", "session", "mixture"]
) | {"stratum", "tostratum", "prevstratum", "c", "seen_before", "seen_now"}


def formula_name(column: str) -> str:
    return f"animal_{column}" if column in BUILT_IN else column
