"""The variables that a formula may name: RMark's built-ins and the study's covariates."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Enum
from functools import partial

import numpy as np

from markpy.arrays import distinct_rows
from markpy.data.names import BUILT_IN, formula_name
from markpy.data.study import Study, Varying, once_per_study
from markpy.errors import listing, suggestion, warn
from markpy.formula.parameter import TIME, Parameter, Timing
from markpy.formula.terms import INDIVIDUAL
from markpy.language.evaluate import CONSTANTS
from markpy.language.levels import label
from markpy.language.nodes import Node
from markpy.language.values import (
    Column,
    Factor,
    factor_of_codes,
    factor_of_numbers,
    from_pandas,
    raw,
)


class Scope(Enum):
    CELL = "cell"  # the same for all animals: time, stratum, an occasion covariate
    CLASS = "class"  # shared by many animals: a factor, age, cohort
    ANIMAL = "animal"  # a numeric individual covariate, or any time-varying one


@dataclass(frozen=True, eq=False)
class Variable:
    scope: Scope
    # Its table for some records, taken as marked on the given occasions.
    read: Callable[[np.ndarray, np.ndarray], Column]
    # What tells records apart, a row per record. The occasion of marking is not among them.
    keys: tuple[np.ndarray, ...] = ()
    by_cohort: bool = False
    integrated: str = ""  # its column, if the model supplies the values that are missing


def resolve(
    names: Iterable[Node], study: Study, parameter: Parameter, defined: Iterable[Node] = ()
) -> dict[str, Variable]:
    """The variables, in order of first mention. Those that a formula has `defined` must be new."""
    catalogue = _catalogue(study, parameter)
    for node in defined:
        if node.value in catalogue or node.value in study.column_named:
            raise node.error(f"There is already a variable '{node.value}'. Give yours a new name.")
    variables: dict[str, Variable] = {}
    for node in names:
        name = node.value
        if name in variables or (name in CONSTANTS and name not in catalogue):
            continue
        column = study.column_named.get(name, "")
        if column in study.unusable:
            raise node.error(f"'{name}' cannot be used. {study.unusable[column]}")
        if formula_name(column) in catalogue:
            catalogue.setdefault(name, catalogue[formula_name(column)])
        if name not in catalogue and (single := _one_occasion(name, study)) is not None:
            catalogue[name] = partial(_per_record, parameter, single)
        if name not in catalogue and column in study.by_group:
            raise node.error(
                f"'{name}' differs by group and time, which {parameter.name} cannot use. Give "
                "each group's values a column of their own in by_time=, and cross it with group."
            )
        if name not in catalogue:
            raise node.error(_unknown(name, catalogue, parameter))
        variables[name] = catalogue[name]()
        if variables[name].by_cohort and not study.has_histories:
            raise node.error(
                f"An m-array or a summary does not record '{name}'. Read the histories."
            )
        if name in BUILT_IN and formula_name(name) in catalogue and study.groups != (name,):
            warn(f"'{name}' is the built-in variable. Your column is '{formula_name(name)}'.")
    return variables


def built_in(name: str, study: Study, parameter: Parameter) -> Variable:
    return _catalogue(study, parameter)[name]()


def _one_occasion(name: str, study: Study) -> Column | None:
    """`mass1`: a time-varying covariate's value on one occasion, as a fixed covariate."""
    match = re.fullmatch(r"(.*?)[._]?(\d{1,9})", name)
    if not match or match[1] not in study.varying or not 0 < int(match[2]) <= study.n_occasions:
        return None
    covariate = study.varying[match[1]]
    return _as_column(covariate.values[:, int(match[2]) - 1], covariate)


def _as_column(values: np.ndarray, covariate: Varying) -> Column:
    return values if covariate.levels is None else factor_of_codes(values, covariate.levels)


