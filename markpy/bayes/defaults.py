"""The default prior: Normal, on coefficients that are centred and scaled by their covariates."""

from typing import NamedTuple

import numpy as np

from markpy.arrays import reduce_to
from markpy.engine.sources import Points
from markpy.language.values import is_missing
from markpy.models.blocks import Block
from markpy.models.compiled import Compiled

LEVEL_SD = 1.75  # on the logit scale, close to uniform on 0 to 1
EFFECT_SD = 2.5


class Gaussian(NamedTuple):
    """`rows @ params - means` are independent standard Normal values."""

    rows: np.ndarray
    means: np.ndarray


def default_prior(model: Compiled) -> Gaussian:
    """The levels of random effects are standardised here, and every deviation is half-Normal."""
    objective = model.objective
    units = np.linalg.norm(objective.basis.vectors, axis=1)
    rows, means = np.diag(1 / units), np.zeros(len(units))
    for block in model.blocks.values():
        columns = block.design.columns
        fixed = np.flatnonzero([c.effect is None and c.name != "sd(id)" for c in columns])
        if len(fixed):
            at = block.coefficients.start + fixed
            rows[np.ix_(at, at)], means[at] = _block_prior(block, fixed)
        deviations = np.flatnonzero([column.name == "sd(id)" for column in columns])
        for at in block.coefficients.start + deviations:
            rows[at, at] = 1
    return Gaussian(rows, means)


def _block_prior(block: Block, fixed: np.ndarray) -> Gaussian:
    """For the columns numbered in `fixed`. An effect is per standard deviation of its column."""
    design, parameter = block.design, block.design.parameter
    mean, square = (moment[fixed] for moment in _moments(block))
    is_indicator = np.isclose(mean, square, rtol=1e-9, atol=0)  # 0 and 1 are their own squares
    spread = np.sqrt((square - mean**2).clip(min=0))
    spread = np.where(spread > 1e-7 * np.abs(mean), spread, np.abs(mean))  # if it is constant
    spread = np.where(is_indicator, 1, spread)
    # The columns that sum to the constant stand for the level at the covariates' means.
    constant = (design.basis.nearest(1) - design.basis.nearest(0))[fixed]
    is_level = (np.abs(constant - 1) < 1e-6) & is_indicator
    is_level |= np.array([not design.columns[at].parts for at in fixed])
    per_spread = np.where(is_level & parameter.is_probability, LEVEL_SD, EFFECT_SD)
    sd = parameter.unit * per_spread / spread
    centred = np.eye(len(fixed)) + np.outer(is_level, np.where(is_indicator, 0, mean))
    return Gaussian(centred / sd[:, None], np.where(is_level, _middle(block), 0) / sd)


def _middle(block: Block) -> float:
    """The prior's mean of a level, on the link scale."""
    parameter = block.design.parameter
    if parameter.per_unit_time:  # half of the animals outlive the usual interval
        lengths = block.design.study.intervals
        per_unit = max(0.5 ** (1 / np.median(lengths[lengths > 0])), 0.01)
        return float(block.response.link.forward(np.array(per_unit)))
    return 0.0 if parameter.is_probability else block.typical


def _moments(block: Block) -> tuple[np.ndarray, np.ndarray]:
    """Each column's mean and mean square, over the cells that the likelihood reads."""
    design, study = block.design, block.design.study
    everyone = np.arange(study.n_records)
    predictor = design.layout(Points(everyone)).predictor
    weights = design.cells.modelled * 1.0
    if design.individual:
        weights = design.free_by_record * design.parameter.along(0, study.freq)
        for column in design.cells.record_frame(design.integrated, everyone).values():
            weights = weights * ~is_missing(column)
    weights = reduce_to(weights * np.ones(predictor.shape), predictor.shape)
    weights /= weights.sum()
    return predictor.pull_back(weights), np.diag(predictor.gram(weights))
