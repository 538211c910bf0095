"""The functions that a formula may call, with R's names, arguments and results."""

from collections.abc import Callable
from functools import reduce
from typing import Any, Protocol, TypeVar

import numpy as np

from markpy.errors import listing
from markpy.language import splines
from markpy.language.levels import label, sort_levels
from markpy.language.operators import constants, sequence, single_number
from markpy.language.sample import Sample
from markpy.language.values import (
    MISSING,
    ColumnSet,
    ExpressionError,
    Factor,
    Value,
    factor_of_numbers,
    is_missing,
    logical,
    numeric,
)

MAX_BASIS = 100
T = TypeVar("T")


class Memory(Protocol):
    """What one call learns from the fitted data, so that predictions reuse it."""

    def learn(self, x: np.ndarray, summarise: Callable[[Sample], T]) -> T: ...


def _elementwise(function: Callable[[np.ndarray], Any]) -> Callable[..., Value]:
    return lambda _, x: np.asarray(function(numeric(x)))


def _parallel(function: np.ufunc) -> Callable[..., Value]:
    return lambda _, x, *others: np.asarray(reduce(function, map(numeric, (x, *others))))


def _summary(summarise: Callable[[Sample], float]) -> Callable[..., Value]:
    return lambda memory, x: np.array(memory.learn(numeric(x), summarise))


def _whole(value: Value, what: str, least: int = 1, most: int = MAX_BASIS) -> int:
    number = single_number(value)
    if not (least <= number <= most and number.is_integer()):
        raise ExpressionError(f"{what} must be a whole number from {least} to {most}.")
    return int(number)


def _flag(value: Value | None, default: bool = False) -> bool:
    return default if value is None else bool(single_number(value))


def _numbers(value: Value) -> np.ndarray:
    items = constants(value)
    if any(isinstance(item, str) or np.isnan(item) for item in items):
        raise ExpressionError("This must be a list of numbers, such as c(10, 20).")
    return np.sort(np.array(items, float))


def _list(_: Memory, first: Value, *others: Value) -> Value:
    return tuple(item for value in (first, *others) for item in constants(value))


def _seq(_: Memory, start: Value, to: Value, by: Value | None = None) -> Value:
    step = None if by is None else single_number(by)
    return sequence(single_number(start), single_number(to), step)


def _log(_: Memory, x: Value, base: Value | None = None) -> Value:
    return np.asarray(np.log(numeric(x)) / (1 if base is None else np.log(numeric(base))))


def _round(_: Memory, x: Value, digits: Value | None = None) -> Value:
    places = 0 if digits is None else _whole(digits, "digits", -15, 15)
    return np.asarray(np.round(numeric(x), places))


def _as_factor(x: Value) -> Factor:
    return x if isinstance(x, Factor) else factor_of_numbers(numeric(x))


def _relabelled(factor: Factor, labels: Value | None) -> Factor:
    if labels is None:
        return factor
    names = constants(labels)
    if len(set(names)) != len(names) or len(names) != len(factor.levels):
        raise ExpressionError(f"Give {len(factor.levels)} different labels, one per level.")
    return Factor(factor.codes, names)


def _factor(
    memory: Memory, x: Value, levels: Value | None = None, labels: Value | None = None
) -> Value:
    factor = _as_factor(x)
    if levels is not None:
        return _relabelled(factor.recoded(list(dict.fromkeys(constants(levels)))), labels)

    def seen(sample: Sample) -> list[Any]:
        return [factor.levels[int(code)] for code in np.unique(sample.values)]

    fitted = memory.learn(np.where(factor.codes == MISSING, np.nan, factor.codes), seen)
    return _relabelled(factor.recoded(fitted), labels)


