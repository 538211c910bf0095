"""Flat lists of cells: those that a fit reports, those in its design, and those a user asks for."""

from collections.abc import Container, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from markpy.data.names import formula_name
from markpy.errors import MarkpyError, listing, suggestion
from markpy.formula.designs import labels
from markpy.formula.designs.cells import distinct_cells
from markpy.formula.designs.design import Design
from markpy.formula.designs.grid import Grid
from markpy.formula.designs.labels import Flat as Flat
from markpy.formula.designs.variables import Scope, built_in
from markpy.formula.parameter import TIME
from markpy.formula.terms import INDIVIDUAL
from markpy.language.functions import FACTOR_MAKERS
from markpy.language.levels import label
from markpy.language.values import (
    Column,
    Factor,
    Frame,
    from_pandas,
    is_missing,
    like,
    raw,
    to_pandas,
)

NewData: TypeAlias = pd.DataFrame | Mapping[str, Any] | None  # a user's values of some variables


def reported_cells(design: Grid, spelt_out: Container[str] = ()) -> tuple[Flat, int]:
    """Each distinct cell, with individual covariates at their mean, and the number of cells.

    A named variable takes the place of those it is made from, unless one is to be `spelt_out`.
    """
    cells, named = design.cells, labels.labels_of(design, spelt_out)
    tables = with_axes(design, cells.frame)
    where = cells.exists if design.parameter.lists_reference else cells.modelled
    listed: Flat = {}
    for name in design.individual:
        if name in design.drifting:
            measured, freq = design.study.known_values(design.integrated[name])
            listed[name] = np.array([np.average(measured, weights=freq)])
            continue
        column = cells.record_frame([name], cells.everyone)[name]
        if isinstance(column, Factor) or _is_made_a_factor(design, name, named):
            listed[name] = like(column, np.unique(raw(column)[~is_missing(column)]))
            continue
        weights = design.parameter.along(0, design.study.freq) * np.isfinite(column)
        with np.errstate(invalid="ignore"):
            mean = (weights * np.nan_to_num(column)).sum(0, keepdims=True) / weights.sum(0)
        if mean.size > 1:
            where = where & cells.exists_by_time & np.isfinite(mean)
            tables.setdefault("time", _time(design))
        tables[name] = mean
    frame, row = distinct_cells(labels.in_order(design, tables), where)
    size = int(row.max(initial=-1)) + 1
    for name, values in listed.items():
        frame, size = labels.crossed(frame, size, name, values)
    if named:
        return labels.labelled(design, frame, size, named)
    return labels.in_order(design, frame), size


def design_cells(design: Grid) -> tuple[Flat, int]:
    """The distinct values of the variables in use, over the cells that have a predictor."""
    cells = design.cells
    tables, where = dict(cells.frame), cells.modelled
    if design.individual:
        tables = cells.record_frame(design.variables, cells.everyone)
        marked = design.parameter.along(0, design.study.first)
        applies = design.parameter.timing.applies(cells.occasions, marked)
        where = cells.of_records(where) & applies
        for column in tables.values():
            where = where & ~is_missing(column)
    frame, row = distinct_cells(labels.in_order(design, with_axes(design, tables)), where)
    named = {n: labels.evaluated(design, design.named[n], frame) for n in labels.labels_of(design)}
    return labels.in_order(design, frame | named), int(row.max(initial=-1)) + 1


def asked_cells(design: Design, newdata: NewData) -> tuple[Flat, int]:
    """A user's table of covariate values, checked and coded as the fitted data were."""
    table = as_table(newdata)
    known = with_axes(design, design.cells.record_frame(design.variables, np.array([0])))
    named = _named_in(design, table)
    alone = [name for name in named if not labels.is_on_an_axis(design, design.named[name])]
    required = [name for name in design.names_in(design.terms.atoms, alone) if name != INDIVIDUAL]
    required += with_axes(design, {})
    frame = {name: _coded(table, name, known[name]) for name in known if name in table}
    for name in [name for name in known if name not in table]:
        if (of_group := _by_group(design, name, table)) is not None:
            frame[name] = of_group
        elif looked_up := _by_time_and_axes(design, name, known[name], table):
            frame |= {key: c for key, c in looked_up.items() if key == name or key not in frame}
        elif name in required:
            raise _lacking(design, name, table, required)
    for name, column in named.items():
        if all(each in frame for each in design.names_in([design.named[name]])):
            _require_consistent(design, name, column, frame, table)
    return labels.in_order(design, frame | named), len(table)


