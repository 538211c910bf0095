"""Numbers as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np

_SPACES = " \u00a0\u202f\u2009'\u2019"
_EXPONENT = r"(?:[eE][-+]?\d+)?"
_THOUSANDS = {mark: re.compile(rf"^[-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}}$", re.M) for mark in ".,"}
_PATTERNS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}{_SPACES}]\d{{3}})+)(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+){_EXPONENT}",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
# A number that only one decimal mark can explain, such as 3,5 or 0,125 or 1.234,5.
_EVIDENCE = {
    mark: re.compile(
        rf"^[-+\u2212]?(?![1-9]\d{{0,2}}[{mark}]\d{{3}}$)"
        rf"(?:\d+|[1-9]\d{{0,2}}(?:[{other}{_SPACES}]\d{{3}})+)[{mark}]\d+{_EXPONENT}$",
        re.M,
    )
    for mark, other in (".,", ",.")
}


def decimal_marks(texts: Iterable[str]) -> set[str]:
    joined = "\n".join(texts)
    return {mark for mark, shown in _EVIDENCE.items() if mark in joined and shown.search(joined)}


def could_be_thousands(texts: Iterable[str], mark: str) -> str | None:
    """A value such as 1,234, which is a thousand times larger under the other convention."""
    joined = "\n".join(texts)
    match = _THOUSANDS[mark].search(joined) if mark in joined else None
    return match.group() if match else None


def parse_numbers(texts: np.ndarray, mark: str) -> np.ndarray:
    """NaN where a text is no finite number."""
    numbers = None
    if mark == "." and "_" not in "".join(texts):  # Python alone reads 1_2 as twelve
        try:
            numbers = texts.astype(float)
        except ValueError:
            numbers = None
    if numbers is None:
        numbers = np.array([_number(text, mark) for text in texts], float)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _number(text: str, mark: str) -> float:
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    if not _PATTERNS[mark].fullmatch(text):
        return np.nan
    return float(re.sub(rf"[^-+\deE{mark}]", "", text).replace(mark, "."))
