"""An animal's first measurement, when its true value is Normal and is measured with error."""

from typing import Any

import numpy as np
from numpy.random import Generator

from markpy.data.study import Study
from markpy.engine.likelihood import Chunk, Likelihood
from markpy.engine.sources import Points
from markpy.engine.tables.normal import Reading
from markpy.inference.maximising.climb import climb
from markpy.inference.maximising.newton import finish
from markpy.inference.objective import Objective
from markpy.models.blocks import Blocks
from markpy.models.parts.state.drifting.part import Drifting


def loglikes(walk: Drifting, blocks: Blocks, points: Points, weights: np.ndarray) -> np.ndarray:
    """The first measurements' own log-likelihoods, when they are fitted alone.

    Taking these away conditions on the first measurements, yet lets them estimate `initial`. The
    rest of the data say so little about it that it would often have no maximum.
    """
    change_of_scale = np.sum(
        [c.log_jacobian(points.values[c.column]) for c in walk.covariates], axis=0
    )
    if not walk.has_error:
        return np.asarray(change_of_scale)
    table, covariate = walk.initial_table(blocks, points), walk.covariates[0]
    low, high = covariate.interval(points.values[covariate.column])

    def kernel(weights: np.ndarray, values: list[Any], counts: list[np.ndarray]) -> np.ndarray:
        reading = Reading.of(low, high, values[0])
        counts[0][:] = reading.counts(values[0], weights)
        return reading.log_chance

    likelihood = Likelihood([Chunk([table], kernel, weights)])
    objective = Objective(likelihood, blocks.basis, blocks.centre)
    best = finish(objective, climb(objective, blocks.centre)).point
    by_record = likelihood.by_record(objective.params(best.x))
    return np.asarray(by_record + change_of_scale)


def true_values(
    walk: Drifting, blocks: Blocks, points: Points, params: np.ndarray, random: Generator
) -> np.ndarray:
    """(covariates, points): draws of z, given these first measurements."""
    if not walk.has_error:
        return np.array(
            [covariate.to_z(points.values[covariate.column]) for covariate in walk.covariates]
        )
    from scipy import stats  # slow to import

    low, high = walk.covariates[0].interval(points.values[walk.covariates[0].column])
    mean, variance, _ = walk.initial_table(blocks, points).values(params)
    error = blocks["error"].linear_at(points)(params)
    sd, wide, unrounded = np.sqrt(variance + error), low < high, low.copy()
    if wide.any():
        ends = (((end - mean) / sd)[wide] for end in (low, high))
        unrounded[wide] = stats.truncnorm.rvs(*ends, mean[wide], sd[wide], random_state=random)
    trust = variance / (variance + error)
    return np.array([random.normal(mean + trust * (unrounded - mean), np.sqrt(trust * error))])


def points_of(study: Study, animals: Points, entry: np.ndarray) -> Points:
    """On the occasions of entry, with what was measured then."""
    values = {
        column: study.varying[column].values[animals.records, entry] for column in study.drifting
    }
    return animals.on(entry).valued(values)
