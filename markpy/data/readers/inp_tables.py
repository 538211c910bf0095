"""The tables that an .inp may have in place of histories, one for each group."""

import numpy as np

from markpy.data.readers.inp_text import Record
from markpy.errors import MarkpyError
from markpy.language.levels import as_number

KNOWN_FATES, NESTS = "known fate", "nest survival"


def _recovery_records(matrices: list[list[Record]], name: str) -> list[Record]:
    """Each cell of each group's matrix as an LDLD history. The last row holds the releases."""
    records = []
    for group, rows in enumerate(matrices):
        counts = [[as_number(word) for word in words] for _, words in rows]
        if len(rows) < 2 or any(None in row for row in counts) or len(counts[-1]) != len(rows) - 1:
            raise MarkpyError(
                f"Recovery matrix {group + 1} of {name} must have a row of counts per release, "
                "then one row with the numbers released, each ending in a semicolon."
            )
        size = len(counts[0])
        for cohort, (line, _) in enumerate(rows[:-1]):
            recoveries, released = np.array(counts[cohort], float), float(counts[-1][cohort] or 0)
            if len(recoveries) == size and not recoveries[:cohort].any():
                recoveries = recoveries[cohort:]
            has_its_length = len(recoveries) == size - cohort and size <= 500
            if not has_its_length or recoveries.min() < 0 or recoveries.sum() > released:
                raise MarkpyError(
                    f"Line {line} of {name} must have {size - cohort} recoveries that sum to no "
                    f"more than the {released:g} released. Correct it."
                )
            for year, count in [
                *enumerate(recoveries, cohort),
                (None, released - recoveries.sum()),
            ]:
                pairs = [f"{int(t == cohort)}{int(t == year)}" for t in range(size)]
                records.append(
                    (line, ["".join(pairs), *_counts(repr(float(count)), group, matrices)])
                )
    return records


def _fate_records(tables: list[list[Record]], name: str) -> list[Record]:
    """A row has an interval's number at risk, and its deaths. Each becomes an LD history."""
    records, size = [], len(tables[0])
    for group, rows in enumerate(tables):
        if len(rows) != size or not 0 < size <= 2_000:
            raise MarkpyError(f"Each group of {name} must have one row for every interval.")
        for interval, (line, words) in enumerate(rows):
            at_risk, deaths = (as_number(word) for word in [*words, "", ""][:2])
            if len(words) != 2 or at_risk is None or deaths is None or not 0 <= deaths <= at_risk:
                raise MarkpyError(
                    f"Line {line} of {name} must have the number at risk, then the number of those "
                    "that died, and a semicolon. Correct it."
                )
            for pair, count in (("10", at_risk - deaths), ("11", deaths)):
                history = "00" * interval + pair + "00" * (size - interval - 1)
                records.append((line, [history, *_counts(repr(float(count)), group, tables)]))
    return records


def _nest_records(tables: list[list[Record]], name: str) -> list[Record]:
    """A nest's three days and its fate stand together, in the place of a history."""
    rows = [(group, *row) for group, table in enumerate(tables) for row in table]
    records = []
    for group, line, words in rows:
        if len(words) < 5 or len(words) != len(rows[0][2]):
            raise MarkpyError(
                f"Line {line} of {name} must have the days found, last alive and last checked, the "
                "fate, a frequency and as many covariates as the other nests, then a semicolon."
            )
        records.append((line, [" ".join(words[:4]), *_counts(words[4], group, tables), *words[5:]]))
    return records


def _counts(count: str, group: int, tables: list[list[Record]]) -> list[str]:
    """A frequency for each group."""
    return [count if other == group else "0" for other in range(len(tables))]


AS_RECORDS = {
    "recovery matrix": _recovery_records,
    KNOWN_FATES: _fate_records,
    NESTS: _nest_records,
}
