"""A column of times, as numbers or as days."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from markpy.data.readers import dates
from markpy.data.readers.cells import is_blank
from markpy.data.readers.options import Options
from markpy.data.readers.sheet import Sheet


class Moments(NamedTuple):
    values: np.ndarray  # per row: its number, or days since 1970
    dayfirst: bool | None  # None if they are numbers

    @property
    def are_dates(self) -> bool:
        return self.dayfirst is not None

    def day_order_for(self, options: Options) -> bool | None:
        """For dates in an option. False proves nothing, since year-first dates give it too."""
        return True if options.dayfirst is None and self.dayfirst else options.dayfirst


def moments(sheet: Sheet, name: str, options: Options) -> Moments | None:
    """None if the column holds neither numbers nor dates."""
    cells = sheet.columns[name]
    if cells.dtype.kind == "M" and cells.dt.tz is None and cells.notna().all():
        days = (cells - pd.Timestamp("1970-01-01")) / pd.Timedelta(days=1)
        return Moments(days.to_numpy(float), dates.day_order([], options.dayfirst, name))
    rows, texts = sheet.text(name)
    if options.has_any("pool sessions"):  # a calendar day is the local one
        texts = dates.without_zones(texts)
    if (days := dates.standard_days(texts)) is not None:
        return Moments(days[rows], dates.day_order([], options.dayfirst, name))
    sheet.refuse(sheet.has(name, is_blank), name, "Fill it in, or leave such rows out by subset=.")
    is_date = np.array([dates.looks_like_date(text) for text in texts])
    is_packed = is_date.all() and len(texts[0]) == len("20200131")
    if isinstance(sheet.values(name), np.ndarray) and not is_packed:
        return Moments(sheet.numbers(name), None)
    if is_date[rows].mean() < 0.5:
        return Moments(sheet.numbers(name), None) if name in sheet.unusable else None
    dayfirst = dates.day_order(texts, options.dayfirst, f"the column {name}")
    days = dates.as_days(texts, dayfirst)
    sheet.refuse(np.isnan(days)[rows], name, "That is not a date. Write it as year-month-day.")
    is_future = (days > dates.today() + 366) & [dates.has_short_year(text) for text in texts]
    if is_future.any():
        days[is_future] = dates.century_before(days[is_future])
        sheet.report(
            f"{name} has two-digit years. So that it does not lie in the future, "
            f"{texts[is_future][0]} was read as {dates.date_label(days[is_future][0])}."
        )
    return Moments(days[rows], dayfirst)
