"""Tables with a row per capture."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from markpy.arrays import distinct_rows
from markpy.data.readers import assemble, dates
from markpy.data.readers.histories import States, check_size
from markpy.data.readers.options import Options, as_list, as_names
from markpy.data.readers.sheet import Sheet, Values, as_factor, clean, is_blank
from markpy.data.study import Origin, Study, Varying
from markpy.errors import MarkpyError, listing
from markpy.language.levels import label, plain_number


@dataclass(frozen=True, eq=False)
class Captures:
    """Who each row is about, and whether the animal was let go."""

    animal: np.ndarray
    origin: Origin  # of the animals
    released: np.ndarray
    time: str
    used: list[str | None]

    @classmethod
    def of(cls, sheet: Sheet, options: Options) -> "Captures":
        tag, time = (_column(sheet, options, role) for role in ("id", "time"))
        animal, tags = sheet.text(tag)
        blank = np.array([is_blank(text) for text in tags])[animal]
        sheet.refuse(blank, tag, "Every capture needs its animal's tag.")
        damaged = np.array([bool(re.fullmatch(r"\d([.,]\d+)?E\+\d+", text)) for text in tags])
        if damaged.any():
            sheet.report(
                "A spreadsheet seems to have made numbers of the tags "
                f"{listing(tags[damaged], 4)}. Each is read as one animal; check that none stands "
                "for several."
            )
        _note_lookalike_tags(tags, sheet)
        flag = sheet.find("released")
        if options.released is not None:
            flag = sheet.require(options.released, "released")
        released = sheet.flags(flag) if flag else np.ones(len(sheet), bool)
        origin = Origin(sheet.origin.source, "animal", tags)
        return cls(animal, origin, released, time, [tag, time, flag])

    def lost(self, sheet: Sheet, when: np.ndarray) -> np.ndarray:
        """Per animal. None may be caught after it was kept."""
        kept = np.full(len(self.origin.labels), np.inf)
        np.minimum.at(kept, self.animal[~self.released], when[~self.released])
        late = when > kept[self.animal]
        if late.any():
            row = int(late.argmax())
            raise MarkpyError(
                f"Animal {self.origin.labels[self.animal[row]]} is caught on "
                f"{sheet.origin.describe(row)}, after a capture on which it was not released. "
                "Correct that flag, or give a reused tag a new name."
            )
        return np.isfinite(kept)


def read_long(sheet: Sheet, options: Options) -> Study:
    options.refuse("live_dead covariates", "a table of captures")
    captures = Captures.of(sheet, options)
    if sheet.find("freq"):
        raise MarkpyError("A table of captures has a row per capture. Remove or rename 'freq'.")
    occasion, times, gaps = _occasions(sheet, captures.time, options)
    shape = (len(captures.origin.labels), len(times))
    check_size(*shape)
    state, states, parts = _states(sheet, options)
    codes = np.zeros(shape, np.int8)
    order = np.argsort(state > 0, kind="stable")  # a known state overrules an unknown one
    codes[captures.animal[order], occasion[order]] = state[order]
    clash = (codes[captures.animal, occasion] != state) & (state > 0)
    if clash.any():
        row = int(clash.argmax())
        raise MarkpyError(
            f"Animal {captures.origin.labels[captures.animal[row]]} is in two states at time "
            f"{label(times[occasion[row]])}; see {sheet.origin.describe(row)}. Keep one of them."
        )
    if repeats := len(sheet) - int(np.count_nonzero(codes)):
        sheet.report(
            f"{repeats:,} rows repeat an animal within an occasion. Each such animal counts as "
            "caught once there, with the mean of its measurements."
        )
    freq = np.where(captures.lost(sheet, occasion), -1.0, 1.0)
    assemble.claim_columns(sheet, options)
    columns = _Columns(sheet, captures, occasion, shape, options)
    for name in sheet.others([*captures.used, *_state_columns(sheet, options)]):
        columns.add(name)
    sheet.origin = captures.origin
    study = assemble.study(codes, freq, columns.fixed, sheet, options, times=times, gaps=gaps)
    by_time = {name: v for name, v in columns.by_time.items() if name not in study.by_time}
    varying = {name: v for name, v in columns.varying.items() if name not in study.by_time}
    study = replace(study, varying=varying, by_time=study.by_time.assign(**by_time))
    return replace(study, states=states.names, unknown=states.unknown, state_parts=parts)


def moments(sheet: Sheet, name: str, options: Options) -> tuple[np.ndarray, bool | None] | None:
    """The column as numbers, or as days with whether the day came first; None if it is neither."""
    rows, texts = sheet.text(name)
    sheet.refuse(np.array([is_blank(text) for text in texts])[rows], name, "Fill it in.")
    is_date = np.array([dates.looks_like_date(text) for text in texts])
    if isinstance(sheet.values(name), np.ndarray) and not (is_date.all() and len(texts[0]) == 8):
        return sheet.numbers(name), None
    if is_date[rows].mean() < 0.5:
        return (sheet.numbers(name), None) if name in sheet.unusable else None
    dayfirst = dates.day_order(texts, options.dayfirst, f"the column {name}")
    days = dates.as_days(texts, dayfirst)[rows]
    sheet.refuse(np.isnan(days), name, "That is not a date. Write it as year-month-day.")
    return days, dayfirst


def one_value_each(values: Values, unit: np.ndarray, size: int) -> tuple[Values, np.ndarray]:
    """Each unit's first known value, and the rows that disagree with theirs."""
    raw = as_raw(values)
    known = np.flatnonzero(~np.isnan(raw))[::-1]
    first = np.full(size, np.nan)
    first[unit[known]] = raw[known]
    return from_raw(first, values), ~np.isnan(raw) & (raw != first[unit])


