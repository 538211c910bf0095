"""Tests between nested fits."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy import special

from markpy.errors import MarkpyError, warn
from markpy.estimates.fitted import Fitted
from markpy.formula.designs import frames
from markpy.formula.designs.grid import Grid
from markpy.formula.designs.prediction import CellRows
from markpy.models.blocks import Block
from markpy.models.compiled import require_comparable


def require_same_data(named: Iterable[tuple[str, Fitted]]) -> None:
    require_comparable((name, fit.model) for name, fit in named)


def likelihood_ratio(one: Fitted, other: Fitted) -> pd.Series:
    small, large = sorted([one, other], key=lambda fit: fit.n_params)
    change, df = _difference(small, large)
    return chi_square_test(change / max(one.c_hat, other.c_hat), df)


def chi_square_test(statistic: float, df: int) -> pd.Series:
    return pd.Series({"statistic": statistic, "df": df, "p": special.chdtrc(df, statistic)})


def analysis_of_deviance(covariate: Fitted, constant: Fitted, full: Fitted) -> pd.DataFrame:
    """F = (explained deviance / its df) / (residual deviance / its df)."""
    explained, explained_df = _difference(constant, covariate)
    residual, residual_df = _difference(covariate, full)
    rows = [(explained, explained_df), (residual, residual_df)]
    rows.append((explained + residual, explained_df + residual_df))
    table = pd.DataFrame(rows, ["covariate", "residual", "total"], ["deviance", "df"], float)
    with np.errstate(all="ignore"):
        ratio = np.float64(explained / explained_df) / (residual / residual_df)
    blank = [np.nan] * 2
    p = special.fdtrc(explained_df, residual_df, ratio)
    share = table["deviance"] / table["deviance"].iloc[-1]
    return table.assign(F=[ratio, *blank], p=[p, *blank], share=share)


def _difference(small: Fitted, large: Fitted) -> tuple[float, int]:
    """The fall in -2lnL and the rise in K. It refuses fits that are not nested."""
    names = [fit.model.formula for fit in (small, large)]
    require_same_data(zip(names, (small, large), strict=True))
    effects = [{(e.parameter, e.name) for e in fit.model.blocks.effects} for fit in (small, large)]
    if not effects[0] <= effects[1]:
        raise MarkpyError(
            f"'{names[1]}' lacks a random effect of '{names[0]}', so they are not nested."
        )
    if effects[0] != effects[1]:
        warn("A variance of 0 is on a boundary, so this p-value is about twice too large.")
    inner, outer = small.model.blocks, large.model.blocks
    shared = [name for name in inner if name in outer]
    is_smaller = small.n_params < large.n_params and len(shared) == len(inner)
    if not (is_smaller and all(_within(inner[name], outer[name]) for name in shared)):
        raise MarkpyError(
            f"'{names[0]}' is not a special case of '{names[1]}'. Rank them with mp.compare."
        )
    change = 2 * (large.llf - small.llf)
    if change < -1e-3 or not (small.converged and large.converged):
        raise MarkpyError(
            f"'{names[1]}' or '{names[0]}' is not at its maximum. Refit with more restarts=."
        )
    return max(change, 0.0), large.n_params - small.n_params


def _within(small: Block, large: Block) -> bool:
    """Whether the larger model can give the values that the smaller one has at a random point."""
    frame, size = frames.design_cells(Grid.spanning([small.design, large.design]))
    inner, outer = (CellRows.of(block.design, frame, size) for block in (small, large))
    basis = small.design.basis
    middle = basis.nearest(float(small.response.link.forward(np.array(0.4))))
    shift = np.random.default_rng(0).normal(0, 0.02, basis.vectors.shape[1])
    point = middle + basis.vectors @ shift
    point *= _is_not_random(small)
    real, fixed = inner.real(small.response, point), outer.picked(outer.fixed)
    free = np.isnan(fixed)
    with np.errstate(all="ignore"):
        wanted = large.response.link.forward(real)
    has_same_link = small.design.submodel.link == large.design.submodel.link
    if small.parameter.reference is not None and has_same_link:
        predictor = inner.picked(inner.matrix @ point + inner.offset)
        wanted = np.where(np.isin(real, (0, 1)), wanted, predictor)
    if not np.allclose(real[~free], fixed[~free]):
        return False
    if np.isinf(wanted[free]).any():
        warn(f"The smaller model has {small.name} on a boundary, so this p-value is too large.")
        free &= np.isfinite(wanted)
    matrix = (outer.picked(outer.matrix)[free] * _is_not_random(large)) @ large.design.basis.vectors
    wanted = (wanted - outer.picked(outer.offset))[free]
    return bool(np.allclose(matrix @ np.linalg.lstsq(matrix, wanted)[0], wanted, 0, 1e-8))


def _is_not_random(block: Block) -> np.ndarray:
    """By coefficient: whether it is other than a level of a random effect."""
    return np.array([column.effect is None for column in block.design.columns])
