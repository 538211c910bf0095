"""Sorts the other columns of a table of captures by what they vary with."""

import numpy as np
import pandas as pd

from markpy.data.doubts import CHANGES
from markpy.data.readers import dates
from markpy.data.readers.options import Options, as_names
from markpy.data.readers.sheet import Sheet
from markpy.data.readers.values import Values, as_raw, from_raw
from markpy.data.study import Origin, Varying
from markpy.errors import MarkpyError
from markpy.language.levels import label
from markpy.language.nodes import quoted

_FEW_SLIPS = 0.05  # of the animals that have a value twice


def one_value_each(values: Values, unit: np.ndarray, size: int) -> tuple[Values, np.ndarray]:
    """Each unit's first known value, and the rows that disagree with theirs."""
    raw = as_raw(values)
    known = np.flatnonzero(~np.isnan(raw))[::-1]
    first = np.full(size, np.nan)
    first[unit[known]] = raw[known]
    return from_raw(first, values), ~np.isnan(raw) & (raw != first[unit])


class Columns:
    """The animals', the occasions' and the measurements. The rows are in order of time."""

    def __init__(
        self,
        sheet: Sheet,
        animals: Origin,
        cells: tuple[np.ndarray, np.ndarray],
        n_occasions: int,
        options: Options,
    ) -> None:
        """`cells` has each row's animal and occasion."""
        self.sheet, self.tags, (self.animal, self.occasion) = sheet, animals.labels, cells
        self.shape = len(self.tags), n_occasions
        self.groups, self.initial_age = as_names("groups", options.groups), options.initial_age
        self.fixed: dict[str, Values] = {}
        self.varying: dict[str, Varying] = {}
        self.by_time: dict[str, Values] = {}

    def add(self, name: str) -> None:
        sheet, animal = self.sheet, self.animal
        values = sheet.values(name)
        if isinstance(self.initial_age, str) and name == self.initial_age:
            first = np.full(self.shape[0], self.shape[1])
            np.minimum.at(first, animal, self.occasion)
            at_first = np.where(self.occasion == first[animal], as_raw(values), np.nan)
            values = from_raw(at_first, values)
        own, differs = one_value_each(values, animal, self.shape[0])
        if not differs.any():
            self.fixed[name] = own
            if filled := len(np.unique(animal[pd.isna(values) & ~pd.isna(own)[animal]])):
                sheet.notes.append(
                    f"{name} is blank on some captures of {filled:,} animals. It never changes, "
                    "so each has the value from its other captures."
                )
            return
        n_changed = np.count_nonzero(np.bincount(animal[differs]))
        changes = (
            f"{name} {CHANGES} of {n_changed:,} animals, "
            f"such as {self.tags[animal[differs.argmax()]]} on "
            f"{sheet.origin.describe(int(differs.argmax()))}."
        )
        example = label(values.categories[0]) if isinstance(values, pd.Categorical) else ""
        if example and dates.looks_like_date(example):
            sheet.unusable[name] = "It holds the captures' dates. Use time, or by_time= instead."
            if name not in self.groups:
                return
        advice = f"Correct the records, or use first({quoted(name)}) in the formula."
        as_state = f"If it really changes, read it with state='{name}'."
        if name in self.groups:
            raise MarkpyError(f"{changes} A group must not. {advice} {as_state}")
        shared, differs = one_value_each(values, self.occasion, self.shape[1])
        if not differs.any() and (~pd.isna(values)).sum() >= 3 * self.shape[1]:
            self.by_time[name] = shared
            return
        self.varying[name] = self._by_capture(values)
        if isinstance(values, pd.Categorical):
            sheet.unusable.setdefault(name, f"{changes} {advice} {as_state}")
            return
        n_repeated = np.count_nonzero(np.bincount(animal[~np.isnan(values)]) > 1)
        if n_repeated >= 10 and n_changed <= max(1, _FEW_SLIPS * n_repeated):
            sheet.doubts.setdefault(
                name,
                f"{changes} It is steady in {n_repeated - n_changed:,} others, yet it is taken as "
                f"a measurement that drifts. {advice}",
            )

    def _by_capture(self, values: Values) -> Varying:
        raw, size = as_raw(values), self.shape[0] * self.shape[1]
        known = ~np.isnan(raw)
        cell = (self.animal * self.shape[1] + self.occasion)[known]
        if isinstance(values, pd.Categorical):
            table = np.full(size, np.nan)
            table[cell[::-1]] = raw[known][::-1]  # the first of an occasion stays
            return Varying(table.reshape(self.shape), tuple(values.categories))
        table = np.full(size, np.nan)
        kind, cells = pd.factorize(cell)
        table[cells] = np.bincount(kind, raw[known]) / np.bincount(kind)
        return Varying(table.reshape(self.shape))
