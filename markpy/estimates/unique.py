"""Lists equal estimates once, with the cells that they cover."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from markpy.language.levels import label
from markpy.models.estimand import RESULTS

Cell = tuple[int, ...]  # each variable's value, as its place among that variable's values
Box = tuple[frozenset[int], ...]  # every combination of these places


def listed_once(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each parameter's distinct estimates, in order of first appearance.

    A variable that has several values there is text, such as "1981 to 1984" or "F, M". Where the
    cells are not all the combinations of those, each variable has as many parts as are needed:
    sex "F; M" with time "1 to 3; 4" is females at times 1 to 3, and males at time 4.
    """
    variables = [name for name in table if name not in ("parameter", *RESULTS)]
    table = table.reset_index(drop=True)
    firsts, covered = [], []
    for _, rows in table.groupby("parameter", sort=False):
        values = [_in_order(rows[name]) for name in variables]
        places = [
            pd.Index(each, object).get_indexer(rows[n])
            for n, each in zip(variables, values, strict=True)
        ]
        cells = [tuple(place[row] for place in places) for row in range(len(rows))]
        for equal in _equal_rows(rows):
            boxes = _boxes([cells[row] for row in equal], cells) if len(equal) > 1 else []
            firsts.append(rows.index[equal[0]])
            covered.append(
                [_text([box[at] for box in boxes], each) for at, each in enumerate(values)]
            )
    once = table.loc[firsts].copy()
    for at, name in enumerate(variables):
        texts = [row[at] for row in covered]
        if any(texts):
            pairs = zip(texts, once[name], strict=True)
            once[name] = pd.Series([text or value for text, value in pairs], once.index, object)
    return once.reset_index(drop=True)


def _equal_rows(rows: pd.DataFrame) -> list[list[int]]:
    """They agree in all their results, but for rounding errors."""
    groups: dict[Hashable, list[int]] = {}
    numbers = [_kinds(rows[name].to_numpy(float)) for name in RESULTS if name != "note"]
    for row, results in enumerate(zip(rows["note"], *numbers, strict=True)):
        groups.setdefault(results, []).append(row)
    return list(groups.values())


def _kinds(numbers: np.ndarray) -> np.ndarray:
    """Neighbours are compared, since rounding would part two that lie either side of a digit."""
    distinct, place = np.unique(numbers, return_inverse=True)
    is_new = ~np.isclose(distinct[1:], distinct[:-1], rtol=1e-10, atol=0)
    return np.asarray(np.r_[0, is_new.cumsum()][place])


def _in_order(column: pd.Series) -> list[Any]:
    values = list(column.dropna().unique())
    return sorted(values) if all(map(_is_number, values)) else values


def _boxes(cells: Sequence[Cell], every: Sequence[Cell]) -> list[Box]:
    """Few boxes that hold these cells, and no other of `every` cell."""
    whole = tuple(map(frozenset, zip(*cells, strict=True)))
    places, inside = np.array(every), np.ones(len(every), bool)
    for at, allowed in enumerate(whole):
        inside &= np.isin(places[:, at], list(allowed))
    if inside.sum() == len(cells):
        return [whole]
    boxes = [tuple(frozenset([place]) for place in cell) for cell in cells]
    for at in reversed(range(len(whole))):
        joined: dict[Box, frozenset[int]] = {}
        for box in boxes:
            others = box[:at] + box[at + 1 :]
            joined[others] = joined.get(others, frozenset()) | box[at]
        boxes = [(*others[:at], side, *others[at:]) for others, side in joined.items()]
    return boxes


def _text(sides: Sequence[frozenset[int]], values: Sequence[Any]) -> str:
    """Of one variable in each box; or nothing, if it has one value throughout."""
    if len(frozenset().union(*sides)) <= 1:
        return ""
    texts = [_listing(sorted(side), values) for side in sides]
    return texts[0] if len(set(texts)) == 1 else "; ".join(texts)


def _listing(places: Sequence[int], values: Sequence[Any]) -> str:
    names = [f"{v:.8g}" if isinstance(v, float) else label(v) for v in values]
    if not all(map(_is_number, values)):
        is_all = len(places) == len(values) > 3
        return "all" if is_all else ", ".join(names[place] for place in places)
    runs = np.split(np.array(places), np.flatnonzero(np.diff(places) > 1) + 1)
    return ", ".join(
        f"{names[run[0]]} to {names[run[-1]]}"
        if len(run) > 2
        else ", ".join(names[at] for at in run)
        for run in runs
    )


def _is_number(value: object) -> bool:
    return isinstance(value, int | float | np.number) and not isinstance(value, bool)
