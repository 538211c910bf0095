"""An animal's first measurement, when its true value is Normal and is measured with error."""

from typing import Any

import numpy as np
from numpy.random import Generator

from markpy.engine.likelihood import Chunk, Likelihood
from markpy.engine.sources import Points
from markpy.engine.tables.normal import NormalTable, Reading
from markpy.inference.maximising.climb import climb
from markpy.inference.maximising.newton import finish
from markpy.inference.objective import Objective
from markpy.models.blocks import Blocks
from markpy.models.parts.state.drifting.covariate import Covariate

INITIAL = ("initial", "initial_variance")


def loglikes(
    covariate: Covariate, blocks: Blocks, points: Points, weights: np.ndarray
) -> np.ndarray:
    """The first measurements' own log-likelihoods, when they are fitted alone.

    Taking these away conditions on the first measurements, yet lets them estimate `initial`. The
    rest of the data say so little about it that it would often have no maximum.
    """
    if "initial" not in blocks:  # they are exact, and only the change of scale remains
        return covariate.log_jacobian(points.values)
    mean, variance = (blocks[name].linear_at(points) for name in INITIAL)
    table = NormalTable(mean, variance)
    low, high = covariate.interval(points.values)

    def kernel(weights: np.ndarray, values: list[Any], counts: list[np.ndarray]) -> np.ndarray:
        reading = Reading.of(low, high, values[0])
        counts[0][:] = reading.counts(values[0], weights)
        return reading.log_chance

    likelihood = Likelihood([Chunk([table], kernel, weights)])
    objective = Objective(likelihood, blocks.basis, blocks.centre)
    best = finish(objective, climb(objective, blocks.centre)).point
    by_record = likelihood.by_record(objective.params(best.x))
    return by_record + covariate.log_jacobian(points.values)


def true_values(
    covariate: Covariate,
    blocks: Blocks,
    points: Points,
    params: np.ndarray,
    random: Generator,
) -> np.ndarray:
    """Draws of z, given these first measurements."""
    low, high = covariate.interval(points.values)
    if "error" not in blocks:
        return low
    from scipy import stats  # slow to import

    mean, variance, error = (blocks[n].linear_at(points)(params) for n in (*INITIAL, "error"))
    sd, wide, unrounded = np.sqrt(variance + error), low < high, low.copy()
    if wide.any():
        ends = (((end - mean) / sd)[wide] for end in (low, high))
        unrounded[wide] = stats.truncnorm.rvs(*ends, mean[wide], sd[wide], random_state=random)
    trust = variance / (variance + error)
    return np.asarray(random.normal(mean + trust * (unrounded - mean), np.sqrt(trust * error)))