def _unknown(name: str, catalogue: Iterable[str], parameter: Parameter) -> str:
    known = f"{parameter.name} can use {listing(catalogue, most=40)}."
    if name == INDIVIDUAL:
        return f"{name} is for a parameter that describes single animals, in discrete time."
    if name in BUILT_IN and formula_name(name) in catalogue:
        return f"'{name}' is reserved. Your column is '{formula_name(name)}'. {known}"
    if name in BUILT_IN:
        return f"The built-in '{name}' does not apply to {parameter.name} in this model. {known}"
    near = suggestion(name, catalogue) or " If it is a level, put it in quotes."
    return f"There is no variable '{name}'.{near} {known}"


def _catalogue(study: Study, parameter: Parameter) -> dict[str, Callable[[], Variable]]:
    """A maker for each variable, so that only those in use are worked out."""
    occasions = parameter.timing.occasions(study.n_occasions)

    def cell(dimension: int, column: Column) -> Variable:
        return _table(parameter.laid_along(dimension, column))

    def by_time(name: str) -> Variable:
        return _table(parameter.laid_along(TIME, from_pandas(study.by_time[name]), occasions))

    makers: dict[str, Callable[[], Variable]] = {}
    for name in study.covariates:
        makers[formula_name(name)] = partial(_covariate, study, parameter, name)
    for name in study.varying:
        makers[formula_name(name)] = partial(_varying, study, parameter, name)
    for name in study.by_time:
        makers[formula_name(name)] = partial(by_time, name)
    for name in study.by_group:
        makers[formula_name(name)] = partial(_by_group, study, parameter, name)
    makers |= {
        "time": lambda: cell(TIME, _clock(study, parameter)[0]),
        "Time": lambda: cell(TIME, _clock(study, parameter)[1]),
        "occasion": lambda: cell(TIME, occasions + 1.0),
        "group": lambda: _per_record(parameter, group_factor(study)),
    }
    if parameter.timing.follows_marking:  # otherwise nobody knows when an animal arrived
        makers |= {
            "age": lambda: _age(study, parameter, factor_of_numbers),
            "Age": lambda: _age(study, parameter, _rounded),
            "cohort": lambda: _cohort(parameter, sessions(study, np.arange(study.n_occasions))),
            "Cohort": lambda: _cohort(parameter, _rounded(study.elapsed)),
        }
    if not study.intervals.all():
        makers["session"] = lambda: cell(TIME, sessions(study, occasions))
    if parameter.timing is Timing.ONCE:
        timed = {"time", "Time", "occasion", "session"}
        timed |= set(map(formula_name, [*study.by_time, *study.by_group, *study.varying]))
        makers = {name: make for name, make in makers.items() if name not in timed}
    for dimension, axis in enumerate(parameter.axes, TIME + 1):
        for name, column in axis.variables.items():
            makers[name] = partial(cell, dimension, column)
    for name, column in parameter.joint_variables.items():
        makers[name] = partial(_table, column)
    return makers


@once_per_study
def group_factor(study: Study) -> Factor:
    """RMark's `group`: the grouping columns' levels run together, the first varying fastest."""
    parts = [from_pandas(study.covariates[name]) for name in study.groups]
    factors = [part for part in parts if isinstance(part, Factor)]
    examples, codes = distinct_rows([part.codes for part in reversed(factors)], study.n_records)
    levels = [[part.levels[part.codes[at]] for part in factors] for at in examples]
    if len(factors) <= 1:
        return Factor(codes, tuple(level[0] if level else 1 for level in levels))
    labels = tuple("".join(map(label, level)) for level in levels)
    if len(set(labels)) < len(labels):  # 1 and 11 against 11 and 1
        labels = tuple(", ".join(map(label, level)) for level in levels)
    return Factor(codes, labels)


def _rounded(times: np.ndarray) -> np.ndarray:
    """Sums of intervals without their rounding errors, so that equal times are equal."""
    return np.asarray(factor_of_numbers(times).numbers(), float)


def sessions(study: Study, occasions: np.ndarray) -> Factor:
    """Labelled by their times. Outside a robust design, each occasion is a session."""
    used, codes = np.unique(study.session_of[occasions], return_inverse=True)
    return Factor(codes, tuple(study.times[at] for at in study.session_starts[used]))


