"""Where a formula's terms in the time `t` change, so that hazards can be integrated piece by piece.

A term that is a factor, such as cut(t, 4), is constant between its jumps. The integral is exact if
the grid has every jump. Any other term is taken at the middles of many short pieces.
"""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from markpy.formula.designs.design import Design
from markpy.language.nodes import Node
from markpy.language.values import Factor
from markpy.models.hazards.baselines import T

SMOOTH_PIECES = 2_000
_NEAR = 1e-9  # of the span: a jump that is this close to a time is at that time
_HALVINGS = 40


def cuts_for_terms(
    designs: Iterable[Design], span: tuple[float, float], breaks: np.ndarray
) -> np.ndarray:
    """The times that the grid needs, in no order. `breaks` are those of a piecewise baseline."""
    terms = [(d, node) for d in designs for node in d.terms.atoms if T in d.names_in([node])]
    numbers = [each.value for _, node in terms for each in node.walk() if each.kind == "number"]
    # Most jumps are at a number that the formula spells out, as in I(t > 3).
    written, even = np.r_[breaks, numbers], np.linspace(*span, SMOOTH_PIECES + 1)
    cuts = [written]
    for design, node in terms:
        is_factor = isinstance(design.evaluate([node], {T: even[:1]})[node], Factor)
        if is_factor:
            cuts.append(_other_jumps(partial(_levels_at, design, node), even, written))
        if not (is_factor and node.is_call("cut")):
            cuts.append(even)
    return np.concatenate(cuts)


def _levels_at(design: Design, node: Node, times: np.ndarray) -> np.ndarray:
    factor = design.evaluate([node], {T: times})[node]
    assert isinstance(factor, Factor)
    return factor.codes


def _other_jumps(
    levels_at: Callable[[np.ndarray], np.ndarray], even: np.ndarray, written: np.ndarray
) -> np.ndarray:
    """The jumps that are not at a `written` time, by bisection between the `even` ones."""
    near = _NEAR * (even[-1] - even[0])
    probes = np.unique(np.r_[even, written - near, written + near].clip(even[0], even[-1]))
    levels = levels_at(probes)
    before = np.flatnonzero((levels[:-1] != levels[1:]) & (np.diff(probes) > 3 * near))
    low, high = probes[before], probes[before + 1]
    if not len(before):
        return low
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_later = levels_at(middle) == levels[before]
        low, high = np.where(is_later, middle, low), np.where(is_later, high, middle)
    return low
