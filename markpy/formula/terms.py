"""Expands a right-hand side into R's terms. The only module that touches formulaic.

formulaic sees a skeleton in which each variable or call is a placeholder. It therefore never
meets a user's names, values or code, which is where it departs from R.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

from formulaic import Formula

from markpy.errors import warn
from markpy.language.nodes import Node

MAX_EXPANSION = 50_000
# (1 | id) becomes this variable: a standard Normal value, whose coefficient is the deviation.
INDIVIDUAL = "(1 | id)"


@dataclass(frozen=True)
class Terms:
    intercept: bool
    terms: tuple[tuple[Node, ...], ...]  # by degree; each term's parts in order of first mention
    offsets: tuple[Node, ...]
    random: tuple[tuple[Node, ...], ...] = ()  # the factors of each (1 | ...)

    @property
    def atoms(self) -> list[Node]:
        """The variables and calls that the terms multiply together."""
        inside = [atom for term in (*self.terms, *self.random) for atom in term]
        return list(dict.fromkeys([*inside, *self.offsets]))

    def for_each_level(self, factor: Node) -> "Terms":
        """The same terms, with coefficients of their own at each level of the factor."""
        intercepts = [(factor,)] if self.intercept else []
        crossed = (tuple(dict.fromkeys((factor, *term))) for term in self.terms)
        return replace(self, intercept=False, terms=tuple(dict.fromkeys([*intercepts, *crossed])))


class _Skeleton(NamedTuple):
    text: str
    most_terms: int  # a bound, known before the expansion is paid for
    atoms: frozenset[int]


def expand(right_side: Node) -> Terms:
    builder = _Builder(_summands(right_side))
    skeleton = builder.visit(right_side, added=True)
    atoms = list(builder.atoms)
    numbered = _expand(skeleton.text if skeleton else "0")
    terms = [tuple(atoms[at] for at in term) for term in numbered]
    offsets = []
    for term in terms:
        if len(term) > 1 and any(atom.is_call("offset") for atom in term):
            raise term[0].error("An offset stands alone. Multiply inside it: offset(a * b).")
        offsets += [atom for atom in term if atom.is_call("offset")]
    fitted = tuple(term for term in terms if term[0] not in offsets)
    return Terms(builder.intercept, fitted, tuple(offsets), tuple(builder.random))


def has_individual_effect(right_side: Node) -> bool:
    bars = (node for node in _summands(right_side) if (node.kind, node.value) == ("operator", "|"))
    return any(str(node.args[1]) == "id" for node in bars)


def _summands(node: Node) -> list[Node]:
    """What is added at the top level, and not taken away."""
    if node.kind == "parentheses" or (node.kind == "operator" and node.value in ("+", "-")):
        added = node.args[:-1] if node.value == "-" else node.args
        return [summand for arg in added for summand in _summands(arg)]
    return [node]


def _crossed(node: Node) -> tuple[Node, ...]:
    if node.kind == "operator" and node.value == ":":
        return (*_crossed(node.args[0]), *_crossed(node.args[1]))
    if node.kind not in ("name", "named", "call"):
        raise node.error("After | comes a factor, or several joined by :, as in (1 | site:time).")
    return (node,)


@lru_cache(maxsize=512)
def _expand(skeleton: str) -> tuple[tuple[int, ...], ...]:
    terms = (term.factors for term in Formula(skeleton) if term.degree)
    return tuple(tuple(sorted(int(factor.expr[1:]) for factor in term)) for term in terms)


class _Builder:
    """Takes out the intercept, whose rules in formulaic differ from R's inside parentheses."""

    def __init__(self, summands: list[Node]) -> None:
        self.summands = summands
        self.random: dict[tuple[Node, ...], None] = {}
        self.intercept = True
        self.atoms: dict[Node, int] = {}

    def visit(self, node: Node, added: bool) -> _Skeleton | None:
        """None if the node has no terms. `added` is False under a minus."""
        if node.kind in ("name", "named", "call"):
            number = self.atoms.setdefault(node, len(self.atoms))
            return _Skeleton(f"v{number}", 1, frozenset([number]))
        if node.kind == "number" and node.value in (0, 1):
            self.intercept = added == (node.value == 1)  # + 1 and - 0 put it in
            return None
        if node.kind == "parentheses":
            return self.visit(node.args[0], added)
        if node.kind != "operator" or node.value not in ("+", "-", "*", ":", "/", "^", "%in%"):
            if node.value == "|" and node.kind == "operator":
                return self.random_effect(node)
            raise node.error(f"{node} is not a model term. Put arithmetic and tests inside I().")
        skeleton = self.power(node, added) if node.value == "^" else self.combine(node, added)
        if skeleton and skeleton.most_terms > MAX_EXPANSION:
            raise node.error("This expands to too many terms. List the interactions you need.")
        return skeleton

    def random_effect(self, node: Node) -> _Skeleton | None:
        left, group = node.args
        if (left.kind, left.value) != ("number", 1) or not any(node is s for s in self.summands):
            raise node.error("A random effect is an intercept that is added, as in x + (1 | time).")
        if (group.kind, group.value) == ("name", "id"):
            return self.visit(replace(group, value=INDIVIDUAL), added=True)
        self.random[_crossed(group)] = None
        return None

    def power(self, node: Node, added: bool) -> _Skeleton | None:
        base, degree = self.visit(node.args[0], added), node.args[1]
        if degree.kind != "number" or degree.value < 1 or not degree.value.is_integer():
            raise degree.error("Outside I(), ^ crosses terms and needs a whole number.")
        if base is None:
            return None
        if len(base.atoms) == 1:
            warn(f"As in R, {node} means just {node.args[0]}. For a power, write I({node}).")
        order = min(int(degree.value), len(base.atoms))
        return _Skeleton(f"({base.text})**{order}", base.most_terms**order, base.atoms)

    def combine(self, node: Node, added: bool) -> _Skeleton | None:
        operator = node.value
        left = self.visit(node.args[0], added) if len(node.args) == 2 else None
        right = self.visit(node.args[-1], not added if operator == "-" else added)
        if left is None or right is None:
            if operator not in ("+", "-") and any(arg.kind == "number" for arg in node.args):
                raise node.error(f"{node} is not a model term. Put arithmetic inside I().")
            return left if operator == "-" else left or right
        if operator == "%in%":  # formulaic would add the enclosing terms too
            enclosing = ":".join(f"v{number}" for number in sorted(right.atoms))
            operator, right = ":", _Skeleton(enclosing, 1, right.atoms)
        both, crossed = left.most_terms + right.most_terms, left.most_terms * right.most_terms
        most = {"*": both + crossed, ":": crossed}.get(operator, both)
        enclosed = left.text if operator in ("+", "-") else f"({left.text})"
        return _Skeleton(f"{enclosed} {operator} ({right.text})", most, left.atoms | right.atoms)
