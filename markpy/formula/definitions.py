"""Variables that a formula names, as in `ageclass <- cut(Age, c(0, 1, 9), right = FALSE)`.

Each use of such a name carries its definition. So whatever asks which of the data's variables a
model uses gets the same answer with the name as without it.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from markpy.data.names import BUILT_IN
from markpy.language.evaluate import CONSTANTS
from markpy.language.nodes import Node
from markpy.language.parser import MAX_HEIGHT

_MOST_NODES = 20_000


def by_name(definitions: Iterable[Node]) -> dict[str, Node]:
    """They may come in any order, and use one another."""
    named: dict[str, Node] = {}
    for node in definitions:
        if node.value in (*BUILT_IN, *CONSTANTS, "id"):
            raise node.error(f"'{node.value}' is built in. Give your variable another name.")
        if named.setdefault(node.value, node) != node:
            raise node.error(f"{node} is defined twice, in different ways. Rename one.")
        for call in (inner for inner in node.walk() if inner.is_call("offset")):
            raise call.error(f"Leave offset out here, and write offset({node}) among the terms.")
    return named


def with_definitions(root: Node, definitions: Mapping[str, Node]) -> Node:
    """The expression, with a "named" node in place of each name that is defined."""
    n_nodes = 0

    def visit(node: Node, enclosing: tuple[str, ...], depth: int) -> Node:
        nonlocal n_nodes
        n_nodes += bool(enclosing)
        if enclosing and (depth > MAX_HEIGHT or n_nodes > _MOST_NODES):
            raise root.error("The named variables here are too long when spelt out. Simplify them.")
        if node.kind == "name" and node.value in definitions:
            if node.value in enclosing:
                raise node.error(f"{node} is defined by itself. Give the new variable a new name.")
            node = replace(node, kind="named", args=definitions[node.value].args)
            enclosing = (*enclosing, node.value)
        return replace(node, args=tuple(visit(arg, enclosing, depth + 1) for arg in node.args))

    return visit(root, (), 0) if definitions else root


def named_in(roots: Iterable[Node]) -> list[Node]:
    """The named variables in these expressions, each after those that it uses."""
    inner_first = (node for root in roots for node in reversed(list(root.walk())))
    return list(dict.fromkeys(node for node in inner_first if node.kind == "named"))


def as_statement(named: Node) -> str:
    return f"{named} <- {named.args[0]}"
