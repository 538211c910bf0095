"""Maximum likelihood for any family."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from markpy.errors import MarkpyError, one_of, warn, whole_number
from markpy.inference.blocks import Compiled
from markpy.inference.climb import climb
from markpy.inference.em import MONTE_CARLO_TOLERANCE, climb_by_em, climb_by_mcem
from markpy.inference.fit import Solution
from markpy.inference.identifiability import uncertainty_at
from markpy.inference.laplace import Marginal
from markpy.inference.likelihood import Likelihood
from markpy.inference.newton import finish
from markpy.inference.search import Ascent, Effort, search
from markpy.inference.surface import Surface
from markpy.inference.threads import serial_blas

METHODS = ("ml", "em", "mcem")


class Maximum(NamedTuple):
    surface: Surface  # with any quadrature checked to be accurate there
    solution: Solution  # its parameters are still to be counted
    is_regular: bool  # the likelihood is clearly curved in every direction


def maximise(
    compiled: Compiled,
    surface: Surface,
    method: str,
    starts: Sequence[np.ndarray],
    restarts: int | None,
    effort: Effort,
    random: np.random.Generator,
    count: str,
    surface_at: Callable[[np.ndarray], Surface],
) -> Maximum:
    by_draws = one_of("method", method, METHODS) == "mcem"
    ascend: Ascent = climb_by_em if method == "em" else climb
    one_of("count", count, ("rank", "columns"))
    restarts = None if restarts is None else whole_number("restarts", restarts)
    with serial_blas():
        coordinates = [surface.basis.inverse @ start for start in starts]
        if by_draws:
            coordinates = [climb_by_mcem(surface, coordinates[0], random)]
        optimum = search(surface, ascend, coordinates, restarts, effort, random)
        peak = optimum.peak
        if np.isfinite(peak.point.loglike):
            checked = surface_at(surface.params(peak.point.x))
            if _source(checked) is not _source(surface):
                surface, peak = checked, finish(checked, climb(checked, peak.point.x))
        uncertainty = uncertainty_at(surface, peak)
        if by_draws:  # the exact maximum serves only for the errors, and to judge this estimate
            point = surface.at(coordinates[0])
            arrived = peak.point.loglike - point.loglike < MONTE_CARLO_TOLERANCE
            peak = replace(peak, point=point, converged=peak.converged and arrived)
    if not np.isfinite(peak.point.loglike):
        raise MarkpyError(
            f"The data are impossible at the starting values of {compiled.formula}. With an "
            "identity or log link, or an offset, give start= values at which every probability "
            "lies between 0 and 1."
        )
    if not peak.converged:
        warn(
            f"{compiled.formula} did not converge, so its numbers are not the maximum likelihood "
            "estimates. Try more restarts=, another method=, another link or a simpler model."
        )
    solution = Solution(
        surface.params(peak.point.x),
        peak.point.loglike,
        peak.converged,
        uncertainty,
        method,
        count,
        optimum.n_starts,
        optimum.n_agreed,
    )
    return Maximum(surface, solution, peak.regular and peak.converged)


def _source(surface: Surface) -> Likelihood:
    found = surface.likelihood
    return found.whole.likelihood if isinstance(found, Marginal) else found
