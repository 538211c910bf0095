"""A column's values, which are numbers or a factor."""

import re
from typing import TypeAlias

import numpy as np
import pandas as pd

from markpy.data.readers.cells import clean, is_blank
from markpy.errors import MarkpyError
from markpy.language.levels import LOGICAL_LEVELS, label, plain_number, sort_levels

Values: TypeAlias = np.ndarray | pd.Categorical  # float64, or a factor in level order
_BLANK_NUMBERS = {"na", "none", "-", "--", "?", "\u2013", "\u2014", "nd", "missing"}
_NEGATIVE = re.compile(r"\([\d.,]+\)|[\d.,]+-")  # as accounts write them
_MOST_LEVELS_COLLATED = 5_000  # sorting as R does is slow, and more levels than this are tags
_MOST_LOGICAL_SPELLINGS = 6  # TRUE, True, true and their opposites


def as_raw(values: Values) -> np.ndarray:
    """Floats: the numbers, or a factor's codes. A blank is NaN."""
    if isinstance(values, pd.Categorical):
        return np.where(values.codes < 0, np.nan, values.codes)
    return values


def from_raw(raw: np.ndarray, like: Values) -> Values:
    """Undoes `as_raw`, with the levels of `like` if that is a factor."""
    if isinstance(like, pd.Categorical):
        return pd.Categorical.from_codes(np.nan_to_num(raw, nan=-1).astype(int), like.categories)
    return raw


def as_factor(values: Values) -> pd.Categorical:
    if isinstance(values, pd.Categorical):
        return values.remove_unused_categories()
    codes, numbers = pd.factorize(values, sort=True)
    levels = [int(x) if x.is_integer() else x for x in numbers.tolist()]
    return pd.Categorical.from_codes(codes, pd.Index(levels, dtype=object))


def declared_factor(column: pd.Series) -> pd.Categorical:
    """A DataFrame's own factor, whose order of levels is kept."""
    factor = column.array.remove_unused_categories()
    levels = [
        plain_number(level) if isinstance(level, float) and np.isfinite(level) else level
        for level in factor.categories.tolist()
    ]
    levels = [level if type(level) in (int, float, str) else clean(level) for level in levels]
    if len(set(map(label, levels))) < len(levels):
        raise MarkpyError(f"Two levels of {column.name} look the same. Rename one of them.")
    return pd.Categorical.from_codes(factor.codes, pd.Index(levels, dtype=object))


def factor_of_texts(codes: np.ndarray, texts: np.ndarray) -> pd.Categorical:
    """`codes` has each row's position among the distinct `texts`."""
    present = [text for text in texts if not is_blank(text)]
    levels = sort_levels(present) if len(present) <= _MOST_LEVELS_COLLATED else sorted(present)
    index = pd.Index(levels, dtype=object)
    return pd.Categorical.from_codes(index.get_indexer(texts)[codes], index)


def logical_values(codes: np.ndarray, texts: np.ndarray, is_empty: np.ndarray) -> Values | None:
    """A factor of FALSE and TRUE, if the texts that are not empty spell nothing else."""
    spellings = texts[~is_empty]
    if len(spellings) > _MOST_LOGICAL_SPELLINGS:
        return None
    if not {text.upper() for text in spellings} <= set(LOGICAL_LEVELS):
        return None
    truth = np.where(is_empty, -1, [text.upper() == "TRUE" for text in texts])
    return pd.Categorical.from_codes(truth[codes], LOGICAL_LEVELS)


def stray_words(texts: np.ndarray, numbers: np.ndarray, is_empty: np.ndarray) -> np.ndarray:
    """The texts that are neither numbers nor blanks. Among numbers, '-' or '?' is a blank too."""
    is_stray = np.isnan(numbers) & ~is_empty
    if np.isfinite(numbers).any():
        is_stray[is_stray] = [text.casefold() not in _BLANK_NUMBERS for text in texts[is_stray]]
    return is_stray


def are_mostly_numbers(
    codes: np.ndarray, texts: np.ndarray, numbers: np.ndarray, is_stray: np.ndarray
) -> bool:
    """Then the stray words are more likely slips than a factor's levels."""
    is_numeral = np.isfinite(numbers)
    is_numeral[is_stray] = [bool(_NEGATIVE.fullmatch(text)) for text in texts[is_stray]]
    return bool(is_numeral[codes].sum() >= (is_stray & ~is_numeral)[codes].sum())
