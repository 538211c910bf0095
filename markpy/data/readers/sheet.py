"""A table's cells, and what each column's cells mean."""

import datetime
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from markpy import limits
from markpy.data import doubts
from markpy.data.readers.numbers import could_be_thousands, decimal_marks, parse_numbers
from markpy.data.study import Origin
from markpy.errors import MarkpyError, listing, suggestion, warn
from markpy.language.levels import LOGICAL_LEVELS, label, plain_number, sort_levels

Values: TypeAlias = np.ndarray | pd.Categorical  # float64, or a factor in level order
_BLANKS = {"", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "#N/A", "<NA>", ".", "NaT"}
# rpy2 and reticulate hand over R's integer NA as this number, which R itself cannot hold.
_R_MISSING = -(2**31)
_BLANKS |= {str(_R_MISSING), f"{_R_MISSING}.0", "NA_integer_", "NA_character_"}
_BLANK_NUMBERS = {"na", "none", "-", "--", "?", "\u2013", "\u2014", "nd", "missing"}
_NEGATIVE = re.compile(r"\([\d.,]+\)|[\d.,]+-")  # as accounts write them
TRUE = frozenset(["1", "true", "t", "yes", "y", "wahr", "vrai"])
FALSE = frozenset(["0", "false", "f", "no", "n", "falsch", "faux"])
_FURTHER_WORDS = {  # for true and for false, by the option that names the column
    "released": ({"released"}, {"kept", "dead", "lost"}),
    "dead": ({"dead", "died"}, {"alive", "live"}),
}
_MOST_LEVELS_COLLATED = 5_000


def clean(cell: Any) -> str:
    """A cell as text, without the spaces and spreadsheet guards around it."""
    if isinstance(cell, str):
        text = cell.strip()
        if text.startswith('="') and text.endswith('"'):
            text = text[2:-1]
        return text if text.isascii() else unicodedata.normalize("NFC", text)
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return ""
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    return repr(float(cell)).removesuffix(".0") if isinstance(cell, float) else label(cell)


def is_blank(text: str) -> bool:
    return text in _BLANKS


def as_word(text: str) -> str:
    return text.casefold().removesuffix(".0")


