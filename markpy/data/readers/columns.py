"""Sorts the other columns of a table of captures by what they vary with."""

import numpy as np
import pandas as pd

from markpy.data.doubts import CHANGES
from markpy.data.readers import dates
from markpy.data.readers.options import Options, as_names
from markpy.data.readers.sheet import Sheet
from markpy.data.readers.values import Values, as_raw, from_raw
from markpy.data.study import Varying
from markpy.errors import MarkpyError, listing
from markpy.language.levels import label
from markpy.language.nodes import quoted

_FEW_SLIPS = 0.05  # of the animals that have a value twice
_ROWS_THAT_AGREE = 3  # per occasion, to show that a column belongs to the occasions
_MOST_NOTES = 3


def one_value_each(values: Values, unit: np.ndarray, size: int) -> tuple[Values, np.ndarray]:
    """Each unit's first known value, and the rows that disagree with theirs."""
    raw = as_raw(values)
    known = np.flatnonzero(~np.isnan(raw))[::-1]
    first = np.full(size, np.nan)
    first[unit[known]] = raw[known]
    return from_raw(first, values), ~np.isnan(raw) & (raw != first[unit])


def at_first_capture_only(values: Values, is_first: np.ndarray) -> Values:
    """Blank on the other rows. For an age at marking, which later rows may show as older."""
    return from_raw(np.where(is_first, as_raw(values), np.nan), values)


class Columns:
    """Sorts columns into the animals', the occasions' and the measurements.

    `animal` and `occasion` have each row's. An animal's rows within an occasion are in time order.
    """

    def __init__(
        self,
        sheet: Sheet,
        options: Options,
        *,
        tags: np.ndarray,
        animal: np.ndarray,
        occasion: np.ndarray,
        n_occasions: int,
    ) -> None:
        self.sheet, self.tags, self.animal, self.occasion = sheet, tags, animal, occasion
        self.n_animals, self.n_occasions = len(tags), n_occasions
        self.groups, self.initial_age = as_names("groups", options.groups), options.initial_age
        self.fixed: dict[str, Values] = {}
        self.varying: dict[str, Varying] = {}
        self.by_time: dict[str, Values] = {}
        self._n_filled: dict[str, int] = {}  # animals whose blanks another capture filled in

    def add(self, name: str) -> None:
        values, animal = self.sheet.values(name), self.animal
        if isinstance(self.initial_age, str) and name == self.initial_age:
            first = np.full(self.n_animals, self.n_occasions)
            np.minimum.at(first, animal, self.occasion)
            values = at_first_capture_only(values, self.occasion == first[animal])
        per_animal, differs = one_value_each(values, animal, self.n_animals)
        if differs.any():
            self._add_changing(name, values, differs)
            return
        self.fixed[name] = per_animal
        if n_filled := len(np.unique(animal[pd.isna(values) & ~pd.isna(per_animal)[animal]])):
            self._n_filled[name] = n_filled

    def notes(self) -> list[str]:
        """About the blanks that were filled in."""
        if len(self._n_filled) > _MOST_NOTES:
            counts = listing(f"{name} ({count:,})" for name, count in self._n_filled.items())
            return [
                f"These are blank on some captures of so many animals: {counts}. They never "
                "change, so each animal has the value from its other captures."
            ]
        return [
            f"{name} is blank on some captures of {count:,} animals. It never changes, so each "
            "has the value from its other captures."
            for name, count in self._n_filled.items()
        ]

    def _add_changing(self, name: str, values: Values, differs: np.ndarray) -> None:
        """`differs` marks the rows that disagree with their animal's first value."""
        sheet, animal, row = self.sheet, self.animal, int(differs.argmax())
        n_changed = np.count_nonzero(np.bincount(animal[differs]))
        changes = (
            f"{name} {CHANGES} of {n_changed:,} animals, such as {self.tags[animal[row]]} on "
            f"{sheet.origin.describe(row)}."
        )
        advice = f"Correct the records, or use first({quoted(name)}) in the formula."
        as_state = f"If it really changes, read it with state='{name}'."
        if name in self.groups:
            raise MarkpyError(f"{changes} A group must not. {advice} {as_state}")
        if isinstance(values, pd.Categorical) and dates.looks_like_date(
            label(values.categories[0])
        ):
            sheet.unusable[name] = "It holds the captures' dates. Use time, or by_time= instead."
            return
        per_occasion, differs = one_value_each(values, self.occasion, self.n_occasions)
        if not differs.any() and (~pd.isna(values)).sum() >= _ROWS_THAT_AGREE * self.n_occasions:
            self.by_time[name] = per_occasion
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
        """An animal that is caught twice on an occasion has its first level, or its mean."""
        raw, shape = as_raw(values), (self.n_animals, self.n_occasions)
        known = ~np.isnan(raw)
        cell = (self.animal * self.n_occasions + self.occasion)[known]
        table = np.full(self.n_animals * self.n_occasions, np.nan)
        if isinstance(values, pd.Categorical):
            table[cell[::-1]] = raw[known][::-1]  # the last to be written stays
            return Varying(table.reshape(shape), tuple(values.categories))
        kind, cells = pd.factorize(cell)
        table[cells] = np.bincount(kind, raw[known]) / np.bincount(kind)
        return Varying(table.reshape(shape))
