"""Turns terms into named columns by R's rules for treatment contrasts."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from markpy import limits
from markpy.data.levels import label
from markpy.formula.nodes import Node
from markpy.formula.terms import Terms
from markpy.formula.values import Basis, Factor

Atom = np.ndarray | Factor | Basis
Part = tuple[Node, int]  # an atom, and one of its levels or basis columns


@dataclass(frozen=True)
class ModelColumn:
    """A product of parts. The intercept has none."""

    name: str
    parts: tuple[Part, ...]


def model_columns(terms: Terms, atoms: Mapping[Node, Atom]) -> list[ModelColumn]:
    """The columns of R's model.matrix, in its order and with its names."""
    columns = [ModelColumn("(Intercept)", ())] if terms.intercept else []
    needs_intercept = not terms.intercept
    for position, term in enumerate(terms.terms):
        choices = []
        for atom in term:
            value = atoms[atom]
            suffixes = list(enumerate(_suffixes(value)))
            if isinstance(value, Factor) and _has_margin(atom, term, terms.terms[:position]):
                if not needs_intercept:
                    suffixes = suffixes[1:]
                needs_intercept = False
            elif isinstance(value, Factor):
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
            columns.append(ModelColumn(":".join(names), parts))
    return columns


def product(parts: tuple[Part, ...], atoms: Mapping[Node, Atom]) -> np.ndarray:
    result = np.array(1.0)
    for atom, at in parts:
        value = atoms[atom]
        if isinstance(value, Factor):
            result = result * (value.codes == at)
        else:
            result = result * (value.columns[..., at] if isinstance(value, Basis) else value)
    return result


def _has_margin(atom: Node, term: tuple[Node, ...], earlier: tuple[tuple[Node, ...], ...]) -> bool:
    """Whether the rest of the term is already in the model, so that contrasts are enough."""
    rest = set(term) - {atom}
    return not rest or any(rest <= set(other) for other in earlier)


def _suffixes(value: Atom) -> list[Any]:
    if isinstance(value, Factor):
        return [label(level) for level in value.levels]
    if isinstance(value, Basis) and value.columns.shape[-1] > 1:
        return list(range(1, value.columns.shape[-1] + 1))
    return [""]
