"""A random effect with a level per animal, such as (1 | ring), is the effect (1 | id).

One animal says too little about its own level for Laplace's approximation. So the model is fitted
as its twin, which has (1 | id) and integrates by quadrature, and takes that twin's estimates.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from markpy.arrays import distinct_rows
from markpy.formula.designs.design import Design
from markpy.formula.terms import has_individual_effect
from markpy.inference.basis import CoefficientBasis
from markpy.inference.ml import Solution
from markpy.language.nodes import Node
from markpy.language.values import Factor


def effects_per_animal(designs: Iterable[Design]) -> dict[str, str]:
    """For each parameter that has one, the random effect whose every level is one animal."""
    effects = {}
    for design in designs:
        names = [":".join(map(str, term)) for term in design.terms.random if _is_tag(design, term)]
        if names and not has_individual_effect(design.submodel.terms):
            effects[design.parameter.name] = names[0]
    return effects


def _is_tag(design: Design, term: tuple[Node, ...]) -> bool:
    """Whether every animal has a level of this term to itself."""
    study = design.study
    frame = design.cells.record_frame(design.names_in(term), np.arange(study.n_records))
    codes = [a.codes for a in design.evaluate(term, frame).values() if isinstance(a, Factor)]
    is_by_record = all(each.size == len(each) > 1 for each in codes)  # and not by time
    if (study.freq != 1).any() or not is_by_record:
        return False
    return len(distinct_rows([c.ravel() for c in codes], study.n_records)[0]) == study.n_records


def twin_formula(designs: Iterable[Design], effects: Mapping[str, str]) -> str:
    def renamed(node: Node, effect: str | None) -> Node:
        if (node.kind, node.value) == ("operator", "|") and str(node.args[1]) == effect:
            return replace(node, args=(node.args[0], Node("name", "id")))
        return replace(node, args=tuple(renamed(arg, effect) for arg in node.args))

    submodels = [design.submodel for design in designs]
    twins = (replace(s, terms=renamed(s.terms, effects.get(s.name))) for s in submodels)
    return ", ".join(map(str, twins))


def twin_labels(labels: Iterable[str], effects: Mapping[str, str]) -> list[str]:
    renamed = {f"{name}:sd({effect})": f"{name}:sd(id)" for name, effect in effects.items()}
    return [renamed.get(label, label) for label in labels]


def from_twin(
    solution: Solution, twin: CoefficientBasis, rows: np.ndarray, basis: CoefficientBasis
) -> Solution:
    """The twin's solution, for these of its coefficients, in another basis."""
    change = basis.inverse @ twin.vectors[rows]
    known = solution.uncertainty
    uncertainty = replace(known.in_basis(change).orthonormal(), interior=known.interior[rows])
    return replace(solution, params=solution.params[rows], uncertainty=uncertainty)
