"""The engines "r" and "marked": R builds the design from the formula, and fits it afresh."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from markpy.arrays import distinct_rows
from markpy.codes import NOT_SAMPLED
from markpy.engine.walk.quadrature import Quadrature
from markpy.estimates.fitted import Fitted
from markpy.formula.designs import frames
from markpy.language.values import raw
from markpy.models.blocks import Block
from markpy.models.compiled import Compiled
from markpy.models.life import walk_of
from markpy.rbridge import session, syntax
from markpy.rbridge.cells import FROM_HISTORY, CellList, refuse, refuse_extensions
from markpy.rbridge.convert import as_r
from markpy.rbridge.judging import OtherFit, OurCell, TheirCell
from markpy.rbridge.report import Comparison
from markpy.rbridge.rmark_names import STATE_LETTERS

_MOST_PROBES = 60  # the cells of each parameter whose estimates are compared
_STATES = ("stratum", "tostratum")
_OUR_OWN = (
    "This engine is markpy's own code: a second likelihood, written in base R and fitted with R's "
    "model.matrix and optim. It is not an independent package."
)


def in_base_r(fit: Fitted) -> Comparison:
    model = fit.model
    used = {name for design in model.blocks.designs for name in design.variables}
    flags = [name for name in FROM_HISTORY if name in used]
    faults = {f"{', '.join(flags)} with a drifting covariate": flags and model.study.drifting}
    refuse(model, 'the engine "r"', _lacking(model, has_walks=True) | faults)
    facts = _study_facts(model)
    if model.study.drifting:
        facts |= _walk_facts(model, fit.params.to_numpy())
    return _refit(fit, "fit_in_base_r", facts, [_OUR_OWN])


def in_marked(fit: Fitted) -> Comparison:
    model, study, designs = fit.model, fit.model.study, fit.model.blocks.designs
    links = {design.submodel.link for design in designs} - {None}
    moves = model.blocks.get("psi")
    faults = {
        "unknown states (delta and pi)": study.unknown is not None,
        "'.' in histories": (study.codes == NOT_SAMPLED).any(),
        f"the link {', '.join(map(str, links))}": links,
        "offsets": any(design.terms.offsets for design in designs),
        "parameters that are fixed throughout": not all(design.columns for design in designs),
        "moves fixed above 0": moves and any(fix.value for fix in moves.design.submodel.fixes),
        "losses on capture in multistate models": moves and study.lost.any(),
        "room for more than 26 states": len(study.states) > 26,
    }
    refuse(model, "marked", _lacking(model, has_walks=False) | faults)
    session.require("marked")
    names = tuple(STATE_LETTERS[: len(study.states)]) if "psi" in model.blocks else ("1",)
    histories = replace(study, states=names).histories()[model.process.pool.examples]
    return _refit(fit, "fit_in_marked", _study_facts(model) | {"histories": histories}, [])


def _lacking(model: Compiled, has_walks: bool) -> dict[str, object]:
    is_served = model.process.is_of_recaptures and (has_walks or not model.study.drifting)
    refuse_extensions(model)
    return {f"the {model.family} model": not is_served}


def _study_facts(model: Compiled) -> dict[str, Any]:
    """The list that the R code calls `study`, with a row for each pool of identical animals."""
    study, records = model.study, model.process.pool.examples
    freq, lost = model.process.pool.weights, study.lost[records]
    return {
        "codes": study.codes[records].astype(int),
        "freq": freq,
        "signed": np.where(lost, -freq, freq),
        "first": study.first[records] + 1,
        "end": np.where(lost, study.last[records] + 1, study.n_occasions),
        "intervals": study.intervals,
        "states": len(study.states),
    }


@session.plain_objects()
def _refit(fit: Fitted, function: str, facts: dict[str, Any], notes: list[str]) -> Comparison:
    model = fit.model
    parts = {name: _Part(model, block, facts) for name, block in model.blocks.items()}
    with session.scratch_folder():
        r_parts = as_r({name: part.for_r for name, part in parts.items()})
        findings = session.call(function, r_parts, as_r(facts))
    predictors = zip(parts.values(), findings.rx2("predictors"), strict=True)
    params = [part.cells.nearest_coefficients(np.array(eta)) for part, eta in predictors]
    ours = [cell for part in parts.values() for cell in OurCell.all_of(fit, part.probed)]
    theirs = zip(ours, findings.rx2("estimate"), findings.rx2("se"), strict=True)
    columns = int(findings.rx2("columns")[0])
    other = OtherFit(
        neg2lnl=findings.rx2("neg2lnl")[0],
        n_params=columns,
        n_columns=columns,
        cells=[TheirCell(cell.name, estimate, se, cell) for cell, estimate, se in theirs],
        params=np.concatenate(params),
        n_curved=int(findings.rx2("curved")[0]),
    )
    return other.against(fit, notes)


def _walk_facts(model: Compiled, params: np.ndarray) -> dict[str, Any]:
    """The drifting covariate, and an even grid as wide and as fine as markpy's quadrature."""
    records, lives = model.process.pool.examples, walk_of(model)
    quadrature = lives.quadrature(params, 0)
    assert isinstance(quadrature, Quadrature)
    grid = np.arange(quadrature.low, quadrature.high, quadrature.spacings(model.study).min())
    return {
        "grid": grid,
        "z": lives.walk.covariates[0].z[records],
        "is_log": lives.walk.covariates[0].is_log,
        "first": lives.entry.window(model.study, records)[0] + 1,
        "kind": np.unique(lives.kinds[records], return_inverse=True)[1] + 1,
    }


