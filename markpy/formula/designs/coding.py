"""Turns terms into named columns by R's rules for treatment contrasts."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from markpy import limits
from markpy.formula.terms import INDIVIDUAL, Terms
from markpy.language.levels import label
from markpy.language.nodes import Node
from markpy.language.values import ColumnSet, Factor

Atom = np.ndarray | Factor | ColumnSet
Part = tuple[Node, int]  # an atom, and one of its levels or basis columns
Parts = tuple[Part, ...]  # a column is their product


@dataclass(frozen=True)
class ModelColumn:
    """A product of parts. The intercept has none."""

    name: str
    parts: Parts
    effect: str | None = None  # the random effect that it is a level of, such as "time"


def model_columns(terms: Terms, atoms: Mapping[Node, Atom]) -> list[ModelColumn]:
    """The columns of R's model.matrix, in its order and with its names."""
    columns = [ModelColumn("(Intercept)", ())] if terms.intercept else []
    needs_intercept = not terms.intercept  # then the first factor keeps all its levels
    for position, term in enumerate(terms.terms):
        choices = []
        for atom in term:
            value = atoms[atom]
            suffixes = list(enumerate(_suffixes(value)))
            if isinstance(value, Factor):
                if not needs_intercept and _has_margin(atom, term, terms.terms[:position]):
                    suffixes = suffixes[1:]  # the first level is the baseline
                needs_intercept = False
            choices.append([(f"{atom}{suffix}", (atom, at)) for at, suffix in suffixes])
        if len(columns) + math.prod(map(len, choices)) > limits.DESIGN_COLUMNS:
            raise term[0].error(
                f"With {':'.join(map(str, term))} the design has more than "
                f"{limits.DESIGN_COLUMNS:,} columns. Check that a tag or a measurement has not "
                "been read as a factor."
            )
        for choice in itertools.product(*reversed(choices)):  # the first part varies fastest
            names, parts = zip(*reversed(choice), strict=True)
            name = "sd(id)" if term[0].value == INDIVIDUAL else ":".join(names)
            columns.append(ModelColumn(name, parts))
    for term in terms.random:
        columns += _levels_of_effect(term, atoms)
    return columns


def _levels_of_effect(term: tuple[Node, ...], atoms: Mapping[Node, Atom]) -> list[ModelColumn]:
    for atom in term:
        if not isinstance(atoms[atom], Factor):
            raise atom.error(f"A random effect needs a factor. Write (1 | factor({atom})).")
    choices = [[(name, (a, at)) for at, name in enumerate(_suffixes(atoms[a]))] for a in term]
    effect = ":".join(map(str, term))
    advice = "For one per animal, write (1 | id)."
    n_levels = math.prod(map(len, choices))
    limits.within(n_levels, limits.DESIGN_COLUMNS, f"levels of {effect}", advice)
    pairs = (zip(*choice, strict=True) for choice in itertools.product(*choices))
    return [ModelColumn(f"{effect}[{':'.join(levels)}]", parts, effect) for levels, parts in pairs]


def product(parts: Parts, atoms: Mapping[Node, Atom]) -> np.ndarray:
    result = np.array(1.0)
    for atom, at in parts:
        value = atoms[atom]
        if isinstance(value, Factor):
            result = result * (value.codes == at)
        else:
            result = result * (value.columns[..., at] if isinstance(value, ColumnSet) else value)
    return result


def stacked(columns: list[Parts], atoms: Mapping[Node, Atom], shape: tuple[int, ...]) -> np.ndarray:
    """(*shape, columns): each column's product of parts."""
    matrix = np.empty((*shape, len(columns)))
    with np.errstate(all="ignore"):
        for number, parts in enumerate(columns):
            matrix[..., number] = product(parts, atoms)
    return matrix


def _has_margin(atom: Node, term: tuple[Node, ...], earlier: tuple[tuple[Node, ...], ...]) -> bool:
    """Whether the rest of the term is already in the model, so that contrasts are enough."""
    rest = set(term) - {atom}
    return not rest or any(rest <= set(other) for other in earlier)


def _suffixes(value: Atom) -> list[Any]:
    if isinstance(value, Factor):
        return [label(level) for level in value.levels]
    if isinstance(value, ColumnSet) and value.columns.shape[-1] > 1:
        return list(range(1, value.columns.shape[-1] + 1))
    return [""]
