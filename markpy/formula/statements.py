"""A formula's statements, sorted by the parameter that each one is about."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

from markpy.engine.tables.links import LINKS
from markpy.errors import MarkpyError, listing, suggestion
from markpy.formula import definitions
from markpy.formula.parameter import Parameter
from markpy.language.evaluate import constant
from markpy.language.nodes import Node
from markpy.language.parser import parse

_ALIASES = {"s": "phi"}


@dataclass(frozen=True)
class Target:
    """A left-hand side: `phi`, `loglog(phi)` or `drift(mass)`."""

    node: Node  # the parameter's name, as written
    link: str | None = None
    subjects: tuple[Node, ...] = ()  # the covariate in `drift(mass)`, or a correlation's two
    qualifier: str = ""  # the covariate, where only that tells this parameter from another

    @property
    def kind(self) -> str:
        lowered = self.node.value.casefold()
        return _ALIASES.get(lowered, lowered)

    @property
    def name(self) -> str:
        return f"{self.kind}({self.qualifier.casefold()})" if self.qualifier else self.kind


@dataclass(frozen=True)
class Statement:
    """`target ~ terms`, or `target[conditions] = value`."""

    target: Target
    terms: Node | None = None
    conditions: tuple[Node, ...] = ()
    value: float = float("nan")

    def qualified(self, qualifier: str) -> "Statement":
        return replace(self, target=replace(self.target, qualifier=qualifier))

    @property
    def expressions(self) -> tuple[Node, ...]:
        return (self.terms,) if self.terms else self.conditions

    def variables(self) -> Iterator[Node]:
        for node in self.expressions:
            yield from node.names()


@dataclass(frozen=True)
class Formula:
    statements: tuple[Statement, ...]
    # By parameter: the centres and knots that another model has settled, if this must share them.
    learned: Mapping[str, Mapping[Node, Any]] = field(default_factory=dict)
    named: Mapping[str, Node] = field(default_factory=dict)  # the variables that it defines

    def __iter__(self) -> Iterator[Statement]:
        return iter(self.statements)

    @property
    def targets(self) -> set[str]:
        """The parameters that it names, in lower case."""
        return {statement.target.name for statement in self}

    def variables(self) -> list[Node]:
        return [node for statement in self for node in statement.variables()]

    def changed(self, change: Callable[[Statement], Statement]) -> "Formula":
        return replace(self, statements=tuple(map(change, self)))

    @property
    def distributed(self) -> list[Node]:
        """The fixed covariates that it gives a distribution."""
        subjects = (s.target.subjects for s in self if s.target.kind == "distribution")
        return list(dict.fromkeys(node for nodes in subjects for node in nodes))

    def about(self, name: str) -> list[Statement]:
        return [statement for statement in self if statement.target.name == name.casefold()]


@dataclass(frozen=True)
class Submodel:
    """All that a formula says about one parameter."""

    name: str
    terms: Node
    link: str | None = None  # None: the parameter's default
    fixes: tuple[Statement, ...] = ()
    subject: str | None = None

    def __str__(self) -> str:
        name = f"{self.name.partition('(')[0]}({self.subject})" if self.subject else self.name
        left = f"{self.link}({name})" if self.link else name
        picks = [(", ".join(map(str, fix.conditions)), fix.value) for fix in self.fixes]
        fixes = [
            f"{name}[{conditions}] = {value:.15g}" for conditions, value in picks if conditions
        ]
        whole = [f"{name} = {fix.value:.15g}" for fix in self.fixes if not fix.conditions]
        return ", ".join(whole[:1] or [f"{left} ~ {self.terms}", *fixes])


def read_formula(formula: str) -> Formula:
    if not isinstance(formula, str):
        raise MarkpyError(
            f"The formula must be text such as 'phi ~ time, p ~ 1', not {type(formula).__name__}. "
            "It comes first, and the data second."
        )
    return _read(formula)


@lru_cache(256)  # a set reads each of its formulas several times
def _read(formula: str) -> Formula:
    nodes = parse(formula, with_definitions=True)
    named = definitions.by_name(node for node in nodes if node.kind == "named")
    statements = (_statement(node, named) for node in nodes if node.kind != "named")
    whole = Formula(tuple(statements), named=named)
    distributed = [(node,) for node in whole.distributed]

    def qualified(statement: Statement) -> Statement:
        """variance(mass) may stand beside another variance, and pi(mixture) beside pi."""
        kind, subjects = statement.target.kind, statement.target.subjects
        is_of_fixed = kind in ("distribution", "variance") and subjects in distributed
        if is_of_fixed or (kind == "pi" and [str(node) for node in subjects] == ["mixture"]):
            return statement.qualified(str(subjects[0].value))
        return statement

    return whole.changed(qualified)


def submodels(
    statements: Iterable[Statement], parameters: Iterable[Parameter]
) -> dict[str, Submodel]:
    """One submodel for each parameter, with its default terms if it is left out."""
    by_name = {p.name: Submodel(p.name, parse(p.default)[0], subject=p.subject) for p in parameters}
    by_target = {name.casefold(): name for name in by_name}
    modelled = set()
    for statement in statements:
        target = statement.target
        name = by_target.get(target.name)
        if name is None or (target.subjects and not by_name[name].subject):
            problem = f"'{target.node.value}' is not a parameter of this model"
            links = f" The links are {listing(LINKS)}." if target.subjects else ""
            near = suggestion(target.node.value, LINKS if target.subjects else by_name)
            raise target.node.error(f"{problem}, which has {listing(by_name)}.{links}{near}")
        if statement.terms is None:
            by_name[name] = replace(by_name[name], fixes=(*by_name[name].fixes, statement))
        elif name in modelled:
            raise target.node.error(f"{name} has two formulas. Join their terms with +.")
        else:
            modelled.add(name)
            by_name[name] = replace(by_name[name], terms=statement.terms, link=target.link)
    return by_name


def find_parameter(name: str, names: Mapping[str, object]) -> str:
    """The parameter that a user means by `name`: any letter case, and S for phi."""
    kind, _, subject = str(name).casefold().replace("`", "").partition("(")
    kind, subject = _ALIASES.get(kind, kind), subject.removeprefix("log(").rstrip(")")
    alike = [n for n in names if n.casefold().partition("(")[0] == kind]
    if kind == "f":  # here the case matters: F is fidelity, and f is recovery or recruitment
        alike = [n for n in alike if n == name]
    exact = [n for n in alike if n.casefold() == (f"{kind}({subject})" if subject else kind)]
    fitting = exact or [n for n in alike if not subject or "(" not in n]
    if len(fitting) == 1:
        return fitting[0]
    raise MarkpyError(f"This model has no parameter '{name}'. It has {listing(names)}.")


def _statement(node: Node, defined: Mapping[str, Node]) -> Statement:
    if node.kind != "operator" or node.value not in ("~", "="):
        raise node.error(
            "Write a statement as 'phi ~ terms', as 'p[condition] = value', or as "
            "'name <- expression'."
        )
    left, right = node.args[0], definitions.with_definitions(node.args[1], defined)
    if node.value == "~":
        return Statement(_target(left), terms=right)
    named, *conditions = left.args if left.kind == "index" else (left,)
    target = _target(named)
    if target.link:
        raise named.error("A fixed value is on the real scale. Leave the link out here.")
    if any(right.names()):
        raise right.error("Only a number can follow =. Use ~ for a model, and <- for a variable.")
    picks = tuple(definitions.with_definitions(condition, defined) for condition in conditions)
    return Statement(target, conditions=picks, value=constant(right))


def _target(node: Node) -> Target:
    if node.kind == "name":
        return Target(node)
    if node.kind == "call" and node.value.casefold().endswith("correlation"):
        return Target(node, subjects=node.args)
    if node.kind == "call" and len(node.args) == 1:
        if node.value.casefold() not in LINKS:
            return Target(node, subjects=node.args)
        inner = _target(node.args[0])
        if inner.link is None:
            return replace(inner, link=node.value.casefold())
    raise node.error("The left side must be a parameter, such as phi or loglog(phi).")
