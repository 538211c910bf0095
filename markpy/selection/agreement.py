"""Whether fits of the same histories also agree on the intervals and covariates that they use."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from markpy.data.study import Study
from markpy.data.timeline import Timeline
from markpy.errors import MarkpyError, listing, warn
from markpy.estimates.fitted import Fitted
from markpy.formula.statements import read_formula
from markpy.language.levels import label

INTERVALS = "the intervals between occasions"


def warn_of_differences(fits: Sequence[Fitted]) -> None:
    """The likelihoods can be ranked all the same, and ranking such choices may be the point."""
    if differences := _differences(fits, None):
        warn(
            f"These fits have the same histories, but their data differ in {listing(differences)}. "
            "They can be ranked, but their estimates do not mean the same. If that is not "
            "intended, fit them all to one data set."
        )


def require_agreement(fits: Sequence[Fitted], name: str) -> None:
    """Averaging `name` is refused if it means different things in these fits."""
    if differences := _differences(fits, name):
        raise MarkpyError(
            f"The data of these fits differ in {listing(differences)}, so {name} does not mean the "
            "same in each, and cannot be averaged. Fit them all to one data set."
        )


def _differences(fits: Sequence[Fitted], name: str | None) -> list[str]:
    """What differs of all that the parameter `name` depends on; by default, of any parameter."""
    data = {id(fit.model.data): fit.model.data for fit in fits if fit.model.has_data}
    studies = [each.study for each in data.values()]
    if len(studies) < 2:
        return []
    blocks = [fit.model.reported.get(name or "") for fit in fits]
    if all(blocks):
        designs = [block.design for block in blocks if block]
        used = {variable for design in designs for variable in design.variables}
        is_rate = any(design.parameter.per_unit_time for design in designs)
    else:  # a derived quantity may depend on anything
        statements = [s for fit in fits for s in read_formula(fit.model.formula)]
        used = {node.value for statement in statements for node in statement.variables()}
        is_rate = name in (None, "lifetime")
    versions: dict[str, list[np.ndarray]] = {}
    for study in studies:
        for aspect, values in _aspects(study, used, is_rate):
            versions.setdefault(aspect, []).append(values)
    return [k for k, each in versions.items() if not all(_are_equal(each[0], v) for v in each[1:])]


def _are_equal(one: np.ndarray, other: np.ndarray) -> bool:
    if one.shape != other.shape:
        return False
    return bool(np.allclose(one, other, 1e-9, 0) if one.dtype.kind == "f" else (one == other).all())


def _aspects(
    study: Study | Timeline, used: set[str], is_rate: bool
) -> Iterator[tuple[str, np.ndarray]]:
    if isinstance(study, Timeline):
        first_captures = study.time[study.is_first]
        for column in used & set(study.covariates):
            values = study.covariates[column]
            yield f"the values of {column}", _tally(first_captures, values, study.freq)
        return
    if is_rate or used & {"time", "Time", "age", "Age", "cohort", "Cohort"}:
        yield INTERVALS, study.intervals
    histories = study.histories()
    if used & {"age", "Age"}:
        yield "the initial ages", _tally(histories, study.initial_age, study.freq)
    columns = {study.column_named[name] for name in used if name in study.column_named}
    for column in sorted(columns | set(study.groups if "group" in used else ())):
        aspect = f"the values of {column}"
        if column in study.covariates:
            yield aspect, _tally(histories, study.covariates[column], study.freq)
        elif column in study.varying:
            yield aspect, _tally(histories, _as_text(study.varying[column].values), study.freq)
        elif column in study.by_time:
            yield aspect, _as_text(study.by_time[column])
        elif column in study.by_group:
            values = _as_text(study.by_group[column].values)[study.rows_by_group]
            yield aspect, _tally(histories, values, study.freq)


def _tally(histories: np.ndarray, values: np.ndarray | pd.Series, freq: np.ndarray) -> np.ndarray:
    """How many animals have each history and value, in whatever order and however pooled."""
    totals = pd.Series(freq).groupby([histories, _as_text(values)]).sum().round(6)
    return np.array([f"{key} {total}" for key, total in totals[totals > 0].items()], object)


def _as_text(values: np.ndarray | pd.Series) -> np.ndarray:
    """A text per row. Numbers that differ only by a file's rounding have the same."""
    rows = np.asarray(values, object).reshape(len(values), -1)
    texts = [[f"{v:.9g}" if isinstance(v, float) else label(v) for v in row] for row in rows]
    return np.array([" ".join(row) for row in texts], object)
