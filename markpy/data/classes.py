"""Cuts a measured covariate into classes, which become the states."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from markpy import limits
from markpy.codes import STATE_UNKNOWN
from markpy.data.readers.options import as_list, as_names
from markpy.data.study import Study
from markpy.errors import MarkpyError, listing, suggestion, whole_number
from markpy.language.levels import label


def as_classes(study: Study, name: str, breaks: Any, labels: Any) -> Study:
    measured = [column for column, covariate in study.varying.items() if covariate.levels is None]
    if name not in measured:
        raise MarkpyError(
            f"'{name}' is not a number that was measured on several occasions."
            f"{suggestion(str(name), measured)} Those are: {listing(measured) or 'none'}."
        )
    if len(study.states) > 1:
        raise MarkpyError("These data have states already. Read them without state=.")
    values = study.varying[name].values
    known = study.seen & ~np.isnan(values)
    if not known.any():
        raise MarkpyError(f"'{name}' has no value on any capture, so it cannot be cut.")
    edges = _edges(values[known], breaks)
    texts = [f"{edge:.6g}" for edge in edges]
    between = [f"{low}-{high}" for low, high in itertools.pairwise(texts)]
    names = as_names("labels", labels) or [f"<{texts[0]}", *between, f">={texts[-1]}"]
    classes = np.searchsorted(edges, values, "right")
    empty = np.bincount(classes[known], minlength=len(edges) + 1) == 0
    if len(set(names)) != len(edges) + 1 or "?" in names or empty.any():
        raise MarkpyError(
            f"The breaks {listing(texts)} make {len(edges) + 1} classes. Each needs its own label "
            f"and some captures; {name} runs from {label(values[known].min())} to "
            f"{label(values[known].max())}."
        )
    unmeasured = study.seen & ~known
    codes = np.where(known, classes + 1, np.where(unmeasured, STATE_UNKNOWN, study.codes))
    note = f"The states are classes of {name}."
    if unmeasured.any():
        note += f" {unmeasured.sum():,} captures without a measurement are in an unknown state."
    others = {column: covariate for column, covariate in study.varying.items() if column != name}
    study = replace(study, varying=others, notes=(*study.notes, note))
    unknown = "?" if unmeasured.any() else None
    return replace(study, codes=codes.astype(np.int8), states=tuple(names), unknown=unknown)


def _edges(values: np.ndarray, breaks: Any) -> np.ndarray:
    """The value at which each class but the lowest starts."""
    if np.ndim(breaks) == 0:
        count = whole_number("The number of classes (or give a list of breaks)", breaks, 2)
        limits.within(count, limits.STATES, "classes", "For breaks, give a list.")
        return np.quantile(values, np.arange(1, count) / count)
    try:
        edges = np.array(as_list("breaks", breaks), float)
        edges = edges[~np.isinf(edges)]
    except (TypeError, ValueError):
        edges = np.zeros(0)
    if not 0 < len(edges) < limits.STATES or not (np.diff(edges, prepend=-np.inf) > 0).all():
        raise MarkpyError(f"breaks must be rising numbers, such as [30, 40], not {breaks!r}.")
    return edges
