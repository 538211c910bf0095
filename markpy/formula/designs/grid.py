"""The cells that some expressions tell apart. A design adds their columns."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from markpy.data.study import Study
from markpy.formula.designs.cells import Cells
from markpy.formula.designs.variables import Scope, resolve
from markpy.formula.parameter import Parameter
from markpy.language.evaluate import check_allowed
from markpy.language.nodes import Node, first_of


class Grid:
    """
    Attributes
    ----------
    individual : the variables that are an animal's own; the rest are shared by a class
    integrated : of those, the ones whose missing values the model supplies, and their columns
    drifting : of those again, the ones that drift
    """

    def __init__(self, study: Study, parameter: Parameter, expressions: list[Node]) -> None:
        self.study, self.parameter, self.expressions = study, parameter, expressions
        for node in (inner for root in expressions for inner in root.walk()):
            check_allowed(node)
        names = (name for root in expressions for name in root.names())
        self.variables = resolve(names, study, parameter)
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
        return Grid(study, widest.parameter, [n for grid in grids for n in grid.expressions])

    def names_in(self, nodes: Iterable[Node]) -> list[str]:
        found = (name.value for node in nodes for name in node.names())
        return [name for name in dict.fromkeys(found) if name in self.variables]
