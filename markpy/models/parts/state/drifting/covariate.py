"""Which covariate drifts, on what scale, and what its measurements say."""

import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from markpy.data.names import formula_name
from markpy.data.readers.options import as_list
from markpy.data.study import Study
from markpy.errors import MarkpyError, listing, suggestion, warn
from markpy.formula.parameter import Parameter, Timing
from markpy.formula.statements import Formula, Statement
from markpy.language.levels import label
from markpy.language.nodes import Node, quoted

OF_EACH = ("drift", "variance", "df", "error", "initial", "initial_variance")
OF_BOTH = ("correlation", "initial_correlation")
PARAMETERS = OF_EACH + OF_BOTH
OPTIONS = ("covariate", "rounding", "limit", "steps")
MOST_COVARIATES = 2


def mentioned(study: Study, statements: Iterable[Statement]) -> list[str]:
    """The columns that these statements treat as drifting, or could use only if they did."""
    drifting = []
    for statement in statements:
        if statement.target.name in PARAMETERS:
            drifting += [column_of(study, subject) for subject in statement.target.subjects]
        columns = (study.column_named.get(node.value, "") for node in statement.variables())
        drifting += [column for column in columns if study.is_known_only_on_capture(column)]
    return list(dict.fromkeys(drifting))


def is_asked_for(study: Study, statements: Iterable[Statement], options: Mapping[str, Any]) -> bool:
    named = {statement.target.name for statement in statements} & set(PARAMETERS)
    has_option = any(options.get(name) is not None for name in OPTIONS)
    return bool(mentioned(study, statements) or named or has_option)


def with_drifting(study: Study, statements: Iterable[Statement], covariate: object) -> Study:
    """The study, with the covariates that the formula or the user says drift."""
    named = [_column(study, str(name)) for name in as_list("covariate", covariate)]
    columns = list(dict.fromkeys(named + mentioned(study, statements)))
    if len(columns) > MOST_COVARIATES:
        raise MarkpyError(
            f"{listing(columns)} are all known only on capture, and a model can have two drifting "
            "covariates, since a third would multiply the work by about a thousand. Choose two, "
            "or use the others' values at first capture as columns of their own."
        )
    if not columns:
        columns = list(filter(study.is_known_only_on_capture, study.varying))
        if len(columns) != 1:
            raise MarkpyError(
                "Say which covariate drifts, as in 'drift(mass) ~ time'. It must be a number that "
                f"is measured on capture and changes; these data have {listing(columns) or 'none'}."
            )
    for column in columns:
        _require_measurements(study, column)
    study = replace(study, drifting=tuple(columns))
    if not study.is_measured.any():
        raise MarkpyError(f"{' and '.join(columns)} were never measured together. Choose one.")
    return study


def column_of(study: Study, subject: Node) -> str:
    """Of `mass` or `log(mass)`."""
    return _column(study, _subject(subject)[0])


