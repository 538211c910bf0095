"""R source text. It is built from checked syntax trees and quoted constants, never pasted."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from markpy.formula.designs.design import Design
from markpy.language.evaluate import CONSTANTS, Evaluator, check_allowed
from markpy.language.levels import label
from markpy.language.nodes import Node
from markpy.language.values import Column, Factor

_COMPARISONS = ("==", "!=", "<", ">", "<=", ">=", "%in%")
_SUMMARIES = ("mean", "median", "sd", "min", "max")
_SPLINE_ARGUMENTS = {
    "bs": ("x", "df", "knots", "degree", "intercept"),
    "ns": ("x", "df", "knots", "intercept"),
}


def text(value: object) -> str:
    """A string constant in ASCII, so that the file's encoding cannot matter."""
    plain = re.compile(r"[ !#-\[\]-~]")
    inside = "".join(c if plain.match(c) else f"\\U{{{ord(c):x}}}" for c in label(value) if ord(c))
    return f'"{inside}"'


def number(value: float) -> str:
    if not np.isfinite(value):
        return "NA" if np.isnan(value) else "Inf" if value > 0 else "-Inf"
    return repr(float(value)).removesuffix(".0")


def constant(value: str | float) -> str:
    return text(value) if isinstance(value, str) else number(value)


def vector(values: Iterable[Any]) -> str:
    items = [constant(item) for item in values]
    lines = [", ".join(items[at : at + 8]) for at in range(0, len(items), 8)]
    return "c(" + ",\n  ".join(lines) + ")"


def column(values: Column, levels: Iterable[str] | None = None) -> str:
    if not isinstance(values, Factor):
        return vector(values.ravel().tolist())
    codes = vector(np.where(values.codes < 0, np.nan, values.codes + 1).ravel().tolist())
    if values.is_logical and levels is None:
        return f"({codes} == 2)"
    names = vector(map(label, values.levels) if levels is None else levels)
    return f"factor({codes}, 1:{len(values.levels)}, {names})"


def safe_names(values: Iterable[Any], stem: str, pattern: str = r"[A-Za-z0-9]+") -> list[str]:
    """The names as they are if R, RMark and MARK all can take them; else numbered."""
    names = [label(name) for name in values]
    if all(re.fullmatch(pattern, name) for name in names):
        return names
    return [f"{stem}{at}" for at in range(1, len(names) + 1)]


class Renderer:
    """One design's expressions. What a call learned from the data, such as knots, is spelt out."""

    def __init__(self, design: Design, names: Mapping[str, str]) -> None:
        self.design, self.names = design, names
        self.frame = design.cells.record_frame(design.variables, np.array([0]))

    def terms(self, atoms: Mapping[Node, str] | None = None) -> str:
        """The right-hand side, term by term, with its atoms rendered or renamed."""
        model_terms = self.design.terms
        spelt = atoms or {node: self(node) for node in model_terms.atoms}
        terms = [":".join(spelt[atom] for atom in term) for term in model_terms.terms]
        listed = [*terms, *(spelt[node] for node in model_terms.offsets)]
        return "~ " + " + ".join(listed or ["1"] if model_terms.intercept else ["-1", *listed])

    def condition(self, nodes: Iterable[Node]) -> str:
        return " & ".join(f"as.logical({self(node)})" for node in nodes) or "TRUE"

    def __call__(self, node: Node) -> str:
        check_allowed(node)
        if node.kind in ("number", "text"):
            return constant(node.value)
        if node.kind == "name":
            known = {name: name.upper() if name[0] in "TF" else name for name in CONSTANTS}
            return self.names.get(node.value) or known[node.value]
        args = [self(arg) for arg in node.args]
        if node.kind == "call":
            return self._call(node, args)
        if node.kind in ("parentheses", "named"):
            return args[0]
        if len(args) == 1:
            return f"({node.value}{args[0]})"
        if node.value in _COMPARISONS and not any(n.kind == "text" for n in node.walk()):
            args = [self._as_number(*pair) for pair in zip(node.args, args, strict=True)]
        return f"({args[0]} {node.value} {args[1]})"

    def _as_number(self, node: Node, spelt: str) -> str:
        """markpy compares a factor such as time by its numbers, where R would refuse."""
        value = Evaluator(self.frame, self.design.learned)(node)
        factor = value if isinstance(value, Factor) and not value.is_logical else None
        numbered = factor is not None and factor.numbers() is not None
        return f"as.numeric(as.character({spelt}))" if numbered else spelt

    def _call(self, node: Node, args: list[str]) -> str:
        name, learned = node.value, self.design.learned.get(node)
        by_keyword = dict(zip(node.keywords, args, strict=True))
        positional = [arg for key, arg in zip(node.keywords, args, strict=True) if not key]
        x = by_keyword.get("x") or (positional or args)[0]
        if name in _SUMMARIES and learned is not None:
            return f"({number(learned)})"
        if name == "scale" and learned is not None:
            return f"scale({x}, {number(learned[0])}, {number(learned[1])})"
        if name == "poly" and learned is not None:
            constants = f"list(alpha = {vector(learned[0])}, norm2 = {vector([1, *learned[1]])})"
            return f"poly({x}, {len(learned[0])}, coefs = {constants})"
        if name in ("bs", "ns") and learned is not None:
            order = _SPLINE_ARGUMENTS[name]
            by_keyword |= dict(
                zip([key for key in order if key not in by_keyword], positional, strict=False)
            )
            rest = "".join(f", {key} = {by_keyword[key]}" for key in order[3:] if key in by_keyword)
            ends = f"Boundary.knots = {vector(learned[[0, -1]])}"
            return f"splines::{name}({x}, knots = {vector(learned[1:-1])}, {ends}{rest})"
        keys = [f"{key.replace('_', '.')} = " if key else "" for key in node.keywords]
        spelt = [key + arg for key, arg in zip(keys, args, strict=True)]
        return f"{'factor' if name in ('C', 'as.factor') else name}({', '.join(spelt)})"
