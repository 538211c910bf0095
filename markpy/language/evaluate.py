"""Evaluates a syntax tree. Only the variables given and the functions listed can be reached."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any, TypeVar

import numpy as np

from markpy.errors import listing, suggestion
from markpy.language import operators
from markpy.language.functions import FUNCTIONS
from markpy.language.nodes import Node
from markpy.language.sample import Sample
from markpy.language.values import ExpressionError, Frame, Value, logical

T = TypeVar("T")
CONSTANTS: dict[str, Value] = {
    **dict.fromkeys(["TRUE", "True"], logical(np.array(True))),
    **dict.fromkeys(["FALSE", "False"], logical(np.array(False))),
    "Inf": np.array(np.inf),
    "pi": np.array(np.pi),
}
_signature = cache(inspect.signature)


@dataclass
class Evaluator:
    frame: Frame
    # What calls such as scale() found in the fitted data. It is filled on first use.
    learned: dict[Node, Any] = field(default_factory=dict)
    # How often each entry of an array of this shape occurs in the fitted data.
    weights: Callable[[tuple[int, ...]], np.ndarray] = np.ones

    def __call__(self, node: Node) -> Value:
        if node.kind in ("number", "text"):
            return operators.literal(node.value)
        if node.kind == "name":
            return self.frame[node.value] if node.value in self.frame else CONSTANTS[node.value]
        if node.kind == "named":
            return self.frame[node.value] if node.value in self.frame else self(node.args[0])
        check_allowed(node)
        args = [self(arg) for arg in node.args]
        try:
            with np.errstate(all="ignore"):  # the caller looks for results that are not finite
                if node.kind == "parentheses":
                    return args[0]
                if node.kind == "call":
                    return self._call(node, args)
                apply = operators.unary if len(args) == 1 else operators.binary
                return apply(node.value, *args)
        except ExpressionError as error:
            raise node.error(f"Cannot work out {node}. {error}") from None

    def _call(self, node: Node, args: list[Value]) -> Value:
        function = FUNCTIONS[node.value]
        pairs = list(zip(node.keywords, args, strict=True))
        named = {key.replace(".", "_"): arg for key, arg in pairs if key}
        unnamed = [_CallMemory(self, node), *(arg for key, arg in pairs if not key)]
        try:
            if len(named) < sum(key is not None for key in node.keywords):
                raise TypeError("an argument is given twice")
            _signature(function).bind(*unnamed, **named)
        except TypeError as error:
            takes = [name.replace("_", ".") for name in _signature(function).parameters][1:]
            raise ExpressionError(f"{node.value} takes {listing(takes)}: {error}.") from None
        return function(*unnamed, **named)


@dataclass
class _CallMemory:
    """Each function's first argument. It keeps what that one call has learned."""

    evaluator: Evaluator
    node: Node

    def learn(self, x: np.ndarray, summarise: Callable[[Sample], T]) -> T:
        learned = self.evaluator.learned
        if self.node not in learned:
            weights = np.broadcast_to(self.evaluator.weights(x.shape), x.shape)
            used = np.isfinite(x) & (weights > 0)
            if not used.any():
                raise ExpressionError("It has no values to work on.")
            learned[self.node] = summarise(Sample(x[used], weights[used].astype(float)))
        return learned[self.node]


def check_allowed(node: Node) -> None:
    if node.kind == "index":
        raise node.error(
            "Square brackets pick cells only on the left of =, as in p[time == 3] = 0."
        )
    if node.kind == "call" and node.value not in FUNCTIONS:
        near = suggestion(node.value.rpartition(".")[2], FUNCTIONS)
        raise node.error(
            f"A formula cannot call '{node.value}'.{near} "
            f"The functions are {listing(sorted(FUNCTIONS, key=str.lower), most=99)}."
        )


def constant(node: Node) -> float:
    """The value of an expression that has no variables."""
    try:
        number = operators.single_number(Evaluator({})(node))
    except ExpressionError as error:
        raise node.error(str(error)) from None
    if not np.isfinite(number):
        raise node.error(f"{node} is not a finite number.")
    return number