class _Part:
    """One parameter's distinct cells, and the table that points at them."""

    def __init__(self, model: Compiled, block: Block, facts: dict[str, Any]) -> None:
        design, records = block.design, model.process.pool.examples
        if model.study.drifting:
            every, used, shape = _with_grid(model, block, facts)
        else:
            every = CellList.of(design, records)
            used = every.in_use
            sizes = (every.positions[n].max() + 1 for n in _STATES if n in every.positions)
            shape = (len(records), design.cells.occasions.size, *sizes)
        at = np.flatnonzero(used)
        frame = every.take(at).frame()
        examples, kind = distinct_rows([raw(column) for column in frame.values()], len(at))
        index = np.zeros(len(every), int)
        index[at] = kind + 1
        self.cells = every.take(at[examples])
        probes = at[examples]
        if every.values is not None and design.drifting:  # not far out on the grid
            probes = probes[probes % shape[0] < len(records)]
        probes = probes[:: max(math.ceil(len(probes) / _MOST_PROBES), 1)]
        self.probed = block.estimand(every.take(probes).frame(), len(probes))

        names = {name: f"v{number}" for number, name in enumerate(frame, 1)}
        render, parameter = syntax.Renderer(design, names), design.parameter
        table = frames.to_table(self.cells.frame(), len(examples), categorical=True)
        link, reference = design.submodel.link or parameter.link, parameter.reference
        fixes = design.submodel.fixes
        self.for_r = {
            "cells": table.rename(columns=names),
            "formula": render.terms(),
            "conditions": [render.condition(fix.conditions) for fix in fixes] or None,
            "values": [fix.value for fix in fixes] or None,
            "link": link,
            "index": index.reshape(shape, order="F"),
            "probes": probes + 1,
            "typical": block.typical,
            "unit": parameter.unit,
        }
        if reference is not None:
            is_reference = every.gather(reference, every.records).astype(float)
            self.for_r["reference"] = is_reference.reshape(shape, order="F")


def _with_grid(
    model: Compiled, block: Block, facts: dict[str, Any]
) -> tuple[CellList, np.ndarray, tuple[int, ...]]:
    """Each animal's measured values, and then a grid for the earliest animal of each kind."""
    records = model.process.pool.examples
    grid = walk_of(model).walk.covariates[0].from_z(facts["grid"])
    order = np.argsort(facts["first"], kind="stable")
    earliest = records[order[np.unique(facts["kind"][order], return_index=True)[1]]]
    rows = np.r_[records, earliest.repeat(len(grid))]
    every = CellList.of(block.design, rows)
    row = np.arange(len(every)) % len(rows)
    on_grid = np.r_[np.zeros(len(records)), np.tile(grid, len(earliest))][row]
    measured = model.study.varying[model.study.drifting[0]].values[every.records, every.occasions]
    values = np.where(row < len(records), measured, on_grid)
    cells = block.design.cells
    used = block.design.parameter.timing.applies(every.occasions, model.study.first[every.records])
    used &= np.isfinite(values) & every.gather(cells.modelled, cells.class_of[every.records])
    return replace(every, values=values), used, (len(rows), cells.occasions.size)
