"""The cells that some expressions tell apart. A design adds their columns."""

from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from markpy.data.study import Study
from markpy.formula.definitions import named_in
from markpy.formula.designs.cells import Cells
from markpy.formula.designs.variables import Scope, resolve
from markpy.formula.parameter import Parameter
from markpy.language.evaluate import check_allowed
from markpy.language.nodes import Node, first_of


class Grid:
    """The variables that some expressions use, and the cells that those make.

    Attributes
    ----------
    individual : the variables that are an animal's own; the rest are shared by a class
    integrated : of those, the ones whose missing values the model supplies, and their columns
    drifting : of those again, the ones that drift
    named : the variables that the formula defines, by name
    learned : what calls such as scale() found in the fitted data
    """

    def __init__(
        self,
        study: Study,
        parameter: Parameter,
        expressions: list[Node],
        learned: Mapping[Node, Any] | None = None,
    ) -> None:
        self.study, self.parameter, self.expressions = study, parameter, expressions
        self.learned: dict[Node, Any] = dict(learned or {})
        for node in (inner for root in expressions for inner in root.walk()):
            check_allowed(node)
        self.named = {node.value: node for node in named_in(expressions)}
        names = (name for root in expressions for name in root.names())
        self.variables = resolve(names, study, parameter, self.named.values())
        self.individual = [n for n, v in self.variables.items() if v.scope is Scope.ANIMAL]
        self.integrated = {n: v.integrated for n, v in self.variables.items() if v.integrated}
        self.drifting = [n for n, column in self.integrated.items() if column in study.drifting]
        self.cells = Cells(study, parameter, self.variables)

    @staticmethod
    def spanning(grids: Sequence["Grid"]) -> "Grid":
        """The cells that any of these tells apart. All must be of one study."""
        widest = max(grids, key=lambda grid: len(grid.parameter.axes))
        # Each model has added only its own first(x) columns.
        columns = (pair for grid in grids for pair in grid.study.covariates.items())
        added = {name: cells for name, cells in columns if first_of(name)}
        study = replace(widest.study, covariates=widest.study.covariates.assign(**added))
        expressions = [node for grid in grids for node in grid.expressions]
        learned = {node: value for grid in grids for node, value in grid.learned.items()}
        spanning = Grid(study, widest.parameter, expressions, learned)
        spanning.named = {
            name: node
            for name, node in spanning.named.items()
            if len({grid.meaning_of(name) for grid in grids if name in grid.named}) == 1
        }
        return spanning

    def with_expressions(self, more: Iterable[Node]) -> "Grid":
        grid = Grid(self.study, self.parameter, [*self.expressions, *more], self.learned)
        grid.named = self.named
        return grid

    def meaning_of(self, name: str) -> tuple[Node, str]:
        """It is the same for two models only if the name has the same values in both."""
        node = self.named[name]
        return node, repr([self.learned.get(inner) for inner in node.walk()])

    def is_individual(self, *nodes: Node) -> bool:
        """Whether any of these uses a variable that is an animal's own."""
        return any(name in self.individual for name in self.names_in(nodes))

    def names_in(self, nodes: Iterable[Node], known: Container[str] = ()) -> list[str]:
        """The data's variables that these need, if the named variables in `known` are given."""
        mentioned = (name.value for node in nodes for name in node.names(known))
        return [name for name in dict.fromkeys(mentioned) if name in self.variables]
