"""The EM algorithm on the kernels' expected counts, accelerated by SQUAREM.

SQUAREM is Varadhan and Roland's (2008) extrapolation from two EM steps. A step that would lower
the likelihood is not taken, so the ascent stays monotone.
"""

import numpy as np
from numpy.random import Generator

from markpy.inference.maximising.climb import TOLERANCE
from markpy.inference.objective import Objective, Point, inverse_root

_CYCLES = 300
_SCORING_STEPS = 20
_LONGEST_STEP = 2.0
MONTE_CARLO_TOLERANCE = 0.1  # how far below the maximum log-likelihood Monte Carlo EM may end
_MOST_PATHS = 100_000
_MONTE_CARLO_STEPS = 500
_AVERAGED_STEPS = 20


def climb_by_em(
    objective: Objective, x: np.ndarray, least_gain: float = 0.0, cycles: int = _CYCLES
) -> Point:
    """Stops on the score, since EM's steps become small long before it arrives.

    For that reason it does not heed `least_gain`.
    """
    point, reach = objective.at(x, information=True), 4.0
    for _ in range(cycles):
        scaling = inverse_root(point.information, floor=1e-2)
        if np.abs(point.score @ scaling).max(initial=0) < TOLERANCE:
            break
        once = em_step(objective, point.x)
        twice = em_step(objective, once)
        best = objective.at(twice, information=True)
        change, bend = once - point.x, twice - 2 * once + point.x
        # Measured by the information, or a cell on its way to a boundary would set the stride.
        sizes = [vector @ point.information @ vector for vector in (change, bend)]
        stride = min(np.sqrt(sizes[0] / sizes[1]) if min(sizes) > 0 else 1.0, reach)
        leap = point.x + 2 * stride * change + stride**2 * bend
        if stride > 1 and np.abs(leap - point.x).max() < 5 * _LONGEST_STEP:
            landed = objective.at(em_step(objective, objective.possible(leap)), information=True)
            improved = landed.loglike >= best.loglike
            best, reach = (landed, 4 * reach) if improved else (best, max(stride / 2, 2.0))
        elif stride > 1:
            reach = max(stride / 2, 2.0)
        if best.loglike <= point.loglike:
            break
        point = best
    return point


def climb_by_mcem(objective: Objective, x: np.ndarray, random: Generator) -> np.ndarray:
    """Monte Carlo EM. The number of paths per animal grows whenever noise undoes a step."""
    most = max(int(_MOST_PATHS / objective.n_animals), 4)
    draws, height = min(10, most), objective.at(x).loglike
    settled: list[np.ndarray] = []
    for _ in range(_MONTE_CARLO_STEPS):
        x = em_step(objective, x, random, draws)
        before, height = height, objective.at(x).loglike
        if settled or (height < before + 1e-4 and draws == most):
            settled.append(x)
            if len(settled) == _AVERAGED_STEPS:
                return np.mean(settled, axis=0)
        elif height < before + 1e-4:
            draws = min(2 * draws, most)
    return x


def em_step(
    objective: Objective, x: np.ndarray, random: Generator | None = None, draws: int = 1
) -> np.ndarray:
    """The M-step fits weighted generalised linear models, all at once, by Fisher scoring."""
    complete = objective.likelihood.complete_data(objective.params(x), random, draws)
    point = objective.complete_at(x, complete)
    first_gain = None
    for _ in range(_SCORING_STEPS):
        scaling = inverse_root(point.information)
        step = scaling @ (point.score @ scaling)
        gain = step @ point.score
        first_gain = first_gain or gain
        if not gain > max(1e-4 * first_gain, 1e-14):
            break
        step *= min(1.0, _LONGEST_STEP / np.abs(step).max())
        for _ in range(20):
            trial = objective.complete_at(point.x + step, complete)
            if trial.loglike >= point.loglike - 1e-14 * abs(point.loglike):
                break
            step /= 2
        else:
            break
        point = trial
        if np.abs(point.x - x).max() > _LONGEST_STEP:  # a cell without events has no maximum
            break
    return point.x