def _clock(study: Study, parameter: Parameter) -> tuple[Factor, np.ndarray]:
    """`time` and `Time`. What happens within a session is timed from that session's start."""
    occasions = parameter.timing.occasions(study.n_occasions)
    factor, clock = sessions(study, occasions), study.elapsed[occasions]
    if parameter.timing in (Timing.OCCASION, Timing.RECAPTURE) and not study.intervals.all():
        clock = occasions - study.session_starts[study.session_of[occasions]]
        factor = factor_of_numbers(clock + 1.0)
    # Time is 0 at the first occasion that has a cell. Adding 0.0 below clears a negative zero.
    idle = np.zeros((1, 1), bool) if parameter.idle is None else parameter.idle
    first = idle.reshape(idle.shape[TIME], -1).all(axis=1).argmin()
    return factor, _rounded(clock - clock[first] + 0.0)


def _table(column: Column) -> Variable:
    return Variable(Scope.CELL, lambda records, marked: column)


def _per_record(parameter: Parameter, column: Column) -> Variable:
    scope = Scope.CLASS if isinstance(column, Factor) else Scope.ANIMAL
    return Variable(scope, lambda at, _: parameter.laid_along(0, column, at), (raw(column),))


def _covariate(study: Study, parameter: Parameter, name: str) -> Variable:
    variable = _per_record(parameter, from_pandas(study.covariates[name]))
    if name in study.with_blanks:
        return Variable(Scope.ANIMAL, variable.read, integrated=name)
    return variable


def _by_group(study: Study, parameter: Parameter, name: str) -> Variable:
    covariate, rows = study.by_group[name], study.rows_by_group
    values = covariate.values[:, parameter.timing.occasions(study.n_occasions)]

    def read(records: np.ndarray, marked: np.ndarray) -> Column:
        table = values[rows[records]].reshape(len(records), -1, *[1] * len(parameter.axes))
        return _as_column(table, covariate)

    return Variable(Scope.CLASS, read, keys=(rows,))


def _varying(study: Study, parameter: Parameter, name: str) -> Variable:
    covariate = study.varying[name]
    occasions = parameter.timing.occasions(study.n_occasions)
    values = covariate.values[:, occasions[0] : occasions[-1] + 1]

    def read(records: np.ndarray, marked: np.ndarray) -> Column:
        table = values[records].reshape(len(records), -1, *[1] * len(parameter.axes))
        return _as_column(table, covariate)

    if name in study.drifting:
        return Variable(Scope.ANIMAL, read, integrated=name)
    _warn_if_zero_means_unmeasured(study, name)
    return Variable(Scope.ANIMAL, read, keys=tuple(values.T))


def _warn_if_zero_means_unmeasured(study: Study, name: str) -> None:
    covariate = study.varying[name]
    missed = covariate.values[~study.seen & (np.arange(study.n_occasions) > study.first[:, None])]
    on_capture = covariate.values[study.seen]
    if len(missed) and not missed.any() and len(np.unique(on_capture[on_capture > 0])) > 5:
        warn(
            f"{name} is 0 whenever an animal was missed, and 0 is taken as its real value. If it "
            "was not measured then, leave those cells blank, and a drift model will fit."
        )


def _cohort(parameter: Parameter, column: Column) -> Variable:
    """`column` has a value per occasion of marking."""
    return Variable(Scope.CLASS, lambda _, at: parameter.laid_along(0, column, at), by_cohort=True)


def _age(study: Study, parameter: Parameter, form: Callable[[np.ndarray], Column]) -> Variable:
    now = parameter.along(TIME, study.elapsed[parameter.timing.occasions(study.n_occasions)])

    def read(records: np.ndarray, marked: np.ndarray) -> Column:
        since_marking = now - parameter.along(0, study.elapsed[marked])
        # Subtracting two late times leaves an error larger than their difference's own.
        digits = 12 - int(np.ceil(np.log10(max(study.elapsed[-1], 1e-200))))
        age = parameter.along(0, study.initial_age[records]) + since_marking.round(digits)
        return form(np.where(since_marking >= 0, age, np.nan))

    return Variable(Scope.CLASS, read, keys=(study.initial_age,), by_cohort=True)
