"""Lists cells by the variables that a formula names, in place of those they are made from."""

from collections import Counter
from collections.abc import Container

import numpy as np

from markpy.formula.designs.cells import distinct_cells
from markpy.formula.designs.grid import Grid
from markpy.language.evaluate import Evaluator
from markpy.language.nodes import Node
from markpy.language.values import Column, Factor, Frame, like, raw

Flat = dict[str, Column]


def by_record(grid: Grid, node: Node) -> Column | None:
    """A named variable's table; or None if it is a constant, or has several columns."""
    names = grid.names_in([node])
    frame = grid.cells.record_frame(names, grid.cells.everyone)
    value = Evaluator(frame, dict(grid.learned))(node)
    return value if names and isinstance(value, Factor | np.ndarray) else None


def is_on_an_axis(grid: Grid, node: Node) -> bool:
    """Shares and classes are worked out along their axes, so such a name cannot stand alone."""
    parameter = grid.parameter
    on_axes = {name for axis in parameter.axes for name in axis.variables}
    return bool({*on_axes, *parameter.joint_variables}.intersection(grid.names_in([node])))


def labels_of(grid: Grid, spelt_out: Container[str] = ()) -> dict[str, Column]:
    """The named variables that label estimates, each with its table.

    One that is made from a variable in `spelt_out` does not. Nor does one whose individual
    covariate has another use, as in mass + squared, since the two could not be set apart.
    """
    tables = {name: by_record(grid, node) for name, node in grid.named.items()}
    labels = {
        name: table
        for name, table in tables.items()
        if table is not None and not any(n in spelt_out for n in grid.names_in([grid.named[name]]))
    }
    while True:
        outermost = _outermost(grid, labels)
        uses = Counter(grid.names_in(grid.expressions, labels))
        uses.update(name for node in outermost for name in grid.names_in([node]))
        tied = {name for name in grid.individual if uses[name] > 1}
        clashing = [node.value for node in outermost if tied.intersection(grid.names_in([node]))]
        if not clashing:
            return {node.value: labels[node.value] for node in outermost}
        labels = {name: table for name, table in labels.items() if name not in clashing}


def _outermost(grid: Grid, names: Container[str]) -> list[Node]:
    nodes = (node for root in grid.expressions for node in root.walk(names))
    return list(dict.fromkeys(n for n in nodes if n.kind == "named" and n.value in names))


def labelled(grid: Grid, frame: Flat, size: int, labels: Frame) -> tuple[Flat, int]:
    """These cells, less any that the labels and the formula's other variables cannot tell apart."""
    alone = [name for name in labels if not is_on_an_axis(grid, grid.named[name])]
    for name, table in labels.items():
        node = grid.named[name]
        if isinstance(table, Factor) and grid.is_individual(node) and name in alone:
            levels = Factor(np.unique(table.codes[table.codes >= 0]), table.levels)
            frame, size = crossed(frame, size, name, levels)
        else:
            frame = frame | {name: evaluated(grid, node, frame)}
    hidden = grid.variables.keys() - grid.names_in(grid.expressions, alone)
    shown = in_order(grid, {name: column for name, column in frame.items() if name not in hidden})
    distinct, row = distinct_cells(shown, np.ones(size, bool))
    return distinct, int(row.max(initial=-1)) + 1


def evaluated(grid: Grid, node: Node, frame: Frame) -> Column:
    """From its definition, whatever the frame says of it."""
    value = Evaluator(frame, dict(grid.learned))(node.args[0])
    assert isinstance(value, Factor | np.ndarray)
    return value


def crossed(frame: Frame, size: int, name: str, values: Column) -> tuple[Flat, int]:
    """Each cell with each of these values of one more variable."""
    count = len(raw(values))
    repeated = {key: like(column, raw(column).repeat(count)) for key, column in frame.items()}
    return repeated | {name: like(values, np.tile(raw(values), size))}, size * count


def in_order(grid: Grid, frame: Frame) -> Flat:
    """As the formula names them, but with the states of a share last."""
    last = [axis.name for axis in grid.parameter.axes if axis.always and axis.name in frame]
    nodes = (node for root in grid.expressions for node in root.walk())
    mentioned = [node.value for node in nodes if node.kind in ("name", "named")]
    names = [name for name in [*mentioned, *frame] if name in frame and name not in last]
    return {name: frame[name] for name in [*names, *last]}
