"""Coordinates for a design matrix, the default start, and where sine betas are reported."""

from dataclasses import replace

import numpy as np

from markpy.engine.tables.links import LINKS
from markpy.inference.basis import CoefficientBasis
from markpy.inference.ml import Solution
from markpy.standin.layout import Kind
from markpy.standin.lives import Lives
from markpy.standin.reals import Reals
from markpy.standin.records import Records
from markpy.standin.types import Entry

_SPARE_DRAWS = 3
_TYPICAL = {"r": 0.2, "f": 0.05, "F": 0.85, "away": 0.25, "Lambda": 1.0}


def coordinates_of(lives: Lives, records: Records) -> tuple[CoefficientBasis, np.ndarray]:
    """The basis, and the coordinates that bring each real nearest to a typical value."""
    reals, random, size = lives.reals, np.random.default_rng(0), lives.reals.n_betas
    variables = reals.variables(records.covariates)
    mean, is_individual = variables.mean(axis=0), reals.is_individual
    # Random sums over the records span all that the records do, with a usual spread.
    n_draws = int(reals.design.products.any(axis=0).sum()) + _SPARE_DRAWS
    weights = random.normal(size=(n_draws, len(records)))
    draws = mean + weights @ (variables - mean) / np.sqrt(len(records))
    # The last column is an offset, so that a predictor of 0 stands for the typical value.
    typical = _typical_predictors(lives, records)[:, None]
    rows = [np.hstack([reals.matrix(mean), -typical])[reals.is_free & ~is_individual]]
    if is_individual.any():
        for draw in draws:
            rows.append(np.hstack([reals.matrix(draw), -typical])[is_individual] / np.sqrt(n_draws))
    matrix = np.vstack(rows)
    is_used = np.abs(matrix[:, :size]).max(axis=0, initial=0) > 0
    ones = np.ones(len(matrix)) * np.sqrt(reals.is_free.sum() / max(len(matrix), 1))
    inner = CoefficientBasis.of(matrix[:, np.r_[is_used, True]], ones, int(is_used.sum()))
    used, idle, scale = np.eye(size)[:, is_used], np.eye(size)[:, ~is_used], np.ones(size)
    scale[is_used] = inner.scale
    aliased = np.hstack([used @ inner.aliased, idle])
    basis = CoefficientBasis(
        vectors=used @ inner.vectors,
        inverse=inner.inverse @ used.T,
        aliased=aliased,
        scale=scale,
        constant=inner.constant,
        offset=inner.offset,
    )
    return basis, -basis.offset


def _typical_predictors(lives: Lives, records: Records) -> np.ndarray:
    reals, entry, lengths = lives.reals, lives.type.entry, lives.intervals
    survival = max(0.7 ** (1 / np.median(lengths[lengths > 0])), 0.01) if lengths.any() else 0.7
    typical = _TYPICAL | {"phi": survival, "f0": max(lives.seen.mean() / 2, 1)}
    typical["pi"] = 1 / max(lives.header.n_classes, 2)
    if entry is Entry.RECRUITMENT:
        typical |= {"f": 1 - survival, "Gamma": survival}
    elif entry is Entry.CLOSED:
        typical["p"] = float(
            np.clip(np.average(records.seen.mean(axis=1), weights=records.freq), 0.05, 0.5)
        )
    elif entry in (Entry.TRACKED, Entry.NESTS):
        typical["phi"] = max(survival, 0.9)
    values = np.full(len(reals.fixed), 0.5)
    for name, cells in lives.layout.items():
        default = 0.5 / cells.indices.shape[-1] if cells.kind is Kind.SHARES else 0.5
        values[cells.indices[cells.indices >= 0]] = typical.get(name, default)
    predictors = np.zeros(len(values))
    for link in set(reals.links):
        has_it = reals.links == link
        bounded = values[has_it] if LINKS[link].passes_bounds else values[has_it].clip(max=0.9)
        predictors[has_it] = LINKS[link].forward(bounded)
    return predictors


def in_its_own_period(
    solution: Solution, reals: Reals, basis: CoefficientBasis, initial: np.ndarray | None
) -> Solution:
    """Many sine betas give one real. Each is moved to the half period in which it started."""
    numbers = reals.design.numbers * reals.is_free[:, None]
    is_plain = (reals.links == "sin") & ((numbers != 0).sum(axis=1) == 1) & ~reals.is_individual
    # A beta may be moved only if each real that it enters is a sine of that beta alone.
    is_harmless = (numbers == 0) | ((numbers == 1) & is_plain[:, None])
    is_periodic = is_harmless.all(axis=0) & numbers.any(axis=0)
    if not is_periodic.any():
        return solution
    params = solution.params
    turns = np.round((np.zeros(len(params)) if initial is None else initial) / np.pi)
    moved = np.where(is_periodic, turns * np.pi + (-1) ** turns * np.arcsin(np.sin(params)), params)
    signs = np.where(np.cos(moved) * np.cos(params) < 0, -1.0, 1.0)
    uncertainty = solution.uncertainty.in_basis(basis.inverse * signs @ basis.vectors).orthonormal()
    return replace(solution, params=moved, uncertainty=uncertainty)
