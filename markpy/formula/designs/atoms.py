"""Evaluates atoms: the variables and calls that a formula's terms multiply together."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from markpy.arrays import reduce_to
from markpy.data.names import BUILT_IN
from markpy.errors import MarkpyError, warn
from markpy.formula.designs.cells import value_at
from markpy.formula.designs.coding import Atom
from markpy.formula.designs.grid import Grid
from markpy.language.evaluate import Evaluator
from markpy.language.levels import label
from markpy.language.nodes import Node
from markpy.language.values import ColumnSet, Factor, Frame, Value, is_missing, like, raw

Levels = Mapping[Node, tuple[Any, ...]]  # of each atom that is a factor in the fitted data


def class_evaluator(grid: Grid) -> Evaluator:
    """Over the table of classes. A mean or a knot weighs each cell as RMark's design data do."""
    cells = grid.cells

    def weights(shape: tuple[int, ...]) -> np.ndarray:
        return reduce_to(cells.rmark_rows() * cells.modelled, shape)

    return Evaluator(cells.frame, grid.learned, weights)


def record_evaluator(grid: Grid, nodes: Iterable[Node], counted: np.ndarray) -> Evaluator:
    """Over the table of records.

    A mean or a knot counts each animal once. If the values vary in time as well, it counts each
    animal once for each of its `counted` cells.
    """

    def weights(shape: tuple[int, ...]) -> np.ndarray:
        freq = grid.parameter.along(0, grid.study.freq)
        return freq if shape == freq.shape else reduce_to(freq * counted, shape)

    frame = grid.cells.record_frame(grid.names_in(nodes), grid.cells.everyone)
    for name in frame.keys() & grid.integrated:
        # Stand-ins for the missing values settle the columns and their scale, nothing more.
        table, (known, _) = raw(frame[name]), grid.study.known_values(grid.integrated[name])
        stand_ins = np.random.default_rng(0).choice(known, table.shape).astype(table.dtype)
        frame[name] = like(frame[name], np.where(is_missing(frame[name]), stand_ins, table))
    return Evaluator(frame, grid.learned, weights)


def first_evaluation(
    grid: Grid, nodes: list[Node], evaluator: Evaluator, present: np.ndarray, free: np.ndarray
) -> dict[Node, Atom]:
    """Settles the centres and knots, and checks that every `free` cell has a value.

    A factor keeps only the levels that it has in the `present` cells.
    """
    atoms = {}
    for node in nodes:
        atom = as_atom(node, evaluator(node))
        if isinstance(atom, Factor):
            atom = atom.recoded(atom.levels_at(present))
            # Of two shares, only one has a predictor.
            is_own = str(node) in BUILT_IN or any(node.value == a.name for a in grid.parameter.axes)
            if len(atom.levels) == 1 and not is_own:
                warn(f"{node} is '{label(atom.levels[0])}' throughout, so it has no effect.")
        missing = is_missing(atom)
        if missing.any() and (missing & free).any():
            raise _not_finite(grid, node, evaluator.frame, missing & free)
        atoms[node] = atom
    return atoms


def coded_as_fitted(
    nodes: Iterable[Node], evaluator: Evaluator, levels: Levels
) -> dict[Node, Atom]:
    """A level that the fitted data did not have becomes missing."""
    atoms = {node: as_atom(node, evaluator(node)) for node in nodes}
    factors = {node: atom for node, atom in atoms.items() if isinstance(atom, Factor)}
    return atoms | {node: factor.recoded(levels[node]) for node, factor in factors.items()}


def as_atom(node: Node, value: Value) -> Atom:
    if isinstance(value, tuple) or not _table_in(value).ndim:
        raise node.error(f"{node} is the same in every cell, so it cannot be a term.")
    return value


def _table_in(atom: Atom) -> np.ndarray:
    return atom.columns[..., 0] if isinstance(atom, ColumnSet) else raw(atom)


def _not_finite(grid: Grid, node: Node, frame: Frame, fault: np.ndarray) -> MarkpyError:
    where = np.unravel_index(np.argmax(fault), fault.shape)
    values = [f"{name} is {value_at(frame[name], where)}" for name in grid.names_in([node])]
    who = f" ({grid.cells.describe(fault, by_record=True)})" if grid.is_individual(node) else ""
    return node.error(
        f"{node} has no finite value where {' and '.join(values)}{who}. "
        "Change the term so that it covers every value in the data."
    )
