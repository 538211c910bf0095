"""A table as it was loaded: its columns of cells, and what has been noted about them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from markpy import limits
from markpy.data import doubts
from markpy.data.readers.cells import (
    FALSE,
    TRUE,
    as_word,
    clean,
    distinct_texts,
    is_blank,
    without_r_missing,
)
from markpy.data.readers.numbers import could_be_thousands, decimal_marks, parse_numbers
from markpy.data.readers.values import (
    Values,
    are_mostly_numbers,
    declared_factor,
    factor_of_texts,
    logical_values,
    stray_words,
)
from markpy.data.study import Origin
from markpy.errors import MarkpyError, listing, suggestion, warn

_FURTHER_WORDS = {  # for true and for false, by the option that names the column
    "released": ({"released"}, {"kept", "dead", "lost"}),
    "dead": ({"dead", "died"}, {"alive", "live"}),
}


@dataclass(eq=False)
class Sheet:
    columns: dict[str, Any]  # an object array of a file's cells, or a DataFrame's Series
    origin: Origin
    delimiter: str | None = None
    decimal: str | None = None
    notes: list[str] = field(default_factory=list)
    # Columns that are kept as text because they cannot be trusted, each with the reason.
    unusable: dict[str, str] = field(default_factory=dict)
    doubts: dict[str, str] = field(default_factory=dict)  # what to say if a column is used
    is_summary: bool = False  # of known fates: a row is no animal, but an interval of one
    _marks: set[str] | None = None  # the decimal marks that any column shows, once sought
    _texts: dict[str, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        named: Sequence[tuple[str, Any]],
        origin: Origin,
        delimiter: str | None = None,
        notes: Iterable[str] = (),
    ) -> "Sheet":
        columns = dict(named)
        if len(columns) < len(named):
            twice = pd.Index([name for name, _ in named])
            raise MarkpyError(
                f"{origin.source} has two columns called '{twice[twice.duplicated()][0]}'. "
                "Rename or remove one."
            )
        return cls(columns, origin, delimiter, notes=list(notes))

    @classmethod
    def of_frame(cls, frame: pd.DataFrame, source: str = "the DataFrame") -> "Sheet":
        if frame.empty:
            raise MarkpyError(f"{source} has no rows. Add the records.")
        limits.within(frame.shape[1], limits.TABLE_COLUMNS, "columns", "Pass only those needed.")
        named = [(clean(name), frame.iloc[:, at]) for at, name in enumerate(frame.columns)]
        for name in frame.index.names:
            if isinstance(name, str) and name not in frame:
                named.append((name, pd.Series(frame.index.get_level_values(name))))
        named = [(name, without_r_missing(column)) for name, column in named]
        labels = frame.index.to_flat_index().to_numpy()
        return cls.of(named, Origin(source, "row", labels))

    def __len__(self) -> int:
        return len(self.origin.labels)

    def take(self, rows: np.ndarray) -> "Sheet":
        """These rows, by mask or number. What was found in their columns is forgotten."""
        at = np.flatnonzero(rows) if rows.dtype == bool else rows
        columns = {name: cells.take(at) for name, cells in self.columns.items()}
        kept = Sheet(columns, self.origin.take(rows), self.delimiter, self.decimal, self.notes)
        kept.is_summary = self.is_summary
        for name in self._texts.keys() & columns.keys():
            codes, texts = self._texts[name]
            again, used = pd.factorize(codes[at])
            kept._texts[name] = again, texts[used]
        return kept

    def put(self, name: str, cells: Any) -> None:
        self.columns[name] = cells
        self._texts.pop(name, None)

    def find(self, name: str) -> str | None:
        """The column with this name, in any letter case."""
        if name in self.columns:
            return name
        matches = [known for known in self.columns if known.casefold() == name.strip().casefold()]
        if len(matches) > 1:
            raise MarkpyError(f"'{name}' could be {listing(matches)}. Rename all but one of them.")
        return matches[0] if matches else None

    def require(self, name: Any, option: str) -> str:
        """The column that an option names. From here on it has the option's spelling."""
        column = self.find(name) if isinstance(name, str) else None
        if column is None:
            raise MarkpyError(
                f"{option} names {name!r}, but {self.origin.source} has no such column."
                f"{suggestion(str(name), self.columns)} It has {listing(self.columns, most=30)}."
            )
        self.columns = {
            name if key == column else key: cells for key, cells in self.columns.items()
        }
        return str(name)

    def others(self, used: Iterable[str | None]) -> list[str]:
        taken = set(used)
        return [name for name in self.columns if name not in taken]

    def text(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Each row's position among the distinct texts, and those texts."""
        if name not in self._texts:
            self._texts[name] = distinct_texts(self.columns[name])
        return self._texts[name]

    def has(self, name: str, is_wanted: Callable[[str], bool]) -> np.ndarray:
        """The rows whose cell in this column passes a test."""
        rows, texts = self.text(name)
        return np.fromiter(map(is_wanted, texts), bool, len(texts))[rows]

    def factor(self, name: str) -> pd.Categorical:
        """The column as text, even if it spells numbers."""
        if isinstance(getattr(self.columns[name], "dtype", None), pd.CategoricalDtype):
            return declared_factor(self.columns[name])
        return factor_of_texts(*self.text(name))

    def values(self, name: str) -> Values:
        """Numbers if the cells are numbers; else a factor. Any doubt about them is noted."""
        values = self._values(name)
        checks: Any = doubts.OF_NUMBERS if isinstance(values, np.ndarray) else doubts.OF_FACTORS
        signs = [doubt for check in checks for doubt in check(name, values)]
        if isinstance(values, pd.Categorical) and values.isna().any():
            is_level = "NA" in values.categories
            signs += [] if is_level else doubts.na_as_a_level(name, *self.text(name))
        if signs:
            self.doubts[name] = " ".join(f"{self.quote(name, row)}, {text}" for row, text in signs)
        return values

    def _values(self, name: str) -> Values:
        dtype = self.columns[name].dtype
        if isinstance(dtype, pd.CategoricalDtype):
            return declared_factor(self.columns[name])
        if dtype.kind in "iuf":
            numbers = pd.Series(self.columns[name]).to_numpy(float, na_value=np.nan, copy=True)
            if np.isinf(numbers).any():
                self._distrust(name, int(np.isinf(numbers).argmax()), "is not a finite number")
            return np.where(np.isfinite(numbers), numbers, np.nan)
        codes, texts = self.text(name)
        is_empty = np.array([is_blank(text) for text in texts])
        if is_empty.all():
            return np.full(len(self), np.nan)
        if (logical := logical_values(codes, texts, is_empty)) is not None:
            return logical
        mark, ambiguous = self.decimal_mark(name)
        if ambiguous:
            row = int((texts == ambiguous)[codes].argmax())
            self.unusable[name] = (
                f"{self.quote(name, row)}, which could be a decimal or thousands. Pass "
                "decimal=',' or decimal='.' to say which mark starts the decimals."
            )
        numbers = np.full(len(texts), np.nan)
        numbers[~is_empty] = self.parsed(name, texts[~is_empty], mark)
        is_stray = stray_words(texts, numbers, is_empty)
        if not is_stray.any():
            return numbers[codes]
        if are_mostly_numbers(codes, texts, numbers, is_stray):
            row = int(is_stray[codes].argmax())
            self._distrust(name, row, "is not a number, as others there are")
        return factor_of_texts(codes, texts)

    def numbers(self, name: str) -> np.ndarray:
        """A column that must have a number in every row."""
        values = self._values(name)
        if name in self.unusable:
            raise MarkpyError(self.unusable[name].partition(" If it")[0])
        if isinstance(values, pd.Categorical):
            codes, texts = self.text(name)
            values = parse_numbers(texts, ".")[codes]
        self.refuse(np.isnan(values), name, "It must be a number.")
        return values

    def flags(self, name: str, option: str, needed: np.ndarray | bool = True) -> np.ndarray:
        """True or false in each row that is `needed`."""
        for_true, for_false = _FURTHER_WORDS.get(option, (set(), set()))
        truth = self.has(name, lambda text: as_word(text) in TRUE | for_true)
        falsehood = self.has(name, lambda text: as_word(text) in FALSE | for_false)
        advice = (
            f"It must be 1 or 0, true or false, or yes or no. {option}= also takes an expression, "
            "in which is.na(x) can say what a blank means."
        )
        self.refuse(~(truth | falsehood) & needed, name, advice)
        return truth

    def report(self, note: str) -> None:
        """Warn now, and keep the note for the summary."""
        self.notes.append(note)
        warn(note)

    def refuse(self, faulty: np.ndarray, name: str, advice: str) -> None:
        """Raise an error that quotes this column's cell on the first faulty row, if any."""
        if faulty.any():
            raise MarkpyError(f"{self.quote(name, int(faulty.argmax()))}. {advice}")

    def quote(self, name: str, row: int) -> str:
        cell = clean(np.asarray(self.columns[name], object)[row])[:80]
        return f"On {self.origin.describe(row)}, {name} is {repr(cell) if cell else 'blank'}"

    def _distrust(self, name: str, row: int, fault: str) -> None:
        self.unusable[name] = (
            f"{self.quote(name, row)}, which {fault}. Correct it, or leave the cell empty. "
            "If it is meant as a level, name the column in groups=."
        )

    def parsed(self, name: str, texts: np.ndarray, mark: str) -> np.ndarray:
        """The numbers that some of a column's texts spell, or NaN."""
        numbers = parse_numbers(texts, mark)
        if mark == "," and "." in "".join(texts):
            # A workbook or a DataFrame may mix such text with true numbers, whose 1.125 is no 1125.
            floats = {clean(cell) for cell in self.columns[name] if isinstance(cell, float)}
            was_number = pd.Index(texts, dtype=object).isin(floats)
            numbers[was_number] = parse_numbers(texts[was_number], ".")
        return numbers

    def decimal_mark(self, name: str) -> tuple[str, str | None]:
        """The column's mark; and a cell such as 1,250, if nothing settles what that means."""
        if self.decimal is not None:
            return self.decimal, None
        texts = self.text(name)[1]
        marks, ambiguous = decimal_marks(texts), could_be_thousands(texts, ",")
        if self.delimiter in (";", "\t"):  # where decimals follow a comma, 1.250 is thousands
            ambiguous = ambiguous or could_be_thousands(texts, ".")
        is_settled = True
        if ambiguous and not marks:  # the other columns may show the table's convention
            if self._marks is None:
                self._marks = set().union(*(decimal_marks(self.text(c)[1]) for c in self.columns))
            marks = self._marks
            is_settled = len(marks) == 1 or ("," not in ambiguous and self.delimiter != ";")
        return "," if marks == {","} else ".", None if is_settled else ambiguous
