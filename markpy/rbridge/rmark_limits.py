"""What RMark cannot fit, so that no script is written that it would reject or misread."""

import numpy as np

from markpy.arrays import distinct_rows
from markpy.formula.designs.coding import product
from markpy.formula.designs.design import Design
from markpy.language.nodes import Node
from markpy.models.compiled import Compiled
from markpy.rbridge.cells import FROM_HISTORY, CellList
from markpy.rbridge.rmark_names import STATE_LETTERS


def is_individual(design: Design, name: str) -> bool:
    """Whether RMark needs it as an individual covariate."""
    return name in design.individual or name in FROM_HISTORY


def individual_atoms(design: Design) -> list[Node]:
    """The pieces of its terms that depend on an individual covariate."""
    atoms = design.terms.atoms
    return [n for n in atoms if any(is_individual(design, name) for name in design.names_in([n]))]


def lacking(model: Compiled) -> dict[str, object]:
    """Each thing that RMark lacks, and whether the model has it."""
    designs = model.blocks.designs
    by_animal, mixed, with_zeros, with_sin = [], [], [], []
    for design in designs:
        parameter, rows = design.parameter, _free_rows(design)
        for fix in design.submodel.fixes:
            by_animal += [n for n in design.names_in(fix.conditions) if is_individual(design, n)]
        of_states = {name for axis in parameter.axes for name in axis.variables} - set(FROM_HISTORY)
        of_states |= set(parameter.joint_variables)
        mixed += [str(n) for n in individual_atoms(design) if of_states & set(design.names_in([n]))]
        if not rows.any(axis=1).all():
            with_zeros.append(parameter.name)
        if design.submodel.link == "sin" and not _is_identity(design, rows):
            with_sin.append(parameter.name)
    return {
        "the probit link": any(design.submodel.link == "probit" for design in designs),
        f"the sin link without a column per value, as -1 + time has ({', '.join(with_sin)})": (
            with_sin
        ),
        f"design rows that are all zero ({', '.join(with_zeros)})": with_zeros,
        "unknown states (delta and pi)": model.study.unknown is not None,
        "offsets": any(design.terms.offsets for design in designs),
        f"values fixed by {', '.join(by_animal)}": by_animal,
        f"a function of both animal and state ({', '.join(mixed)})": mixed,
        f"room for more than {len(STATE_LETTERS)} states": len(model.study.states)
        > len(STATE_LETTERS),
    }


def _free_rows(design: Design) -> np.ndarray:
    """The design's rows for the cells that are not fixed, with individual covariates at 1."""
    study = design.study
    examples, _ = distinct_rows([design.cells.class_of, study.first], study.n_records)
    cells = CellList.of(design, examples)
    cells = cells.take(np.flatnonzero(cells.in_use))
    is_free = np.isnan(cells.rows()[2])
    shared = [node for node in design.terms.atoms if node not in individual_atoms(design)]
    atoms, matrix = design.evaluate(shared, cells.frame()), np.zeros((len(cells), 0))
    if design.columns:
        parts = [tuple(p for p in column.parts if p[0] in shared) for column in design.columns]
        matrix = np.transpose([np.broadcast_to(product(p, atoms), len(cells)) for p in parts])
    return matrix[is_free]


def _is_identity(design: Design, rows: np.ndarray) -> bool:
    if individual_atoms(design):
        return False
    return bool(np.isin(rows, (0, 1)).all() and (rows.sum(axis=1) == 1).all())
