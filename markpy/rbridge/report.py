"""Two programs' answers side by side, as `cross_check` reports them."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from markpy.estimates.fitted import Fitted
from markpy.estimates.text import text_table

_MOST_ROWS_SHOWN = 40


class Row(NamedTuple):
    quantity: str
    markpy: float
    other: float
    tolerance: float
    agrees: bool
    note: str = ""

    @classmethod
    def of(
        cls, quantity: str, ours: float, theirs: float, tolerance: float, excuse: str = ""
    ) -> "Row":
        """An `excuse` is a verified reason for a difference, which then passes."""
        close = bool(abs(ours - theirs) <= tolerance or ours == theirs)
        note = "" if close else excuse
        return cls(quantity, ours, theirs, tolerance, close or bool(excuse), note)


@dataclass(frozen=True, eq=False)
class Comparison:
    fit: Fitted
    rows: list[Row]
    notes: list[str]
    fit_compared: bool = True


class CrossCheck:
    """The report of `cross_check`.

    Attributes
    ----------
    agrees : every comparison is within its tolerance, or differs for a reason that the report gives
    fit_compared : False if only the design was compared
    """

    def __init__(self, engine: str, comparisons: Sequence[Comparison], notes: list[str]) -> None:
        self._engine, self._comparisons, self._notes = engine, comparisons, notes
        self.agrees = all(row.agrees for comparison in comparisons for row in comparison.rows)
        self.fit_compared = all(comparison.fit_compared for comparison in comparisons)

    def to_frame(self) -> pd.DataFrame:
        rows = [(c.fit.model.formula, *row) for c in self._comparisons for row in c.rows]
        return pd.DataFrame(rows, columns=["model", *Row._fields])

    def __repr__(self) -> str:
        lines = [f"markpy against {self._engine}"]
        for comparison in self._comparisons:
            table = pd.DataFrame(comparison.rows)
            shown = table[(table.index < _MOST_ROWS_SHOWN) | ~table["agrees"]]
            shown = shown.assign(agrees=np.where(shown["agrees"], "yes", "NO"))
            formats = {"markpy": ".9g", "other": ".9g", "tolerance": ".2g"}
            lines += ["", comparison.fit.model.formula, text_table(shown, formats)]
            if len(shown) < len(table):
                lines.append(f"... and {len(table) - len(shown)} more that agree; see to_frame().")
        notes = dict.fromkeys(note for comparison in self._comparisons for note in comparison.notes)
        subject = "The fits" if self.fit_compared else "The designs"
        verdict = f"{subject} {'agree' if self.agrees else 'DO NOT AGREE'}."
        lines += [f"\n{textwrap.fill(note, 100)}" for note in [*notes, *self._notes, verdict]]
        return "\n".join(lines)
