"""The bases of R's poly, bs and ns. All of them extend beyond the range they were fitted on."""

import numpy as np
from scipy.interpolate import BSpline

from markpy.formula.expressions.sample import Sample
from markpy.formula.expressions.values import ExpressionError


def polynomial_recurrence(sample: Sample, degree: int) -> tuple[list[float], list[float]]:
    """Centres and squared norms of the polynomials that are orthogonal over the sample."""
    if degree >= len(np.unique(sample.values)):
        raise ExpressionError("The degree must be less than the number of distinct values.")
    x, weights = sample.values, sample.weights
    centres: list[float] = []
    norms = [sample.size]
    previous, current = np.zeros_like(x), np.ones_like(x)
    for order in range(degree):
        centres.append(float(weights @ (x * current**2)) / norms[order])
        previous, current = current, _next_polynomial(x, previous, current, centres, norms, order)
        norms.append(float(weights @ current**2))
    return centres, norms


def orthogonal_polynomials(x: np.ndarray, centres: list[float], norms: list[float]) -> np.ndarray:
    previous, current = np.zeros_like(x), np.ones_like(x)
    columns = []
    for order in range(len(centres)):
        previous, current = current, _next_polynomial(x, previous, current, centres, norms, order)
        columns.append(current / np.sqrt(norms[order + 1]))
    return np.stack(columns, axis=-1)


def _next_polynomial(
    x: np.ndarray,
    previous: np.ndarray,
    current: np.ndarray,
    centres: list[float],
    norms: list[float],
    order: int,
) -> np.ndarray:
    return (x - centres[order]) * current - norms[order] / norms[max(order - 1, 0)] * previous


def b_splines(x: np.ndarray, knots: np.ndarray, degree: int, intercept: bool) -> np.ndarray:
    """`knots` includes the two boundary knots. The outer pieces continue beyond them."""
    return _all_splines(knots, degree)(x)[..., 1 - intercept :]


def natural_splines(x: np.ndarray, knots: np.ndarray, intercept: bool) -> np.ndarray:
    """Cubic splines that are straight lines beyond the boundary knots."""
    splines = _all_splines(knots, 3)
    inside = np.clip(x, knots[0], knots[-1])
    basis = splines(inside) + (x - inside)[..., None] * splines(inside, nu=1)
    bends = splines(knots[[0, -1]], nu=2)[:, 1 - intercept :]
    unbent = np.linalg.qr(bends.T, mode="complete").Q[:, 2:]
    return basis[..., 1 - intercept :] @ unbent


def _all_splines(knots: np.ndarray, degree: int) -> BSpline:
    if not (np.isfinite(knots).all() and knots[0] < knots[1] and knots[-2] < knots[-1]):
        raise ExpressionError(
            "A spline's knots must lie strictly inside its boundary knots. The variable may have "
            "too few distinct values for this df; lower it, or give knots=."
        )
    padded = np.pad(knots, degree, mode="edge")
    return BSpline(padded, np.eye(len(padded) - degree - 1), degree)
