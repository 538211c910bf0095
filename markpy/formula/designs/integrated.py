"""Functions of a covariate whose missing values the model integrates over, such as log(mass)."""

from collections.abc import Collection, Iterable, Iterator

import numpy as np

from markpy.formula.designs.atoms import Levels, as_atom
from markpy.formula.designs.grid import Grid
from markpy.language.evaluate import Evaluator
from markpy.language.nodes import Node
from markpy.language.values import Factor, is_missing


def learn_from_measurements(grid: Grid) -> None:
    """Centres and knots of a drifting covariate come from all its measurements."""
    for column in dict.fromkeys(grid.integrated[name] for name in grid.drifting):
        _learn_from(grid, column)


def _learn_from(grid: Grid, column: str) -> None:
    values, freq = grid.study.known_values(column)
    frame = _frame_of(grid, column, values)
    evaluator = Evaluator(frame, grid.learned, lambda shape: freq)
    for node in _functions_of(grid, frame.keys(), grid.expressions):
        evaluator(node)


def undefined_at(
    grid: Grid, atoms: Iterable[Node], levels: Levels, column: str, values: np.ndarray
) -> np.ndarray:
    """For each value of the covariate, whether some function of it in the atoms has none."""
    undefined, frame = np.zeros(len(values), bool), _frame_of(grid, column, values)
    for node in _functions_of(grid, frame.keys(), atoms):
        atom = as_atom(node, Evaluator(frame, grid.learned)(node))
        if isinstance(atom, Factor) and node in levels:
            atom = atom.recoded(levels[node])
        undefined |= is_missing(atom)
    return undefined


def _frame_of(grid: Grid, column: str, values: np.ndarray) -> dict[str, np.ndarray]:
    """The values, under each name by which the formula knows the column."""
    return {name: values for name, source in grid.integrated.items() if source == column}


def _functions_of(grid: Grid, names: Collection[str], nodes: Iterable[Node]) -> Iterator[Node]:
    """The outermost expressions in these variables alone."""
    for node in nodes:
        used = set(grid.names_in([node]))
        if used - set(names):
            yield from _functions_of(grid, names, node.args)
        elif used:
            yield node
