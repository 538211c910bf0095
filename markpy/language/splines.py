"""The bases of R's poly, bs and ns. All of them extend beyond the range they were fitted on."""

import numpy as np
from scipy.interpolate import BSpline

from markpy.language.sample import Sample
from markpy.language.values import ExpressionError


def polynomial_recurrence(sample: Sample, degree: int) -> tuple[list[float], list[float]]:
    """Centres and squared norms of the polynomials that are orthogonal over the sample."""
    if degree >= len(np.unique(sample.values)):
        raise ExpressionError("The degree must be less than the number of distinct values.")
    x, weights, norms = sample.values, sample.weights, [sample.size]
    centres = [sample.mean()]
    for order in range(1, degree + 1):
        latest = _polynomials(x, centres, norms)[-1]
        norms.append(float(weights @ latest**2))
        centres.append(float(weights @ (x * latest**2)) / norms[order])
    return centres[:-1], norms


def orthogonal_polynomials(x: np.ndarray, centres: list[float], norms: list[float]) -> np.ndarray:
    return np.stack(_polynomials(x, centres, norms), axis=-1) / np.sqrt(norms[1:])


def _polynomials(x: np.ndarray, centres: list[float], norms: list[float]) -> list[np.ndarray]:
    """From degree 1, by the three-term recurrence."""
    columns = [np.zeros_like(x), np.ones_like(x)]
    for order, centre in enumerate(centres):
        columns.append((x - centre) * columns[-1] - norms[order] / norms[order - 1] * columns[-2])
    return columns[2:]


def b_splines(x: np.ndarray, knots: np.ndarray, degree: int, intercept: bool) -> np.ndarray:
    """`knots` includes the two boundary knots. The outer pieces continue beyond them."""
    first = 0 if intercept else 1
    return _all_splines(knots, degree)(x)[..., first:]


def natural_splines(x: np.ndarray, knots: np.ndarray, intercept: bool) -> np.ndarray:
    """Cubic splines that are straight lines beyond the boundary knots."""
    splines, first = _all_splines(knots, 3), 0 if intercept else 1
    inside = np.clip(x, knots[0], knots[-1])
    basis = splines(inside) + (x - inside)[..., None] * splines(inside, nu=1)
    # Keep the combinations whose second derivative is 0 at both boundary knots.
    bends = splines(knots[[0, -1]], nu=2)[:, first:]
    unbent = np.linalg.qr(bends.T, mode="complete").Q[:, 2:]
    return basis[..., first:] @ unbent


def _all_splines(knots: np.ndarray, degree: int) -> BSpline:
    if not (np.isfinite(knots).all() and knots[0] < knots[1] and knots[-2] < knots[-1]):
        raise ExpressionError(
            "A spline's knots must lie strictly inside its boundary knots. The variable may have "
            "too few distinct values for this df; lower it, or give knots=."
        )
    padded = np.pad(knots, degree, mode="edge")
    return BSpline(padded, np.eye(len(padded) - degree - 1), degree)
