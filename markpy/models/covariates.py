"""The data as one formula needs them: with its `first(x)` columns, and any doubts spoken."""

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
    named = spellings([*study.covariates, *changing, *study.unusable, *study.doubts])
    subjects = [name for each in formula for node in each.target.subjects for name in node.names()]
    firsts = {}
    for node in {node.value: node for node in (*formula.variables(), *subjects)}.values():
        inner = first_of(node.value)
        column = named.get(inner or node.value, "")
        if column in study.doubts and not (inner and CHANGES in study.doubts[column]):
            warn(study.doubts[column])
        if inner and node.value not in study.covariates:
            if column not in (*study.covariates, *changing):
                raise node.error(f"The animals have no '{inner}'.{suggestion(inner, named)}")
            firsts[node.value] = _at_first_capture(study, column, node)
    if not firsts:
        return data
    return type(data)(replace(study, covariates=study.covariates.assign(**firsts)))  # type: ignore[arg-type]


def _at_first_capture(study: Study | Timeline, column: str, node: Node) -> Any:
    """Where it is blank then, the first value that is known."""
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
    change = timeline.changes[column]
    if change.animal is None or not change.on_capture:
        raise node.error(f"{column} is not recorded on capture, so it has no first value.")
    animals, rows = np.unique(change.animal, return_index=True)
    row_of, is_late = np.full(len(timeline.freq), -1), np.zeros(len(timeline.freq), bool)
    row_of[animals] = rows
    is_late[animals] = change.time[rows] > timeline.time[timeline.is_first][animals]
    return pd.api.extensions.take(change.values["value"].values, row_of, allow_fill=True), is_late
