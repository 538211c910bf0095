"""Adds a formula's `first(x)` columns to the data, and warns of any doubtful column it uses."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from markpy.data.doubts import CHANGES
from markpy.data.encounters import Encounters
from markpy.data.names import spellings
from markpy.data.study import Study
from markpy.data.timeline import Timeline
from markpy.errors import listing, suggestion, warn
from markpy.formula.statements import Formula
from markpy.language.nodes import Node, first_of
from markpy.language.values import factor_of_codes, to_pandas


def prepared(data: Encounters, formula: Formula) -> Encounters:
    study = getattr(data, "study", None)
    if not isinstance(study, Study | Timeline):
        return data  # the family says what is wrong
    changing = study.varying if isinstance(study, Study) else study.changes
    column_named = spellings([*study.covariates, *changing, *study.unusable, *study.doubts])
    subjects = [name for each in formula for node in each.target.subjects for name in node.names()]
    firsts = {}
    for node in {node.value: node for node in (*formula.variables(), *subjects)}.values():
        source = first_of(node.value)
        column = column_named.get(source or node.value, "")
        # That x changes is no reason to doubt first(x).
        if column in study.doubts and not (source and CHANGES in study.doubts[column]):
            warn(study.doubts[column])
        if source and node.value not in study.covariates:
            if column not in (*study.covariates, *changing):
                raise node.error(
                    f"The animals have no '{source}'.{suggestion(source, column_named)}"
                )
            firsts[node.value] = _at_first_capture(study, column, node)
    if not firsts:
        return data
    return type(data)(replace(study, covariates=study.covariates.assign(**firsts)))  # type: ignore[arg-type]


def _at_first_capture(study: Study | Timeline, column: str, node: Node) -> Any:
    """Each animal's value at its first capture; or if that is blank, its first known one."""
    if CHANGES not in study.unusable.get(column, CHANGES):
        raise node.error(f"'{column}' cannot be used. {study.unusable[column]}")
    if column in study.covariates:
        return study.covariates[column]
    values, is_late = (
        _first_known(study, column) if isinstance(study, Study) else _earliest(study, column, node)
    )
    if is_late.any():
        warn(
            f"{column} is blank at the first capture of {is_late.sum():,} animals, so {node} is "
            f"their first known value: {listing(study.origin.labels[is_late], 6)}. Only an animal "
            "that survived can have a later value, so this can bias survival."
        )
    return values


def _first_known(study: Study, column: str) -> tuple[Any, np.ndarray]:
    """Each record's first known value, and whether it came after the first capture."""
    covariate = study.varying[column]
    is_known = np.isfinite(covariate.values) & (
        np.arange(study.n_occasions) >= study.first[:, None]
    )
    occasion, has_any = is_known.argmax(axis=1), is_known.any(axis=1)
    values = np.where(has_any, covariate.values[np.arange(study.n_records), occasion], np.nan)
    if covariate.levels is not None:
        return to_pandas(factor_of_codes(values, covariate.levels)), occasion > study.first
    return values, occasion > study.first


def _earliest(timeline: Timeline, column: str, node: Node) -> tuple[Any, np.ndarray]:
    """As `_first_known`, in continuous time."""
    change = timeline.changes[column]
    if change.animal is None or not change.on_capture:
        raise node.error(f"{column} is not recorded on capture, so it has no first value.")
    animals, rows = np.unique(change.animal, return_index=True)
    row_of, is_late = np.full(len(timeline.freq), -1), np.zeros(len(timeline.freq), bool)
    row_of[animals] = rows
    is_late[animals] = change.time[rows] > timeline.time[timeline.is_first][animals]
    return pd.api.extensions.take(change.values["value"].values, row_of, allow_fill=True), is_late
