"""The curvature at a maximum, and the Newton steps that prove that it is one."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from markpy.inference.maximising.climb import climb
from markpy.inference.objective import EXHAUSTED, Objective, Point

GAIN_TOLERANCE = 1e-6  # on the log-likelihood that a Newton step would still gain
LEAST_CURVATURE = 1e-4  # an error above 100 on the link scale
# A bent ridge that rises for ever has no top. Its height is reached once steps gain this little.
_CREEPING_PROMISE, _CREEPING_GAIN = 1e-3, 1e-4
_DIFFERENCE = 1e-6
_WIDEST_DIFFERENCE = 0.01
_ROUNDS = 12
_LONGEST_STEP = 3.0


@dataclass(frozen=True, eq=False)
class Maximum:
    point: Point
    converged: bool
    curvatures: np.ndarray  # eigenvalues of the observed information, smallest first
    directions: np.ndarray  # and their vectors
    pinned: np.ndarray  # the remaining directions, which would take a cell off a link's bound
    regular: bool  # every direction is well determined
    rounding: float = 0.0  # curvatures below this may be rounding errors


def finish(objective: Objective, point: Point) -> Maximum:
    """Take Newton steps until they have nothing to gain, and step off any saddle."""
    before = -np.inf
    for rounds_left in reversed(range(_ROUNDS)):
        free, pinned = objective.unpinned(point.x)
        # A direction that has run to a boundary gets an axis to itself, clear of others' errors.
        free = free @ np.linalg.eigh(free.T @ point.information @ free)[1]
        information, regular, rounding = _observed_information(objective, point, free)
        if not np.isfinite(information).all():
            return Maximum(
                point,
                converged=False,
                curvatures=np.zeros(free.shape[1]),
                directions=free,
                pinned=pinned,
                regular=False,
            )
        curvatures, directions = np.linalg.eigh(information)
        directions = free @ directions
        slopes = point.score @ directions
        lengths = (slopes / np.abs(curvatures).clip(min=1e-7)).clip(-_LONGEST_STEP, _LONGEST_STEP)
        noise = 1e-14 * abs(point.loglike)
        promise = slopes @ lengths / 2  # the step's gain, if the log-likelihood is quadratic
        is_creeping = promise < _CREEPING_PROMISE and point.loglike - before < _CREEPING_GAIN
        settled = promise < GAIN_TOLERANCE + noise or (is_creeping and not regular)
        higher = _line_search(objective, point, directions @ lengths, settled)
        if settled and len(curvatures) and curvatures[0] < -max(LEAST_CURVATURE, rounding):
            # Either a saddle, or rounding along a ridge: only the likelihood itself can tell.
            for sign in (1, -1):
                beside = _line_search(objective, point, sign * directions[:, 0], settled=False)
                if beside.loglike > point.loglike + GAIN_TOLERANCE + noise:
                    higher, settled = beside, False
        stuck = higher.loglike <= point.loglike
        if settled or stuck or not rounds_left:
            last = higher._replace(information=point.information) if settled else point
            return Maximum(
                last,
                converged=bool(settled),
                curvatures=curvatures,
                directions=directions,
                pinned=pinned,
                regular=regular,
                rounding=rounding,
            )
        before, point = point.loglike, climb(objective, higher.x)
    raise AssertionError("the last round returns")


def information_by_differences(
    objective: Objective, point: Point, free: np.ndarray, step: float = _DIFFERENCE
) -> np.ndarray:
    """The observed information along the columns of `free`, from one side of the point."""
    beside = [objective.at(x) for x in point.x + step * np.ascontiguousarray(free.T)]
    if not all(math.isfinite(other.loglike) for other in beside):
        return np.full((len(beside),) * 2, np.nan)
    changes = point.score - np.reshape([other.score for other in beside], free.T.shape)
    matrix = changes @ free / step
    return np.asarray((matrix + matrix.T) / 2)


def _observed_information(
    objective: Objective, point: Point, free: np.ndarray
) -> tuple[np.ndarray, bool, float]:
    """By its formula, or else by differences of the score: one-sided if that is precise enough.

    The columns of `free` are the axes of the complete data's information. With the result come
    whether every direction is well determined, and a bound on the rounding error.
    """
    complete = (free * (point.information @ free)).sum(axis=0)
    is_inside = complete > EXHAUSTED

    def has_no_ridge(observed: np.ndarray) -> bool:
        inside, scaling = observed[is_inside][:, is_inside], np.diag(complete[is_inside] ** -0.5)
        return bool(np.isfinite(observed).all()) and is_well_curved(inside, scaling)

    one_side = partial(information_by_differences, objective, point, free)

    def central(step: float) -> np.ndarray:
        return (one_side(step) + one_side(-step)) / 2

    has_no_edge = int(is_inside.sum()) == len(point.x)
    exact = information_by_formula(objective, point, free)
    if exact is not None:
        return exact, has_no_edge and has_no_ridge(exact), 0.0
    forward = one_side(_DIFFERENCE)
    noise = _score_noise(objective, point, free, forward)
    if noise / _DIFFERENCE > LEAST_CURVATURE / 100 + 1e-7 * np.abs(forward).max(initial=0):
        # Millions of unseen animals do this. Richardson's rule makes up for the wider steps.
        step = min(noise / (LEAST_CURVATURE / 100), _WIDEST_DIFFERENCE)
        wide = (4 * central(step) - central(2 * step)) / 3
        if np.isfinite(wide).all():
            return wide, False, 30 * noise / step
    if has_no_ridge(forward):
        return forward, has_no_edge, 0.0
    return (forward + one_side(-_DIFFERENCE)) / 2, False, 0.0


def information_by_formula(
    objective: Objective, point: Point, free: np.ndarray
) -> np.ndarray | None:
    """None too if rounding would spoil it, as it does for the square of a calendar year."""
    by_coefficients = objective.likelihood.observed_information(objective.params(point.x))
    if by_coefficients is None:
        return None
    axes = objective.basis.vectors @ free
    information = axes.T @ by_coefficients @ axes
    rounding = 1e-14 * (np.abs(axes).T @ np.abs(by_coefficients) @ np.abs(axes)).max(initial=0)
    is_precise = rounding < LEAST_CURVATURE / 100 + 1e-10 * np.abs(information).max(initial=0)
    return information if is_precise else None


def is_well_curved(observed: np.ndarray, scaling: np.ndarray) -> bool:
    """Whether the observed information is large in every direction: in itself, and as a share
    of the complete data's, which is 1 along each column of `scaling`.
    """
    share = np.linalg.eigvalsh(scaling.T @ observed @ scaling).min(initial=1)
    return bool(
        share > 1e-3 and np.linalg.eigvalsh(observed).min(initial=1) > 100 * LEAST_CURVATURE
    )


def _score_noise(
    objective: Objective, point: Point, free: np.ndarray, information: np.ndarray
) -> float:
    """What the curvature does not explain of the score's change over a very short step."""
    if not np.isfinite(information).all():
        return 0.0
    step = _DIFFERENCE / 100 * np.sqrt(np.linspace(1, 2, len(information)))
    change = (point.score - objective.at(point.x + free @ step).score) @ free
    return float(np.abs(change - information @ step).max(initial=0))


def _line_search(objective: Objective, point: Point, step: np.ndarray, settled: bool) -> Point:
    """The best of the step's halves or doubles. Doubles speed the run to a boundary."""
    trial = objective.at(point.x + step)
    if settled:
        return trial if trial.loglike >= point.loglike else point
    if trial.loglike > point.loglike:
        for _ in range(4):
            step = 2 * step
            further = objective.at(point.x + step)
            if further.loglike <= trial.loglike:
                break
            trial = further
        return trial
    for _ in range(25):
        step = step / 2
        trial = objective.at(point.x + step)
        if trial.loglike > point.loglike:
            return trial
    return point
