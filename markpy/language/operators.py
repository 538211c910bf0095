"""R's arithmetic, comparisons and logic. A missing value stays missing."""

from collections.abc import Callable
from functools import reduce

import numpy as np

from markpy.errors import listing, suggestion
from markpy.language.levels import label
from markpy.language.values import (
    MISSING,
    ExpressionError,
    Factor,
    Value,
    is_missing,
    logical,
    numeric,
    raw,
)

MAX_SEQUENCE = 10_000

_ARITHMETIC: dict[str, np.ufunc] = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
_ARITHMETIC |= {"^": np.power, "%%": np.mod, "%/%": np.floor_divide}
_COMPARISONS: dict[str, np.ufunc] = {"==": np.equal, "!=": np.not_equal}
_COMPARISONS |= {"<": np.less, ">": np.greater, "<=": np.less_equal, ">=": np.greater_equal}


def unary(operator: str, value: Value) -> Value:
    number = numeric(value)
    if operator == "!":
        return logical(number == 0, np.isnan(number))
    return np.asarray(-number if operator == "-" else number)


def binary(operator: str, left: Value, right: Value) -> Value:
    if operator in _ARITHMETIC:
        return np.asarray(_ARITHMETIC[operator](numeric(left), numeric(right)))
    if operator in _COMPARISONS:
        return _compare(operator, left, right)
    return _OTHERS[operator](left, right)


def literal(constant: float | str) -> Value:
    if isinstance(constant, str):
        return Factor(np.array(0), (constant,))
    return np.array(constant)


def constants(value: Value) -> tuple[float | str, ...]:
    """A value that does not depend on the data, as a list."""
    if isinstance(value, tuple):
        return value
    if isinstance(value, Factor) and value.codes.ndim == 0 and not value.is_logical:
        return (label(value.levels[int(value.codes)]),)
    if numeric(value).ndim:
        raise ExpressionError("This must be a constant, or a list of them such as c(1, 2).")
    return (float(numeric(value)),)


def sequence(start: float, stop: float, step: float | None = None) -> tuple[float, ...]:
    step = (1.0 if stop >= start else -1.0) if step is None else step
    steps = (stop - start) / step if step else -1.0
    if not 0 <= steps < MAX_SEQUENCE:
        raise ExpressionError(f"A sequence must have between 1 and {MAX_SEQUENCE:,} numbers.")
    return tuple(start + step * index for index in range(int(steps + 1e-10) + 1))


def single_number(value: Value) -> float:
    items = constants(value)
    if len(items) != 1 or isinstance(items[0], str):
        raise ExpressionError("This must be a single number.")
    return items[0]


def _compare(operator: str, left: Value, right: Value) -> Factor:
    if isinstance(left, tuple) or isinstance(right, tuple):
        raise ExpressionError("To compare with several values, write: time in [3, 4].")
    if operator in ("==", "!=") and (_is_category(left) or _is_category(right)):
        same = _same_level(left, right)
        if same is not None:
            return same if operator == "==" else logical(same.codes == 0, same.codes == MISSING)
    first, second = _comparable(left), _comparable(right)
    return logical(_COMPARISONS[operator](first, second), np.isnan(first) | np.isnan(second))


def _is_category(value: Value) -> bool:
    return isinstance(value, Factor) and not value.is_logical


def _same_level(left: Value, right: Value) -> Factor | None:
    """Equality by level, or None where the two sides must be compared as numbers."""
    for factor, other in ((left, right), (right, left)):
        is_constant = isinstance(other, Factor | np.ndarray) and raw(other).ndim == 0
        if isinstance(factor, Factor) and factor.codes.ndim and is_constant:
            (level,) = constants(other)
            code = Factor(np.array(0), (level,)).recoded(factor.levels).codes
            if code == MISSING:  # R would answer FALSE everywhere, and hide the slip
                labels = [label(known) for known in factor.levels]
                near = suggestion(level, labels) if isinstance(level, str) else ""
                raise ExpressionError(
                    f"'{label(level)}' is not a level here. The levels are {listing(labels)}.{near}"
                )
            return logical(factor.codes == code, is_missing(factor))
    if isinstance(left, Factor) and isinstance(right, Factor):
        same = left.codes == right.recoded(left.levels).codes
        return logical(same, is_missing(left) | is_missing(right))
    return None


def _comparable(value: Value) -> np.ndarray:
    """Numbers, also from a factor such as `time` whose levels are numbers."""
    if not isinstance(value, Factor):
        return numeric(value)
    numbers = value.numbers()
    if numbers is None:
        raise ExpressionError("Text has no order and equals no number. Use == or 'in' on levels.")
    return numbers


def _either(left: Value, right: Value) -> Factor:
    """As in R, one side that is true settles it, even if the other is missing."""
    first, second = numeric(left), numeric(right)
    truth = (np.abs(first) > 0) | (np.abs(second) > 0)
    return logical(truth, ~truth & (np.isnan(first) | np.isnan(second)))


def _both(left: Value, right: Value) -> Value:
    """Neither side is false."""
    return unary("!", _either(unary("!", left), unary("!", right)))


def _member(left: Value, right: Value) -> Value:
    return reduce(_either, [_compare("==", left, literal(item)) for item in constants(right)])


_OTHERS: dict[str, Callable[[Value, Value], Value]] = {
    "&": _both,
    "|": _either,
    "%in%": _member,
    ":": lambda start, stop: sequence(single_number(start), single_number(stop)),
}
