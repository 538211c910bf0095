"""Maximum likelihood for any objective."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from markpy.errors import MarkpyError, one_of, warn, whole_number
from markpy.inference.maximising.climb import climb
from markpy.inference.maximising.em import MONTE_CARLO_TOLERANCE, climb_by_em, climb_by_mcem
from markpy.inference.maximising.head_start import head_start
from markpy.inference.maximising.newton import finish
from markpy.inference.maximising.search import Ascent, Effort, Search
from markpy.inference.objective import Objective
from markpy.inference.uncertainty.curvature import Uncertainty, uncertainty_at
from markpy.running.jobs import Seed, generator
from markpy.running.threads import serial_blas

METHODS = ("ml", "em", "mcem")


class Settings(NamedTuple):
    """As `Model.fit` describes them."""

    method: str = "ml"
    restarts: int | None = None
    seed: Seed = 0
    counting: str = "rank"
    effort: Effort = Effort()


@dataclass(frozen=True, eq=False)
class Solution:
    params: np.ndarray
    loglike: float
    converged: bool
    uncertainty: Uncertainty
    method: str
    count: str
    n_starts: int
    n_agreed: int


class Maximised(NamedTuple):
    objective: Objective  # with any quadrature checked to be accurate there
    solution: Solution  # its parameters are still to be counted
    is_regular: bool  # the likelihood is clearly curved in every direction


def maximise(
    objective: Objective,
    start: np.ndarray,
    settings: Settings,
    name: str,
    refined: Callable[[np.ndarray], Objective | None],
) -> Maximised:
    """`name` is for messages. `refined` gives a more exact objective, if a point needs one."""
    method, restarts, seed, count, effort = settings
    random = generator(seed)
    by_draws = one_of("method", method, METHODS) == "mcem"
    ascend: Ascent = climb_by_em if method == "em" else climb
    one_of("count", count, ("rank", "columns"))
    restarts = None if restarts is None else whole_number("restarts", restarts)
    with serial_blas():
        x = objective.basis.inverse @ start
        if by_draws:
            x = climb_by_mcem(objective, x, random)
        elif method == "ml":
            x = head_start(objective, x)
        optimum = Search(objective, ascend, random).run(x, restarts, effort)
        maximum = optimum.maximum
        if np.isfinite(maximum.point.loglike):
            checked = refined(objective.params(maximum.point.x))
            if checked is not None:
                objective, maximum = checked, finish(checked, climb(checked, maximum.point.x))
        uncertainty = uncertainty_at(objective, maximum)
        if by_draws:  # the exact maximum serves only for the errors, and to judge this estimate
            point = objective.at(x)
            arrived = maximum.point.loglike - point.loglike < MONTE_CARLO_TOLERANCE
            maximum = replace(maximum, point=point, converged=maximum.converged and arrived)
    if not np.isfinite(maximum.point.loglike):
        raise MarkpyError(
            f"The data are impossible at the starting values of {name}. With an "
            "identity or log link, or an offset, give start= values at which every probability "
            "lies between 0 and 1."
        )
    if not maximum.converged:
        warn(
            f"{name} did not converge, so its numbers are not the maximum likelihood "
            "estimates. Try more restarts=, another method=, another link or a simpler model."
        )
    solution = Solution(
        params=objective.params(maximum.point.x),
        loglike=maximum.point.loglike,
        converged=maximum.converged,
        uncertainty=uncertainty,
        method=method,
        count=count,
        n_starts=optimum.n_starts,
        n_agreed=optimum.n_agreed,
    )
    return Maximised(objective, solution, maximum.regular and maximum.converged)