def _relevel(_: Memory, x: Value, ref: Value) -> Value:
    if not isinstance(x, Factor):
        raise ExpressionError("relevel needs a factor. Wrap a number in factor().")
    labels = [label(level) for level in x.levels]
    if isinstance(ref, np.ndarray):  # R takes a number as a position
        position = _whole(ref, "A level's position (quote the level itself)", 1, len(labels)) - 1
    elif (name := label(constants(ref)[0])) in labels:
        position = labels.index(name)
    else:
        raise ExpressionError(f"'{name}' is not a level. The levels are {listing(labels)}.")
    return x.recoded([x.levels[position], *x.levels[:position], *x.levels[position + 1 :]])


def _as_numeric(_: Memory, x: Value) -> np.ndarray:
    if isinstance(x, Factor) and not x.is_logical:
        return x.lookup(np.arange(1.0, len(x.levels) + 1), np.nan)
    return numeric(x)


def _is_na(_: Memory, x: Value) -> Value:
    return logical(is_missing(x if isinstance(x, Factor) else numeric(x)))


def _ifelse(_: Memory, test: Value, yes: Value, no: Value) -> Value:
    truth = numeric(test)
    if isinstance(yes, Factor) and isinstance(no, Factor):
        levels = tuple(sort_levels(map(label, yes.levels + no.levels)))
        codes = np.where(truth != 0, yes.recoded(levels).codes, no.recoded(levels).codes)
        return Factor(np.where(np.isnan(truth), MISSING, codes), levels)
    return np.where(np.isnan(truth), np.nan, np.where(truth != 0, numeric(yes), numeric(no)))


def _cut(
    memory: Memory,
    x: Value,
    breaks: Value,
    labels: Value | None = None,
    include_lowest: Value | None = None,
    right: Value | None = None,
) -> Value:
    values, edges = numeric(x), _numbers(breaks)
    if len(edges) == 1:  # so many equal classes, whose ends R moves out by a thousandth
        count = _whole(breaks, "The number of classes", 2)
        low, high = memory.learn(values, lambda sample: (sample.min(), sample.max()))
        edges = np.linspace(low, high, count + 1)
        edges[[0, -1]] += np.array([-1, 1]) * (high - low) / 1000
    if not (edges[1:] > edges[:-1]).all():
        raise ExpressionError("The breaks of cut must all differ.")
    closed_right, closed_end = _flag(right, default=True), _flag(include_lowest)
    codes = np.searchsorted(edges, values, "left" if closed_right else "right") - 1
    if closed_end:
        codes = np.where(values == edges[-1], len(edges) - 2, codes)
        codes = np.where(values == edges[0], 0, codes)
    codes = np.where(codes > len(edges) - 2, MISSING, codes)
    classes = Factor(codes, interval_labels(edges, closed_right, closed_end))
    if isinstance(labels, Factor) and labels.is_logical and not _flag(labels):  # labels = FALSE
        return _as_numeric(memory, classes)
    return _relabelled(classes, labels)


def interval_labels(edges: np.ndarray, closed_right: bool, closed_end: bool) -> tuple[str, ...]:
    """R's labels for the classes between the edges, such as (10,20]."""
    for digits in range(3, 18):
        texts = [f"{edge + 0.0:.{digits}g}".replace("inf", "Inf") for edge in edges]
        if len(set(texts)) == len(texts):
            break
    if (texts[0], texts[-1]) == ("-Inf", "Inf"):
        texts[-1] = " Inf"  # R pads it to the width of -Inf
    labels, last = [], len(edges) - 2
    for at in range(last + 1):
        opening = "[" if not closed_right or (closed_end and at == 0) else "("
        closing = "]" if closed_right or (closed_end and at == last) else ")"
        labels.append(f"{opening}{texts[at]},{texts[at + 1]}{closing}")
    return tuple(labels)


def _scale(
    memory: Memory, x: Value, center: Value | None = None, scale: Value | None = None
) -> Value:
    def moments(sample: Sample) -> tuple[float, float]:
        """As in R, each of center and scale is a number, or says whether to work one out."""
        if isinstance(center, np.ndarray):
            middle = single_number(center)
        else:
            middle = sample.mean() if _flag(center, default=True) else 0.0
        if isinstance(scale, np.ndarray):
            return middle, single_number(scale)
        return middle, sample.spread(middle) if _flag(scale, default=True) else 1.0

    middle, spread = memory.learn(numeric(x), moments)
    return np.asarray((numeric(x) - middle) / spread)