def as_raw(values: Values) -> np.ndarray:
    if isinstance(values, pd.Categorical):
        return np.where(values.codes < 0, np.nan, values.codes)
    return values


def from_raw(raw: np.ndarray, like: Values) -> Values:
    if isinstance(like, pd.Categorical):
        return pd.Categorical.from_codes(np.nan_to_num(raw, nan=-1).astype(int), like.categories)
    return raw


class _Columns:
    """Sorts the other columns into the animals', the occasions' and the measurements."""

    def __init__(
        self,
        sheet: Sheet,
        captures: Captures,
        occasion: np.ndarray,
        shape: tuple[int, int],
        options: Options,
    ) -> None:
        self.sheet, self.captures, self.occasion, self.shape = sheet, captures, occasion, shape
        self.groups, self.initial_age = as_names("groups", options.groups), options.initial_age
        self.fixed: dict[str, Values] = {}
        self.varying: dict[str, Varying] = {}
        self.by_time: dict[str, Values] = {}

    def add(self, name: str) -> None:
        sheet, animal = self.sheet, self.captures.animal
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
        changes = (
            f"{name} differs between the captures of {len(np.unique(animal[differs])):,} animals, "
            f"such as {self.captures.origin.labels[animal[differs.argmax()]]} on "
            f"{sheet.origin.describe(int(differs.argmax()))}."
        )
        example = label(values.categories[0]) if isinstance(values, pd.Categorical) else ""
        if example and dates.looks_like_date(example):
            sheet.unusable[name] = "It holds the captures' dates. Use time, or by_time= instead."
            if name not in self.groups:
                return
        advice = f"Correct the records or, if it really changes, read it with state='{name}'."
        if name in self.groups:
            raise MarkpyError(f"{changes} A group must not. {advice}")
        shared, differs = one_value_each(values, self.occasion, self.shape[1])
        if not differs.any() and (~pd.isna(values)).sum() >= 3 * self.shape[1]:
            self.by_time[name] = shared
            return
        self.varying[name] = self._by_capture(values)
        if isinstance(values, pd.Categorical):
            sheet.unusable.setdefault(name, f"{changes} {advice}")

    def _by_capture(self, values: Values) -> Varying:
        raw, size = as_raw(values), self.shape[0] * self.shape[1]
        known = ~np.isnan(raw)
        cell = (self.captures.animal * self.shape[1] + self.occasion)[known]
        table = np.full(size, np.nan)
        table[cell] = raw[known]
        if isinstance(values, pd.Categorical):
            return Varying(table.reshape(self.shape), tuple(values.categories))
        cells, kind = np.unique(cell, return_inverse=True)
        table[cells] = np.bincount(kind, raw[known]) / np.bincount(kind)
        return Varying(table.reshape(self.shape))