@dataclass(frozen=True, eq=False)
class Covariate:
    """`z` is the covariate on the scale on which it walks."""

    column: str
    is_log: bool
    rounding: float
    limits: tuple[float, float]
    values: np.ndarray  # (records, occasions) as measured
    is_one_of_two: bool

    @classmethod
    def of(
        cls, study: Study, column: str, formula: Formula, rounding: Any, limit: Any
    ) -> "Covariate":
        values, is_log = study.varying[column].values, _is_log(study, column, formula)
        if rounding is not None and not (_is_number(rounding) and 0 < rounding < np.inf):
            raise MarkpyError(f"rounding must be the scale's step, such as 1, not {rounding!r}.")
        covariate = cls(
            column=column,
            is_log=is_log,
            rounding=float(rounding or 0),
            limits=_limits(limit),
            values=values,
            is_one_of_two=len(study.drifting) > 1,
        )
        beyond = (values < covariate.limits[0]) | (values > covariate.limits[1])
        _refuse(study, column, beyond, f"which is beyond limit={limit!r}. Correct one of them.")
        if covariate.is_log:
            _refuse(study, column, values <= 0, "which has no logarithm. Leave a gap blank.")
        if rounding and (np.abs((values / rounding + 0.5) % 1 - 0.5) > 1e-6).any():
            warn(f"Some values of {column} are not multiples of rounding={rounding:g}.")
        return covariate

    @property
    def name(self) -> str:
        return formula_name(self.column)

    @property
    def subject(self) -> str:
        return f"log({quoted(self.name)})" if self.is_log else quoted(self.name)

    @property
    def is_coarse(self) -> bool:
        return bool(self.rounding or np.isfinite(self.limits).any())

    @cached_property
    def measured(self) -> np.ndarray:
        return np.isfinite(self.values)

    @cached_property
    def z(self) -> np.ndarray:
        return self.to_z(self.values)

    def to_z(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(values.clip(min=0)) if self.is_log else values

    def from_z(self, z: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.exp(z) if self.is_log else z

    def interval(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest z that the scale would show as each value."""
        low = np.where(values <= self.limits[0], -np.inf, values - self.rounding / 2)
        high = np.where(values >= self.limits[1], np.inf, values + self.rounding / 2)
        return self.to_z(low), self.to_z(high)

    def log_jacobian(self, values: np.ndarray) -> np.ndarray:
        """What turns a density of z into one of the measurement, so that scales can be compared."""
        low, high = self.interval(values)
        return np.where(self.is_log & (low == high), -low, 0.0)

    def shown(self, z: np.ndarray) -> np.ndarray:
        """As the scale would show it."""
        values = self.from_z(z)
        if self.rounding:
            values = (values / self.rounding).round() * self.rounding
            values = values.clip(min=self.rounding) if self.is_log else values
        return values.clip(*self.limits)

    def named(self, kind: str) -> str:
        """The name of its own `drift`, say."""
        return f"{kind}({self.name})" if self.is_one_of_two else kind

    def parameter(self, kind: str, timing: Timing, **options: Any) -> Parameter:
        """One that describes this covariate, as drift(mass) does."""
        return Parameter(
            self.named(kind), timing, is_probability=False, subject=self.subject, **options
        )

    def rough_walk(self, study: Study) -> tuple[float, float]:
        """The mean and the variance of the measured steps, per unit time."""
        record, start, end, change = self.increments(study)
        time, weights = study.elapsed[end] - study.elapsed[start], study.freq[record]
        rate = weights @ change / (weights @ time) if len(record) else 0.0
        squares = weights @ ((change - rate * time) ** 2 / time)
        # Steps that are all alike are refused later, with better advice. Their size serves.
        if not squares > 1e-18 * (weights @ (change**2 / time)):
            squares = weights @ (change**2 / time)
        if not squares > 0:
            raise MarkpyError(
                f"No animal's {self.column} changes between sessions, so it cannot drift."
            )
        return float(rate), float(squares / weights.sum())

    def increments(self, study: Study) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """For successive measurements at different times: record, occasions and change in z."""
        record, occasion = np.nonzero(self.measured)
        pairs = np.flatnonzero((np.diff(record) == 0) & (np.diff(study.elapsed[occasion]) > 0))
        change = np.diff(self.z[record, occasion])[pairs]
        return record[pairs], occasion[pairs], occasion[pairs + 1], change


def _subject(node: Node) -> tuple[str, bool]:
    inner = node.args[0] if node.is_call("log") and len(node.args) == 1 else node
    if inner.kind != "name":
        raise node.error("A covariate drifts on its own scale or the log scale: mass or log(mass).")
    return inner.value, inner is not node


def _column(study: Study, name: str) -> str:
    if name not in study.column_named:
        raise MarkpyError(
            f"There is no covariate '{name}'.{suggestion(name, study.column_named)} Those that "
            f"change between captures are: {listing(study.varying) or 'none'}."
        )
    return study.column_named[name]


def _is_log(study: Study, column: str, statements: Iterable[Statement]) -> bool:
    """One log is enough, unless `drift` itself says otherwise."""
    subjects = [
        (s.target.name, subject, _subject(subject)[1])
        for s in statements
        for subject in s.target.subjects
        if s.target.name in PARAMETERS and column_of(study, subject) == column
    ]
    is_log = any(logged for _, _, logged in subjects)
    for name, subject, logged in subjects:
        if name == "drift" and is_log and not logged:
            raise subject.error("Another statement has this on the log scale. Use one scale.")
    return is_log


def _require_measurements(study: Study, column: str) -> None:
    if column in study.unusable:
        raise MarkpyError(f"'{column}' cannot be used. {study.unusable[column]}")
    if column in (*study.by_time, *study.by_group):
        raise MarkpyError(f"{column} is the same for all animals on an occasion. It cannot drift.")
    covariate = study.varying.get(column)
    if covariate is not None and covariate.levels is not None:
        raise MarkpyError(f"{column} is a factor, so it cannot drift. Read it with state=.")
    values = np.zeros((1, 1)) if covariate is None else covariate.values
    if covariate is not None:
        problem = "when it was not caught. A drifting covariate must be blank there."
        _refuse(study, column, np.isfinite(values) & ~study.seen, problem)
    if not (np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)).any():
        raise MarkpyError(
            f"{column} never changes: no animal has had it measured twice with different results. "
            "Its drift cannot be estimated. With one value per animal in a plain column, it is an "
            "individual covariate of CJS."
        )


def _refuse(study: Study, column: str, faults: np.ndarray, problem: str) -> None:
    if faults.any():
        record, occasion = np.argwhere(faults)[0]
        raise MarkpyError(
            f"{column} is {label(study.varying[column].values[record, occasion])} for "
            f"{study.origin.describe(record)} at time {label(study.times[occasion])}, {problem}"
        )


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _limits(limit: Any) -> tuple[float, float]:
    pair = tuple(limit) if isinstance(limit, list | tuple) else (None, limit)
    if len(pair) == 2 and all(end is None or _is_number(end) for end in pair):
        low = -np.inf if pair[0] is None else float(pair[0])
        high = np.inf if pair[1] is None else float(pair[1])
        if low < high:
            return low, high
    raise MarkpyError(
        f"limit must be the scale's highest reading, or a pair (lowest, highest), not {limit!r}."
    )