def _poly(
    memory: Memory, x: Value, degree: Value | None = None, *, raw: Value | None = None
) -> Value:
    values, order = numeric(x), 1 if degree is None else _whole(degree, "The degree", 1, 20)
    if _flag(raw):
        return ColumnSet(values[..., None] ** np.arange(1, order + 1))
    recurrence = memory.learn(values, lambda sample: splines.polynomial_recurrence(sample, order))
    return ColumnSet(splines.orthogonal_polynomials(values, *recurrence))


def _knots(
    memory: Memory,
    x: np.ndarray,
    df: Value | None,
    knots: Value | None,
    boundary: Value | None,
    df_without_knots: int,
) -> np.ndarray:
    """The boundary knots with the inner ones between them, at quantiles unless given."""

    def place(sample: Sample) -> np.ndarray:
        ends = np.array([sample.min(), sample.max()]) if boundary is None else _numbers(boundary)
        if len(ends) != 2 or not sample.within(*ends).size:
            raise ExpressionError("Boundary.knots must be two numbers with data between them.")
        if knots is not None:
            return np.r_[ends[0], _numbers(knots), ends[1]]
        count = 0 if df is None else _whole(df, "df", df_without_knots) - df_without_knots
        inner = sample.within(*ends).quantiles(np.linspace(0, 1, count + 2)[1:-1])
        return np.r_[ends[0], inner, ends[1]]

    return memory.learn(x, place)


def _bs(
    memory: Memory,
    x: Value,
    df: Value | None = None,
    knots: Value | None = None,
    degree: Value | None = None,
    intercept: Value | None = None,
    Boundary_knots: Value | None = None,
) -> Value:
    order = 3 if degree is None else _whole(degree, "The degree", 1, 10)
    placed = _knots(memory, numeric(x), df, knots, Boundary_knots, order + _flag(intercept))
    return ColumnSet(splines.b_splines(numeric(x), placed, order, _flag(intercept)))


def _ns(
    memory: Memory,
    x: Value,
    df: Value | None = None,
    knots: Value | None = None,
    intercept: Value | None = None,
    Boundary_knots: Value | None = None,
) -> Value:
    placed = _knots(memory, numeric(x), df, knots, Boundary_knots, 1 + _flag(intercept))
    return ColumnSet(splines.natural_splines(numeric(x), placed, _flag(intercept)))


_AS_IN_NUMPY = ("abs", "cos", "exp", "floor", "log10", "log1p", "log2", "sign", "sin", "sqrt")
FACTOR_MAKERS = ("factor", "as.factor", "C")
FUNCTIONS: dict[str, Callable[..., Value]] = {
    "I": lambda _, x: x,
    "offset": lambda _, x: numeric(x),
    "c": _list,
    "seq": _seq,
    "log": _log,
    "round": _round,
    **{name: _elementwise(getattr(np, name)) for name in _AS_IN_NUMPY},
    "ceiling": _elementwise(np.ceil),
    "pmin": _parallel(np.minimum),
    "pmax": _parallel(np.maximum),
    **{name: _summary(getattr(Sample, name)) for name in ("mean", "median", "sd", "min", "max")},
    **dict.fromkeys(FACTOR_MAKERS, _factor),
    "relevel": _relevel,
    "as.numeric": _as_numeric,
    "as.integer": lambda memory, x: np.asarray(np.trunc(_as_numeric(memory, x))),
    "as.logical": lambda _, x: logical(numeric(x) != 0, np.isnan(numeric(x))),
    "is.na": _is_na,
    "ifelse": _ifelse,
    "cut": _cut,
    "scale": _scale,
    "poly": _poly,
    "bs": _bs,
    "ns": _ns,
}
