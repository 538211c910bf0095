"""Tables of estimates as plain text."""

import math
from collections.abc import Mapping

import pandas as pd

from markpy.language.levels import label
from markpy.models.estimand import RESULTS


class Summary(str):
    """Text that shows as itself at a prompt."""

    def __repr__(self) -> str:
        return str(self)

    def as_text(self) -> str:
        return str(self)


def text_table(table: pd.DataFrame, formats: Mapping[str, str] | None = None) -> str:
    """Text to the left, numbers to the right, blanks for what is missing."""
    columns = []
    for name in table:
        values = table[name].tolist()
        if name in ("note", "status") and set(values) <= {"", "ok"}:
            continue
        spec = (formats or {}).get(name)
        cells = [str(name), *(_cell(value, spec, name in RESULTS) for value in values)]
        width = max(map(len, cells))
        is_text = any(isinstance(value, str) for value in values)
        columns.append([cell.ljust(width) if is_text else cell.rjust(width) for cell in cells])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def cell_name(row: pd.Series) -> str:
    """A row of real estimates in words, such as phi[sex=M, time=1986]."""
    variables = row.drop(["parameter", *RESULTS]).dropna()
    inside = ", ".join(f"{name}={_cell(value, None, False)}" for name, value in variables.items())
    return f"{row['parameter']}[{inside}]" if inside else str(row["parameter"])


def _cell(value: object, spec: str | None, is_result: bool) -> str:
    if not isinstance(value, float):
        return label(value)
    if math.isnan(value):
        return ""
    if spec is None and is_result:
        spec = ".5f" if value == 0 or 1e-3 <= abs(value) < 1e6 else ".3e"
    return format(value, spec or ".8g")