def _column(sheet: Sheet, options: Options, role: str) -> str:
    named = getattr(options, role)
    found = sheet.find(role) if named is None else sheet.require(named, role)
    if found is None:
        raise MarkpyError(
            f"{sheet.origin.source} has the columns {listing(sheet.columns, 30)}, and none is "
            f"called 'ch' or '{role}'. For a row per history, name the histories' column with ch=. "
            "For a row per capture, name the tag with id= and the occasion with time=."
        )
    return found


def _note_lookalike_tags(tags: np.ndarray, sheet: Sheet) -> None:
    plain = pd.Index([tag.casefold().lstrip("0") for tag in tags])
    alike = tags[plain.duplicated(keep=False)]
    if len(alike):
        sheet.notes.append(
            f"These tags look alike, and are different animals: {listing(alike, 6)}."
        )


def _occasions(
    sheet: Sheet, name: str, options: Options
) -> tuple[np.ndarray, tuple[Any, ...], np.ndarray | None]:
    """Each row's occasion, the occasions' labels, and the gaps between them if they are numbers."""
    if options.occasions is not None:
        return listed_occasions(sheet, name, options)
    found = moments(sheet, name, options)
    if found is None:
        return *_named_occasions(sheet, name), None
    distinct, occasion = np.unique(found[0], return_inverse=True)
    gaps = np.array([plain_number(gap) for gap in np.diff(distinct).round(10)], float)
    unsettled = options.intervals is None and len(gaps) > 1
    if found[1] is not None:
        if unsettled and gaps.max() > 1.15 * gaps.min():
            sheet.report(
                f"Each date is an occasion and each interval counts as 1, but they last from "
                f"{gaps.min():g} to {gaps.max():g} days. Pass intervals= to use their lengths."
            )
        return occasion, tuple(map(dates.date_label, distinct)), None
    if options.intervals is None and 15_000 < distinct[0] < distinct[-1] < 60_000:
        sheet.report(
            f"{name} looks like a spreadsheet's dates. Its gaps, in days, are the intervals."
        )
    elif unsettled and gaps.min() == 1 < gaps.max() and not (distinct % 1).any():
        sheet.report(
            f"Nothing was caught at time {listing(map(label, distinct[:-1][gaps > 1] + 1), 6)}, so "
            "a longer interval spans it. If it was sampled, list all the times in occasions=."
        )
    return occasion, tuple(int(t) if t.is_integer() else t for t in distinct.tolist()), gaps


def listed_occasions(
    sheet: Sheet, name: str, options: Options
) -> tuple[np.ndarray, tuple[Any, ...], np.ndarray | None]:
    listed = as_list("occasions", options.occasions)
    if len(listed) == 1 and isinstance(listed[0], int):
        check_size(1, listed[0])
        listed = list(range(1, listed[0] + 1))
    rows, texts = sheet.text(name)
    occasion = assemble.positions_among(texts, listed, options.dayfirst)[rows]
    sheet.refuse(occasion < 0, name, "It is not among occasions=.")
    if not all(isinstance(time, int | float | np.number) for time in listed):
        return occasion, tuple(map(clean, listed)), None
    gaps = np.diff(np.array(listed, float)).round(10)
    if not (np.isfinite(gaps) & (gaps > 0)).all():
        raise MarkpyError("occasions= must list the times in rising order.")
    return occasion, tuple(map(plain_number, listed)), gaps


