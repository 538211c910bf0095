"""The syntax tree of a formula, and its text as R would print it."""

import json
import re
from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from markpy.errors import MarkpyError

NAME = r"(?:[^\W\d]|\.(?!\d))[\w.]*"
_UNSPACED = {"^", "/", ":", "%%", "%/%"}


@dataclass(frozen=True)
class Node:
    # "named" is a variable that a statement defines. Its one argument is the definition.
    kind: Literal["number", "text", "name", "named", "call", "operator", "parentheses", "index"]
    value: Any  # the number, the text, or the name of the variable, function or operator
    args: tuple["Node", ...] = ()
    keywords: tuple[str | None, ...] = ()  # a call's argument names, one per argument
    source: str = field(default="", compare=False, repr=False)
    position: int = field(default=0, compare=False, repr=False)
    height: int = field(default=1, compare=False, repr=False)

    def __str__(self) -> str:
        if self.kind in ("name", "named"):
            return quoted(self.value)
        args = [str(arg) for arg in self.args]
        match self.kind:
            case "number":
                return _number_text(self.value)
            case "text":
                return json.dumps(self.value, ensure_ascii=False)
            case "parentheses":
                return f"({args[0]})"
            case "index":
                return f"{args[0]}[{', '.join(args[1:])}]"
            case "call":
                pairs = zip(self.keywords, args, strict=True)
                inside = ", ".join(f"{key} = {arg}" if key else arg for key, arg in pairs)
                return f"{self.value}({inside})"
        if len(args) == 1:
            return f"{self.value}{args[0]}"
        return (self.value if self.value in _UNSPACED else f" {self.value} ").join(args)

    def walk(self, known: Container[str] = ()) -> Iterator["Node"]:
        """Itself and all inside it, but for the definitions of the named variables in `known`."""
        yield self
        if not (self.kind == "named" and self.value in known):
            for arg in self.args:
                yield from arg.walk(known)

    def names(self, known: Container[str] = ()) -> Iterator["Node"]:
        """The data's variables, left to right. A function's name is not one."""
        return (node for node in self.walk(known) if node.kind == "name")

    def is_call(self, *functions: str) -> bool:
        return self.kind == "call" and self.value in functions

    def error(self, problem: str) -> MarkpyError:
        return formula_error(problem, self.source, self.position)


def formula_error(problem: str, source: str, position: int) -> MarkpyError:
    """An error that shows its place in the formula."""
    start = source.rfind("\n", 0, position) + 1
    line, column = source[start:].partition("\n")[0], position - start
    place = f"position {column + 1}"
    if "\n" in source.strip():
        place = f"line {source.count(chr(10), 0, position) + 1}, {place}"
    skipped = max(0, column - 70)
    shown = line[skipped : skipped + 100].replace("\t", " ")
    return MarkpyError(
        f"{problem}\nIn the formula, at {place}:\n    {shown}\n    {' ' * (column - skipped)}^"
    )


def quoted(name: str) -> str:
    """A variable's name as a formula must spell it."""
    return name if re.fullmatch(NAME, name) or first_of(name) else f"`{name}`"


def first_of(name: str) -> str | None:
    """The `mass` of `first(mass)`, which is one variable's name."""
    match = re.fullmatch(rf"first\(({NAME}|`[^`]+`)\)", name)
    return match[1].strip("`") if match else None


def _number_text(number: float) -> str:
    if not np.isfinite(number):
        return "Inf"
    fixed = np.format_float_positional(number, trim="-")
    scientific = np.format_float_scientific(number, trim="-", exp_digits=2)
    return fixed if len(fixed) <= len(scientific) else scientific
