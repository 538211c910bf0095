"""Signs that a covariate's cells do not mean what they say.

A raw table has many columns that no model uses, so these are warned of only when one does.
"""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from markpy.errors import listing
from markpy.language.levels import label

CHANGES = "differs between the captures"  # in a message: first() would settle it
ALIKE = "differ only in case or in spaces"
# Each check yields the first row concerned, and what to say after quoting its cell.
Doubts = Iterator[tuple[int, str]]
_CODES = (-9999, -999, -99, 9999, 99999)
_LIKELY_CODES = (-9, -1, 0, 99, 999)  # these are often real
_MANY_VALUES = 8


def _code_for_a_blank(name: str, values: np.ndarray) -> Doubts:
    """A usual code, such as -999, that lies far beyond all the other values."""
    known = values[~np.isnan(values)]
    if not len(known):
        return
    for code in {known.min(), known.max()} & {*_CODES, *_LIKELY_CODES}:
        others = known[known != code]
        if not len(others) or (code in _LIKELY_CODES and len(np.unique(others)) < _MANY_VALUES):
            continue
        low, high = np.quantile(others, [0.25, 0.75])
        if np.abs(others - code).min() > max(high - low, abs(code) / 10):
            count = len(known) - len(others)
            yield (
                int((values == code).argmax()),
                f"{f'as in {count:,} cells, ' if count > 1 else ''}while the rest lie from "
                f"{others.min():g} to {others.max():g}. It is taken as a real value. If it means "
                f"'not measured', pass missing={{{name!r}: [{code:g}]}}.",
            )


def _levels_alike(name: str, factor: pd.Categorical) -> Doubts:
    levels = pd.Index([label(level) for level in factor.categories], dtype=object)
    is_alike = levels.str.casefold().str.split().str.join(" ").duplicated(keep=False)
    if is_alike.any():
        yield (
            int((factor.codes == is_alike.argmax()).argmax()),
            f"and the levels {listing(map(repr, levels[is_alike]))} {ALIKE}. They are taken as "
            "different. If they are the same, spell them alike.",
        )


OF_NUMBERS: list[Callable[[str, np.ndarray], Doubts]] = [_code_for_a_blank]
OF_FACTORS: list[Callable[[str, pd.Categorical], Doubts]] = [_levels_alike]


def na_as_a_level(name: str, rows: np.ndarray, texts: np.ndarray) -> Doubts:
    """Among other codes of two capitals, or beside empty cells, NA may be one more."""
    words = set(texts) - {"", "NA"}
    are_codes = all(len(word) == 2 and word.isupper() for word in words)
    if "NA" in texts and words and (are_codes or "" in texts):
        yield (
            int((texts == "NA")[rows].argmax()),
            f"which is read as a blank. If NA is a level, pass missing={{{name!r}: ['']}}.",
        )