def as_factor(values: Values) -> pd.Categorical:
    if isinstance(values, pd.Categorical):
        return values.remove_unused_categories()
    codes, numbers = pd.factorize(values, sort=True)
    levels = [int(x) if x.is_integer() else x for x in numbers.tolist()]
    return pd.Categorical.from_codes(codes, pd.Index(levels, dtype=object))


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
    _marks: set[str] | None = None
    _texts: dict[str, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        named: Sequence[tuple[str, Any]],
        origin: Origin,
        delimiter: str | None,
        notes: list[str],
    ) -> "Sheet":
        columns = dict(named)
        if len(columns) < len(named):
            twice = pd.Index([name for name, _ in named])
            raise MarkpyError(
                f"{origin.source} has two columns called '{twice[twice.duplicated()][0]}'. "
                "Rename or remove one."
            )
        return cls(columns, origin, delimiter, notes=notes)

    @classmethod
    def of_frame(cls, frame: pd.DataFrame, source: str = "the DataFrame") -> "Sheet":
        if frame.empty:
            raise MarkpyError(f"{source} has no rows. Add the records.")
        limits.within(frame.shape[1], limits.TABLE_COLUMNS, "columns", "Pass only those needed.")
        named = [(clean(name), frame.iloc[:, at]) for at, name in enumerate(frame.columns)]
        for name in frame.index.names:
            if isinstance(name, str) and name not in frame:
                named.append((name, pd.Series(frame.index.get_level_values(name))))
        named = [(name, _without_r_missing(column)) for name, column in named]
        labels = frame.index.to_flat_index().to_numpy()
        return cls.of(named, Origin(source, "row", labels), None, [])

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
        found = [known for known in self.columns if known.casefold() == name.strip().casefold()]
        if len(found) > 1:
            raise MarkpyError(f"'{name}' could be {listing(found)}. Rename all but one of them.")
        return found[0] if found else None

    def require(self, name: Any, option: str) -> str:
        """The column that an option names. From here on it has the option's spelling."""
        found = self.find(name) if isinstance(name, str) else None
        if found is None:
            raise MarkpyError(
                f"{option} names {name!r}, but {self.origin.source} has no such column."
                f"{suggestion(str(name), self.columns)} It has {listing(self.columns, most=30)}."
            )
        self.columns = {name if key == found else key: cells for key, cells in self.columns.items()}
        return str(name)

    def others(self, used: Iterable[str | None]) -> list[str]:
        taken = set(used)
        return [name for name in self.columns if name not in taken]

    def text(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Each row's position among the distinct texts, and those texts."""
        if name not in self._texts:
            try:
                codes, distinct = pd.factorize(self.columns[name])
            except TypeError:  # such as lists
                codes, distinct = pd.factorize(np.array([*map(str, self.columns[name])], object))
            self._texts[name] = _cleaned(codes, np.asarray(distinct, object))
        return self._texts[name]

    def has(self, name: str, is_wanted: Callable[[str], bool]) -> np.ndarray:
        """The rows whose cell in this column passes a test."""
        rows, texts = self.text(name)
        return np.fromiter(map(is_wanted, texts), bool, len(texts))[rows]

    def factor(self, name: str) -> pd.Categorical:
        """The column as text, even if it spells numbers."""
        if isinstance(getattr(self.columns[name], "dtype", None), pd.CategoricalDtype):
            return _own_factor(self.columns[name])
        return _factor(*self.text(name))

    def values(self, name: str) -> Values:
        """Numbers if the cells are numbers; else a factor. Any doubt about them is noted."""
        values = self._values(name)
        checks: Any = doubts.OF_NUMBERS if isinstance(values, np.ndarray) else doubts.OF_FACTORS
        found = [doubt for check in checks for doubt in check(name, values)]
        if isinstance(values, pd.Categorical) and values.isna().any():
            is_level = "NA" in values.categories
            found += [] if is_level else doubts.na_as_a_level(name, *self.text(name))
        if found:
            self.doubts[name] = " ".join(f"{self.quote(name, row)}, {text}" for row, text in found)
        return values

    def _values(self, name: str) -> Values:
        dtype = self.columns[name].dtype
        if isinstance(dtype, pd.CategoricalDtype):
            return _own_factor(self.columns[name])
        if dtype.kind in "iuf":
            numbers = pd.Series(self.columns[name]).to_numpy(float, na_value=np.nan, copy=True)
            if np.isinf(numbers).any():
                self._distrust(name, int(np.isinf(numbers).argmax()), "is not a finite number")
            return np.where(np.isfinite(numbers), numbers, np.nan)
        codes, texts = self.text(name)
        blank = np.array([is_blank(text) for text in texts])
        if (~blank).sum() <= 6 and {t.upper() for t in texts[~blank]} <= set(LOGICAL_LEVELS):
            if blank.all():
                return np.full(len(self), np.nan)
            truth = np.where(blank, -1, [text.upper() == "TRUE" for text in texts])
            return pd.Categorical.from_codes(truth[codes], LOGICAL_LEVELS)
        numbers = np.full(len(texts), np.nan)
        numbers[~blank] = parse_numbers(texts[~blank], self._decimal_mark(name, texts, codes))
        stray = np.isnan(numbers) & ~blank
        if np.isfinite(numbers).any():
            stray[stray] = [text.casefold() not in _BLANK_NUMBERS for text in texts[stray]]
        if not stray.any():
            return numbers[codes]
        is_meant_as_number = np.isfinite(numbers)
        is_meant_as_number[stray] = [bool(_NEGATIVE.fullmatch(text)) for text in texts[stray]]
        if is_meant_as_number[codes].sum() >= (stray & ~is_meant_as_number)[codes].sum():
            self._distrust(name, int(stray[codes].argmax()), "is not a number, as others there are")
        return _factor(codes, texts)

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
        self.notes.append(note)
        warn(note)

    def refuse(self, faulty: np.ndarray, name: str, advice: str) -> None:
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

    def _decimal_mark(self, name: str, texts: np.ndarray, codes: np.ndarray) -> str:
        if self.decimal is not None:
            return self.decimal
        marks = decimal_marks(texts)
        doubtful = could_be_thousands(texts, ",")
        if self.delimiter in (";", "\t"):
            doubtful = doubtful or could_be_thousands(texts, ".")
        if not marks and doubtful:
            if self._marks is None:
                self._marks = set().union(*(decimal_marks(self.text(c)[1]) for c in self.columns))
            marks = self._marks
            if len(marks) != 1 and ("," in doubtful or self.delimiter == ";"):
                row = int((texts == doubtful)[codes].argmax())
                self.unusable[name] = (
                    f"{self.quote(name, row)}, which could be a decimal or thousands. Pass "
                    "decimal=',' or decimal='.' to say which mark starts the decimals."
                )
        return "," if marks == {","} else "."


def _cleaned(codes: np.ndarray, distinct: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    has_blank = bool((codes < 0).any())
    if not has_blank and pd.api.types.infer_dtype(distinct) == "string":
        joined = "".join(distinct.tolist())
        if joined.isascii() and joined.isprintable() and " " not in joined and '"' not in joined:
            return codes, distinct
    merged, texts = pd.factorize(np.array([*map(clean, distinct)] + [""] * has_blank, object))
    return merged[codes], texts


def _without_r_missing(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_categories([c for c in column.cat.categories if c == _R_MISSING])
    if column.dtype.kind not in "if":
        return column  # `is_blank` sees to any other
    is_missing = column.to_numpy(float, na_value=np.nan) == _R_MISSING
    if not is_missing.any():
        return column
    return (column.astype("Int64") if column.dtype.kind == "i" else column).mask(is_missing)


def _own_factor(column: pd.Series) -> pd.Categorical:
    factor = column.array.remove_unused_categories()
    levels = [
        plain_number(level) if isinstance(level, float) and np.isfinite(level) else level
        for level in factor.categories.tolist()
    ]
    levels = [level if type(level) in (int, float, str) else clean(level) for level in levels]
    if len(set(map(label, levels))) < len(levels):
        raise MarkpyError(f"Two levels of {column.name} look the same. Rename one of them.")
    return pd.Categorical.from_codes(factor.codes, pd.Index(levels, dtype=object))


def _factor(codes: np.ndarray, texts: np.ndarray) -> pd.Categorical:
    present = [text for text in texts if not is_blank(text)]
    levels = sort_levels(present) if len(present) <= _MOST_LEVELS_COLLATED else sorted(present)
    index = pd.Index(levels, dtype=object)
    return pd.Categorical.from_codes(index.get_indexer(texts)[codes], index)
