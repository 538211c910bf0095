"""What an expression can evaluate to. Arrays may have any shape, and broadcast."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from markpy.arrays import reduce_to
from markpy.language.levels import LOGICAL_LEVELS, as_number, label, plain_number

MISSING = -1


class ExpressionError(Exception):
    """Raised by functions, which do not know their place in the formula."""


@dataclass(frozen=True, eq=False)
class Factor:
    """Categories. A logical is the factor whose levels are FALSE and TRUE, as R's models see it."""

    codes: np.ndarray  # positions in `levels`, or MISSING
    levels: tuple[Any, ...]

    @property
    def is_logical(self) -> bool:
        return self.levels == LOGICAL_LEVELS

    def lookup(self, per_level: Sequence[Any] | np.ndarray, if_missing: Any) -> np.ndarray:
        """Each value's entry of `per_level`. MISSING is -1, so it reads the last entry."""
        return np.asarray(np.array([*per_level, if_missing])[self.codes])

    def recoded(self, levels: Sequence[Any]) -> "Factor":
        """The same values under other levels. One that is not among them becomes MISSING."""
        if tuple(levels) == self.levels:
            return self
        by_label = {label(level): code for code, level in enumerate(levels)}
        by_number = {as_number(level): code for code, level in enumerate(levels)}
        by_number.pop(None, None)
        spelt = ((label(level), as_number(level)) for level in self.levels)
        codes = [by_label.get(text, by_number.get(number, MISSING)) for text, number in spelt]
        return Factor(self.lookup(codes, MISSING), tuple(levels))

    def levels_at(self, where: np.ndarray) -> tuple[Any, ...]:
        """The levels that occur where the mask holds, in order."""
        if self.is_logical:
            return self.levels
        used = np.unique(select(self.codes, where))
        return tuple(self.levels[code] for code in used if code != MISSING)

    def numbers(self) -> np.ndarray | None:
        """The values as numbers, if every level spells one."""
        numbers = [0.0, 1.0] if self.is_logical else [as_number(level) for level in self.levels]
        return None if None in numbers else self.lookup(numbers, np.nan)


@dataclass(frozen=True, eq=False)
class ColumnSet:
    """Several numeric columns from one call, such as a spline's."""

    columns: np.ndarray  # (..., columns)


Column = np.ndarray | Factor
Frame = Mapping[str, Column]
Value = np.ndarray | Factor | ColumnSet | tuple[Any, ...]  # a tuple is a list of constants


def logical(truth: np.ndarray, unknown: np.ndarray | bool = False) -> Factor:
    return Factor(np.where(unknown, MISSING, truth), LOGICAL_LEVELS)


def factor_of_numbers(numbers: np.ndarray) -> Factor:
    distinct, inverse = np.unique(numbers, return_inverse=True)
    plain = [plain_number(number) for number in distinct[np.isfinite(distinct)]]
    levels = tuple(dict.fromkeys(plain))
    position = {level: code for code, level in enumerate(levels)}
    codes = np.full(len(distinct), MISSING)
    codes[np.isfinite(distinct)] = [position[level] for level in plain]
    return Factor(codes[inverse].reshape(np.shape(numbers)), levels)


def numeric(value: Value) -> np.ndarray:
    """The value as numbers. Logicals count as 0 and 1; other factors are refused, as in R."""
    if isinstance(value, np.ndarray):
        return value
    if isinstance(value, Factor) and value.is_logical:
        return value.lookup([0.0, 1.0], np.nan)
    if isinstance(value, Factor):
        raise ExpressionError(
            "This needs numbers, but was given a factor or text. The numeric forms of time, age "
            "and cohort are Time, Age and Cohort."
        )
    raise ExpressionError("This needs one number per cell, but was given several.")


def from_pandas(column: pd.Series) -> Column:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return Factor(column.array.codes.astype(np.intp), tuple(column.array.categories.tolist()))
    return column.to_numpy(float)


def to_pandas(column: Column) -> np.ndarray | pd.Categorical:
    if isinstance(column, Factor):
        return pd.Categorical.from_codes(column.codes, pd.Index(column.levels))
    return column


def raw(column: Column) -> np.ndarray:
    """The array inside a column."""
    return column.codes if isinstance(column, Factor) else column


def like(column: Column, array: np.ndarray) -> Column:
    """A column of the same kind, holding a rearrangement of `raw(column)`."""
    return Factor(array, column.levels) if isinstance(column, Factor) else array


def is_missing(value: Column | ColumnSet) -> np.ndarray:
    if isinstance(value, ColumnSet):
        return np.asarray(~np.isfinite(value.columns).all(axis=-1))
    return value.codes == MISSING if isinstance(value, Factor) else ~np.isfinite(value)


def select(array: np.ndarray, where: np.ndarray) -> np.ndarray:
    """The entries of `array` that any True in the mask reads, once each."""
    return array[np.broadcast_to(reduce_to(where, array.shape, np.logical_or), array.shape)]


def factor_of_codes(numbers: np.ndarray, levels: tuple[Any, ...]) -> Factor:
    """From codes that are held as numbers, with NaN where one is missing."""
    return Factor(np.nan_to_num(numbers, nan=MISSING).astype(np.intp), levels)
