"""Dates in their usual spellings. Day-first or month-first is never guessed."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from markpy.errors import MarkpyError

_DAY_OR_MONTH_FIRST = re.compile(r"(\d{1,2})[-/. ]+(\d{1,2})[-/. ]+(\d{4}|\d{2})\b(.*)")
_YEAR_FIRST = re.compile(r"\d{4}[-/.]\d{1,2}([-/.]\d{1,2}([ T].*)?)?|(19|20)\d{6}")
_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_NAMED_MONTH = re.compile(rf"(?=.*({_MONTH}))(?=.*(\d{{4}}|\d\D+\d)).*", re.I)
_ISO = re.compile(r"\d{4}-\d\d-\d\d([ T][\d:.]+)?")
_HALF_DAY = re.compile(r"\b(0?[1-9]|1[0-2])((?::\d\d){1,2}(?:\.\d+)?) ?([ap])\.?m\.?$", re.I)
_ZONE = re.compile(r"(:\d\d(?:\.\d+)?) ?[-+]\d\d(?::?\d\d)?$")
_EPOCH = pd.Timestamp("1970-01-01")


def looks_like_date(text: str) -> bool:
    forms = (_DAY_OR_MONTH_FIRST, _YEAR_FIRST, _NAMED_MONTH)
    return len(text) < 60 and any(form.fullmatch(text) for form in forms)


def day_order(texts: Any, dayfirst: Any, name: str) -> bool:
    """Whether the day comes first, as the option or the dates themselves show."""
    if dayfirst is not None:
        if not isinstance(dayfirst, bool):
            raise MarkpyError(f"dayfirst must be True or False, not {dayfirst!r}.")
        return dayfirst
    matches = [match for text in texts if (match := _DAY_OR_MONTH_FIRST.fullmatch(text))]
    day, month = (next((m[0] for m in matches if int(m[at]) > 12), None) for at in (1, 2))
    if day and month:
        raise MarkpyError(
            f"{name} mixes day-first dates ({day}) with month-first ones ({month}). Write them "
            "all as year-month-day."
        )
    doubtful = next((m[0] for m in matches if int(m[1]) != int(m[2])), None)
    if doubtful and not day and not month:
        raise MarkpyError(
            f"The date {doubtful} in {name} could be day-first or month-first, and no other date "
            "settles it. Pass dayfirst=True or dayfirst=False."
        )
    return bool(day)


def standard_days(texts: np.ndarray) -> np.ndarray | None:
    """As `as_days`, and far faster, if all are written as year-month-day."""
    if not _ISO.fullmatch(texts[0]) or min(map(len, texts)) < len("2020-01-31"):
        return None
    days = _in_days(pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True))
    return None if np.isnan(days).any() else days


def without_zones(texts: np.ndarray) -> np.ndarray:
    """Without offsets from UTC, such as +10:00, so that the local clock time is left."""
    if not _ZONE.search(texts[0]):
        return texts
    return np.array([_ZONE.sub(r"\1", text) for text in texts], object)


def has_short_year(text: str) -> bool:
    return not re.search(r"\d{4}", text)


def century_before(days: np.ndarray) -> np.ndarray:
    return _in_days(pd.to_datetime(days, unit="D", utc=True) - pd.DateOffset(years=100))


def today() -> float:
    return float((pd.Timestamp.now() - _EPOCH).days)


def _in_days(moments: Any) -> np.ndarray:
    return np.array((moments.tz_localize(None) - _EPOCH) / pd.Timedelta(days=1), float)


def as_days(texts: Any, dayfirst: bool) -> np.ndarray:
    """Days since 1970, or NaN for what is no date."""
    spelt = [_year_first(text, dayfirst) if looks_like_date(text) else "" for text in texts]
    spelt = [_HALF_DAY.sub(_on_the_24_hour_clock, text) for text in spelt]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        days = _in_days(pd.to_datetime(spelt, format="ISO8601", errors="coerce", utc=True))
        for at in np.flatnonzero(np.isnan(days)):
            # The free-form parser would swap a month of 13 with the day.
            if not re.match(r"\d{4}[-/.](1[3-9]|[2-9]\d)", spelt[at]):
                moment = pd.to_datetime(spelt[at], errors="coerce", utc=True, dayfirst=False)
                if moment is not pd.NaT:
                    days[at] = (moment.tz_localize(None) - _EPOCH) / pd.Timedelta(days=1)
    return days


def date_label(days: float) -> str:
    moment = (_EPOCH + pd.Timedelta(seconds=round(days * 86_400))).isoformat(" ")
    return str(moment.removesuffix(" 00:00:00"))


def _on_the_24_hour_clock(time: re.Match[str]) -> str:
    return f"{int(time[1]) % 12 + 12 * (time[3].lower() == 'p'):02}{time[2]}"


def _year_first(text: str, dayfirst: bool) -> str:
    match = _DAY_OR_MONTH_FIRST.fullmatch(text)
    if not match:
        return text
    day, month = (match[1], match[2]) if dayfirst else (match[2], match[1])
    year = int(match[3])
    year += 0 if len(match[3]) == 4 else 2000 if year < 69 else 1900  # as POSIX has it
    return f"{year:04}-{month:0>2}-{day:0>2}{match[4]}"
