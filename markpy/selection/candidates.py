"""A model set, written out as one formula per model."""

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

from markpy import limits
from markpy.errors import MarkpyError
from markpy.selection.terms import all_subsets


def formulas_of(models: Any, common: str | None) -> list[str]:
    """From whole formulas, or from each parameter's right-hand sides in all combinations."""
    if isinstance(models, Mapping):
        choices = [
            [f"{left} ~ {side.strip().removeprefix('~').strip()}" for side in _texts(sides, left)]
            for left, sides in models.items()
        ]
    else:
        choices = [_texts(models, "The model set")]
    count = math.prod(map(len, choices)) if choices else 0
    if not 0 < count <= limits.MODELS:
        raise MarkpyError(
            f"This set has {count:,} models; it must have from 1 to {limits.MODELS:,}. Write one "
            "such "
            "as {'phi': ['1', 'time'], 'p': ['1', 'sex']}."
        )
    if common is not None:
        choices.append([", ".join(_texts(common, "common"))])
    combinations = itertools.product(*choices)
    joined = ["\n".join(c) if any("#" in s for s in c) else ", ".join(c) for c in combinations]
    return list(dict.fromkeys(joined))


def _texts(given: Any, owner: object) -> list[str]:
    if isinstance(given, Mapping):  # as a model set's file can write it
        if list(given) != ["all_subsets"]:
            raise MarkpyError(f'{owner} must be a list of formulas, or {{all_subsets = "a * b"}}.')
        return all_subsets(given["all_subsets"])
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    texts = ["1" if isinstance(item, int) and item == 1 else item for item in items]
    if not all(isinstance(text, str) for text in texts):
        raise MarkpyError(f"{owner} must be a list of formulas in quotes, not {given!r}.")
    return texts
