"""Which rows of a table of estimates make each line of a figure."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from markpy.report.plots.style import short

MOVE = ["stratum", "tostratum"]


class Series(NamedTuple):
    name: str
    rows: pd.DataFrame


def distinguishing(table: pd.DataFrame, variables: Sequence[str], already: list[str]) -> list[str]:
    """The variables that tell rows apart. One that others decide, as time decides the year's rain,
    makes no series of its own."""
    chosen: list[str] = []
    for name in variables:
        known = [*already, *chosen]
        column = table.groupby(known, dropna=False, observed=True)[name] if known else table[name]
        # Of two states, the one left decides the one reached, but a move is named by both.
        ends_a_move = name == MOVE[1] and MOVE[0] in chosen
        if name not in already and (np.max(column.nunique()) > 1 or ends_a_move):
            chosen.append(name)
    return chosen


def split(table: pd.DataFrame, x: str, by: list[str]) -> tuple[list[Series], list[str]]:
    """The series, and the variables that name them.

    Levels with the same estimates throughout, such as the ages of one class, share a series.
    """
    names = {}
    for variable in by:
        others = [x, *(other for other in by if other != variable)]
        classes = _equal_levels(table, variable, others)
        if len(classes) > 1 or variable in MOVE:
            named = {level: _name(each, table[variable]) for each in classes for level in each}
            names[variable] = table[variable].map(named)
    if not names:
        return [Series("", table.drop_duplicates(x))], []
    labels = pd.DataFrame(names)
    if set(MOVE) <= names.keys():
        labels[MOVE[0]] += " → " + labels.pop(MOVE[1])
    groups = table.groupby(labels.agg(", ".join, axis=1), sort=False)
    return [Series(str(name), rows.drop_duplicates(x)) for name, rows in groups], list(names)


def _equal_levels(table: pd.DataFrame, variable: str, others: list[str]) -> list[list[Any]]:
    levels = table[variable].drop_duplicates().tolist()
    if variable in MOVE:
        return [[level] for level in levels]
    cell = table.groupby(others, dropna=False, observed=True).ngroup().to_numpy()
    results = np.full((len(levels), cell.max() + 1, 2), np.nan)
    level_of = pd.Index(levels).get_indexer(pd.Index(table[variable]))
    results[level_of, cell] = table[["estimate", "se"]].fillna(-1).to_numpy(float)
    classes: list[list[int]] = []
    for at, of_level in enumerate(results):
        for members in classes:
            of_class = np.fmax.reduce(results[members])
            in_both = ~np.isnan(of_level) & ~np.isnan(of_class)
            if in_both.any() and np.allclose(
                of_level[in_both], of_class[in_both], rtol=1e-9, atol=0
            ):
                members.append(at)
                break
        else:
            classes.append([at])
    return [[levels[at] for at in members] for members in classes]


def _name(levels: list[Any], column: pd.Series) -> str:
    if len(levels) > 2 and column.dtype.kind in "if":
        low, high = min(levels), max(levels)
        if column[column.between(low, high)].nunique() == len(levels):
            return f"{short(low)}–{short(high)}"
    return " & ".join(map(short, levels))
