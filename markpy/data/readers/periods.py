"""What the names of occasions say about their order and their spacing."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from markpy.data.readers import dates
from markpy.errors import MarkpyError, listing
from markpy.language.levels import sort_levels

DAYS_IN = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_WINTER = re.compile(r"((?:1[89]|20)\d\d) ?[-/_\u2013] ?(\d\d|\d{4})")
_MONTH_OF_YEAR = re.compile(rf"({'|'.join(_MONTHS)})[a-z]*[-/ .']+(\d\d)", re.I)
_YEAR_AND_MONTH = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])")
_PREFIX = re.compile(r"[A-Za-z][._]?(?=\d{4}[-/.]|\d\d?\.\d\d?\.)")  # R puts X before a digit
_UNEVEN = 1.15  # the longest gap over the shortest; calendar months stay below it


def period_days(labels: Sequence[str]) -> np.ndarray | None:
    """When each starts, if all are such periods as 2015-16 or Sep-19."""
    days = _winters(labels)
    return _months_of_years(labels) if days is None else days


def are_periods(labels: Sequence[str]) -> bool:
    """Such labels are matched as they are spelt."""
    return all(map(_MONTH_OF_YEAR.fullmatch, labels)) or _winters(labels) is not None


def heading_days(labels: Sequence[str], dayfirst: Any) -> np.ndarray | None:
    """For periods or dates. Their order as given settles whether the day comes first."""
    if (days := period_days(labels)) is not None:
        return days
    labels = [_PREFIX.sub("", text, count=1) for text in labels]
    if not all(map(dates.looks_like_date, labels)):
        return None
    orders = [False, True] if dayfirst is None else [dates.day_order([], dayfirst, "")]
    readings = [dates.as_days(labels, order) for order in orders]
    readings = [days for days in readings if not np.isnan(days).any()]
    return min(readings, key=_implausibility, default=None)


def _implausibility(days: np.ndarray) -> tuple[bool, bool]:
    """Ranks a reading of dates: rising is best, and then evenly spaced."""
    return bool((np.diff(days) <= 0).any()), is_uneven(np.diff(days))


def packed_months(numbers: np.ndarray) -> np.ndarray | None:
    """Months since the year 0, if the numbers are written as yyyymm."""
    if all(_YEAR_AND_MONTH.fullmatch(f"{number:.15g}") for number in numbers[:5000].tolist()):
        return np.asarray(numbers // 100 * 12 + numbers % 100 - 1)
    return None


def could_be_packed_dates(numbers: np.ndarray) -> bool:
    """Such as yymmdd, ddmmyyyy or a year and a day of it, whose gaps are no lengths of time."""
    if 1900 < numbers.min() < 2100:  # such as 2019.10
        return bool(np.isin((numbers % 1 * 100).round(6), range(1, 13)).all())
    if (numbers % 1).any() or not 10_000 < numbers.min() <= numbers.max() < 1e8:
        return False
    if 1_900_000 < numbers.min() < 2_100_000 and (numbers % 1000 <= 366).all():  # yyyyddd
        return bool(np.ptp(numbers // 1000))
    year = 10_000 if numbers.max() > 1e6 else 100
    before_year = numbers // year
    pairs = [  # of a month and a day
        (numbers // 100 % 100, numbers % 100),  # year, month, day
        (before_year % 100, before_year // 100),  # day, month, year
        (before_year // 100, before_year % 100),  # month, day, year
    ]
    return any(((m > 0) & (m <= 12) & (d > 0) & (d <= 31)).all() for m, d in pairs)


def months_as_days(months: np.ndarray) -> np.ndarray:
    first_days = (months.astype(int) - 1970 * 12).astype("datetime64[M]")
    return first_days.astype("datetime64[D]").astype(float)


def is_uneven(gaps: np.ndarray) -> bool:
    return bool(len(gaps) > 1 and gaps.max() > _UNEVEN * gaps.min())


def doubt_about_order(labels: Sequence[str], what: str, way_out: str) -> str | None:
    """For names that are in alphabetical order, as factors and pivots leave them."""
    labels = list(labels)
    if labels not in (sorted(labels), sorted(labels, key=str.casefold), sort_levels(labels)):
        return None
    if sorted(labels, key=_by_numbers) != labels:
        raise MarkpyError(
            f"{what} are in alphabetical order ({listing(labels, 8)}), which is not that of "
            f"their numbers. {way_out}"
        )
    if len({tuple(re.findall(r"[^\W\d_]{2,}", text)) for text in labels}) > 1:
        return (
            f"{what} are taken in the order {listing(labels, 8)}, which is alphabetical. If that "
            f"is not their order in time: {way_out[0].lower()}{way_out[1:]}"
        )
    return None


def _by_numbers(text: str) -> list[Any]:
    parts = re.split(r"(\d{1,15})", text.casefold())
    return [int(part) if at % 2 else part for at, part in enumerate(parts)]


def _winters(labels: Sequence[str]) -> np.ndarray | None:
    """The start of each season such as 2015-16, in days, if all the labels are such."""
    matches = [match for text in labels if (match := _WINTER.fullmatch(text))]
    if len(matches) < len(labels) or any((int(m[1]) + 1 - int(m[2])) % 100 for m in matches):
        return None
    if all(len(m[2]) == 2 and 0 < int(m[2]) <= 12 for m in matches):
        return None  # these are also years and months, in the same order
    return months_as_days(np.array([int(m[1]) * 12 for m in matches]))


def _months_of_years(labels: Sequence[str]) -> np.ndarray | None:
    """The start of each month such as Sep-19, in days, if all the labels are such."""
    matches = [match for text in labels if (match := _MONTH_OF_YEAR.fullmatch(text))]
    if len(matches) < len(labels):
        return None
    month, number = np.array([[_MONTHS.index(m[1].lower()), int(m[2])] for m in matches]).T
    year = number + np.where(number + 2000 > 1971 + dates.today() / 365.25, 1900, 2000)
    months = year * 12 + month
    could_be_days = ((number >= 1) & (number <= 31)).all()
    is_same_order = (np.argsort(months) == np.lexsort([number, month])).all()
    is_likely = np.diff(np.sort(months)).max(initial=0) < 11 or not np.ptp(np.diff(np.sort(months)))
    if could_be_days and not is_same_order and not is_likely:
        raise MarkpyError(
            f"In {listing(labels, 4)} the number could be a year or a day, and the order depends "
            "on it. Write the dates in full, or list them in order with occasions=."
        )
    return months_as_days(months)