def _named_in(design: Design, table: pd.DataFrame) -> Flat:
    tables = {n: labels.by_record(design, node) for n, node in design.named.items() if n in table}
    return {name: _coded(table, name, each) for name, each in tables.items() if each is not None}


def _by_time_and_axes(design: Design, name: str, column: Column, table: pd.DataFrame) -> Flat:
    """A variable such as Time, after the columns of the table that settle it; or nothing."""
    axes = {axis.name: axis.variables[axis.name] for axis in design.parameter.axes}
    is_shared = name not in design.variables or design.variables[name].scope is Scope.CELL
    array = raw(column)
    keys = {at: key for at, key in enumerate(["time", *axes], TIME) if array.shape[at] > 1}
    if not is_shared or name in axes or not all(key in table for key in keys.values()):
        return {}
    when = _positions_in_time(design, array) if TIME in keys else np.zeros(0, int)
    if when is None:
        return {}
    frame, positions = {}, [np.zeros(len(table), int)] * array.ndim
    for dimension, key in keys.items():
        frame[key] = _coded(table, key, _time(design) if dimension == TIME else axes[key])
        codes = raw(frame[key]).astype(int)
        positions[dimension] = when[codes] if dimension == TIME else codes
    return frame | {name: like(column, array[tuple(positions)])}


def _by_group(design: Design, name: str, table: pd.DataFrame) -> Column | None:
    """An occasion covariate that differs by group, if the table gives the time and the group."""
    study = design.study
    if study.column_named.get(name) not in study.by_group:
        return None
    keys = {formula_name(key): from_pandas(study.covariates[key]) for key in study.by_group_keys}
    if not all(key in table for key in ("time", *keys)):
        return None
    by_record = design.cells.record_frame([name], design.cells.everyone)[name]
    when = _positions_in_time(design, raw(by_record))
    if when is None:
        return None
    records = pd.DataFrame({key: raw(column) for key, column in keys.items()}).drop_duplicates()
    asked = pd.DataFrame({key: raw(_coded(table, key, column)) for key, column in keys.items()})
    example = asked.merge(records.reset_index(names=""), how="left")[""]
    if example.isna().any():
        raise MarkpyError(f"newdata has a group with no animals, so give {name} there yourself.")
    rows = np.broadcast_to(raw(by_record), (study.n_records, *raw(by_record).shape[1:]))
    times = when[raw(_coded(table, "time", _time(design)))]
    return like(by_record, rows[example.to_numpy(int), times].ravel())


def _lacking(design: Design, name: str, table: pd.DataFrame, required: list[str]) -> MarkpyError:
    near = suggestion(name, map(str, table.columns)).replace("Did you mean", "Is it")
    made = [each for each, node in design.named.items() if name in design.names_in([node])]
    instead = f" Or give {listing(made)}, made from it." if made else ""
    return MarkpyError(
        f"To predict {design.parameter.name}, newdata needs a column '{name}'.{near}{instead} "
        f"The model uses {listing(dict.fromkeys(required))}."
    )


def _require_consistent(
    design: Design, name: str, asked: Column, frame: Frame, table: pd.DataFrame
) -> None:
    node = design.named[name]
    defined = labels.evaluated(design, node, frame)
    if isinstance(defined, Factor) and isinstance(asked, Factor):
        defined = defined.recoded(asked.levels)
    differs = ~np.isclose(raw(asked), raw(defined), rtol=1e-6, atol=1e-12)
    if differs.any():
        raise MarkpyError(
            f"In row {table.index[int(differs.argmax())]} of newdata, {name} does not follow from "
            f"{listing(design.names_in([node]))}, which it is made from. Leave {name} out."
        )