def _named_occasions(sheet: Sheet, name: str) -> tuple[np.ndarray, tuple[Any, ...]]:
    factor = sheet.factor(name)
    if not isinstance(sheet.columns[name].dtype, pd.CategoricalDtype):
        parts = [re.fullmatch(r"(\D*)(\d{1,9})", level) for level in factor.categories]
        numbered = [(part[1], int(part[2]), part[0]) for part in parts if part]
        if len(numbered) < len(parts) or len({part[0] for part in numbered}) > 1:
            raise MarkpyError(
                f"The order of the occasions {listing(factor.categories, 6)} in {name} is not "
                "known. List them in order with occasions=, or use numbers or dates."
            )
        factor = factor.reorder_categories([part[2] for part in sorted(numbered)])
    return factor.codes.astype(int), tuple(factor.categories)


def _state_columns(sheet: Sheet, options: Options) -> list[str]:
    if options.state is None:
        return list(filter(None, [sheet.find("state")]))
    return [sheet.require(name, "state") for name in as_names("state", options.state)]


def _states(sheet: Sheet, options: Options) -> tuple[np.ndarray, States, pd.DataFrame | None]:
    names = _state_columns(sheet, options)
    if not names:
        options.refuse("unknown", "a table without a state column")
        return np.ones(len(sheet), np.int8), States.of([], options), None
    unknown = None if options.unknown is None else clean(options.unknown)
    factors = []
    for name in names:
        rows, texts = sheet.text(name)
        hidden = np.array([text == unknown or is_blank(text) for text in texts])[rows]
        if unknown is None:
            sheet.refuse(hidden, name, "If the state was not seen, pass unknown='?'.")
        factor = sheet.factor(name)
        factors.append(as_factor(from_raw(np.where(hidden, np.nan, as_raw(factor)), factor)))
    known = np.all([factor.codes >= 0 for factor in factors], axis=0)
    if not known.all() and any((factor.codes >= 0)[~known].any() for factor in factors):
        sheet.report(
            "Where one part of a joint state is unknown, the whole state counts as unknown."
        )
    examples, kind = distinct_rows([factor.codes[known] for factor in factors], int(known.sum()))
    parts = pd.DataFrame({n: f[known][examples] for n, f in zip(names, factors, strict=True)})
    seen = [".".join(map(label, row)) for row in parts.itertuples(index=False)]
    states = States.of(seen, options)
    places = [sheet.origin.describe(row) for row in np.flatnonzero(known)[examples]]
    codes = np.full(len(sheet), states.code(unknown, "") if unknown is not None else 0, np.int8)
    by_kind = np.array([states.code(*pair) for pair in zip(seen, places, strict=True)], int)
    codes[known] = by_kind[kind]
    return codes, states, _parts(parts, seen, states) if len(names) > 1 else None


def _parts(parts: pd.DataFrame, seen: list[str], states: States) -> pd.DataFrame:
    """A row per state. One that was declared but never seen is split at its dots."""
    known = dict(zip(seen, parts.astype(object).to_numpy().tolist(), strict=True))
    rows = [known.get(state) or state.split(".") for state in states.names]
    if any(len(row) != parts.shape[1] for row in rows):
        raise MarkpyError(f"Write each of states= as {'.'.join(parts.columns)}, such as {seen[0]}.")
    columns = {}
    for name, values in zip(parts, zip(*rows, strict=True), strict=True):
        levels = dict.fromkeys(map(label, [*parts[name].cat.categories, *values]))
        columns[name] = pd.Categorical([label(value) for value in values], list(levels))
    return pd.DataFrame(columns)