def to_table(frame: Frame, size: int, categorical: bool = False) -> pd.DataFrame:
    """For users. Unless `categorical`, levels are the plain numbers or text that they are."""

    def shown(column: Column) -> Any:
        if not isinstance(column, Factor):
            return column
        if column.is_logical:
            return column.codes == 1
        if categorical:
            return to_pandas(column)
        return np.array([*column.levels, np.nan], object)[column.codes]

    columns = {name: shown(column) for name, column in frame.items()}
    return pd.DataFrame(columns, index=pd.RangeIndex(size)).infer_objects()


def with_axes(design: Grid, tables: Frame) -> Flat:
    """Shares are always listed by the states they lead from and to."""
    parameter = design.parameter
    always = {}
    for dimension, axis in enumerate(parameter.axes, TIME + 1):
        if axis.always:
            always[axis.name] = parameter.laid_along(dimension, axis.variables[axis.name])
    return {name: column for name, column in {**always, **tables}.items() if name != INDIVIDUAL}


def _time(design: Grid) -> Column:
    nobody = np.zeros(0, int)
    return built_in("time", design.study, design.parameter).read(nobody, nobody)


def _positions_in_time(design: Grid, array: np.ndarray) -> np.ndarray | None:
    """Where each level of `time` stands; None if, in a robust design, it leaves `array` open."""
    codes, exists = raw(_time(design)).ravel(), design.cells.exists_by_time
    real = np.flatnonzero(np.moveaxis(exists, TIME, 0).reshape(len(codes), -1).any(axis=1))
    positions = np.zeros(codes.max() + 1, int)
    positions[codes], positions[codes[real]] = np.arange(len(codes)), real
    settled = np.array_equal(array[:, real], array[:, positions[codes[real]]], equal_nan=True)
    return positions if settled else None


def taken(frame: Frame, rows: np.ndarray) -> Flat:
    return {name: like(column, raw(column)[rows]) for name, column in frame.items()}


def _is_made_a_factor(design: Grid, name: str, named: Container[str]) -> bool:
    calls = (node for atom in design.expressions for node in atom.walk(named))
    return any(name in design.names_in([node]) for node in calls if node.is_call(*FACTOR_MAKERS))


def as_table(newdata: NewData) -> pd.DataFrame:
    try:
        if isinstance(newdata, Mapping) and all(np.ndim(v) == 0 for v in newdata.values()):
            newdata = [newdata]
        table = pd.DataFrame(newdata)
    except (TypeError, ValueError) as error:
        raise MarkpyError(
            f"newdata must be a DataFrame, or a dict of equally long columns ({error})."
        ) from None
    if not table.columns.is_unique:
        raise MarkpyError("newdata has two columns of the same name. Rename or remove one.")
    return table


def _coded(table: pd.DataFrame, name: str, fitted: Column) -> Column:
    """A column of newdata, as numbers or under the levels that were fitted."""
    entries = table[name]
    if isinstance(fitted, Factor):
        codes, levels = pd.factorize(entries.astype(object))
        if fitted.is_logical:
            levels = [bool(level) if level in (0, 1) else level for level in levels]
        column: Column = Factor(codes, tuple(levels)).recoded(fitted.levels)
        wanted = f"one of the fitted levels: {listing(map(label, fitted.levels), most=30)}"
    else:
        numbers = pd.to_numeric(entries.astype(object), errors="coerce")
        column = numbers.to_numpy(float, na_value=np.nan)
        wanted = "a finite number"
    if is_missing(column).any():
        row = int(is_missing(column).argmax())
        raise MarkpyError(
            f"In row {table.index[row]} of newdata, {name} is {label(entries.iloc[row])}. "
            f"It must be {wanted}."
        )
    return column
