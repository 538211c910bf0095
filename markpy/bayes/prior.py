"""The prior density and the order constraints, in the coordinates y of the model's objective."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from markpy.bayes import targets
from markpy.bayes.defaults import default_prior
from markpy.bayes.densities import LogOddsDensity, NormalDensity, PriorTerm
from markpy.data.readers.options import as_list
from markpy.errors import MarkpyError
from markpy.models.compiled import Compiled


class Prior:
    """A user's priors replace the default's margins. The rest keeps the default, given those.

    If the user's priors are on R y, then

        prior(y) = user(R y) default(y) / default(R y)

    With `log_constant` its density integrates to 1, if there is no `order`.

    Attributes
    ----------
    terms : the user's priors
    mean, precision : of default(y) / default(R y), which is flat along R
    n_default : the number of directions that keep the default
    bounds, least : the constraints, as `bounds @ y > least`
    """

    def __init__(self, model: Compiled, priors: Any, order: Any) -> None:
        if any(link.reaches_bounds for link in model.blocks.links):
            raise MarkpyError(
                "Sampling needs links without bounds. Use logit, probit, loglog or cloglog."
            )
        if not isinstance(priors, Mapping | None):
            raise MarkpyError("priors must be a dict, such as {'phi:mass': Normal(0, 0.1)}.")
        on_params: list[PriorTerm] = []
        for target, prior in (priors or {}).items():
            on_params += targets.prior_terms(model, target, prior)
        vectors = model.blocks.basis.vectors
        size = vectors.shape[1]
        self.terms = [term._replace(rows=term.rows @ vectors) for term in on_params]
        rows = np.vstack([np.zeros((0, size)), *(term.rows for term in self.terms)])
        _require_independent(
            rows,
            "The formula cannot carry these priors: they are on more values than it has free "
            "coefficients, or two are on one value. Use a fuller formula, or Normal priors on its "
            "coefficients.",
        )
        self._betas = _LogitBetas(self.terms, size)
        self._others = [term for term in self.terms if not _beta_shapes(term)]

        default = default_prior(model)
        root = default.rows @ vectors
        precision, self.mean = root.T @ root, np.linalg.lstsq(root, default.means)[0]
        margins = rows @ np.linalg.solve(precision, rows.T)  # the default's covariance of R y
        self.precision = precision - rows.T @ np.linalg.solve(margins, rows)
        self.n_default = len(precision) - len(margins)

        log_ratio = np.linalg.slogdet(precision)[1] + np.linalg.slogdet(margins)[1]
        self.log_constant = (log_ratio - self.n_default * np.log(2 * np.pi)) / 2
        self.log_constant += sum(term.density.log_constant for term in self.terms)
        for effect in model.blocks.effects:
            self.log_constant -= _log_chance_of_positive(on_params, effect.sd)
        self.bounds, self.least = _constraints(model, order)

    def allows(self, y: np.ndarray) -> bool:
        return bool((self.bounds @ y > self.least).all())

    def __call__(self, y: np.ndarray) -> tuple[float, np.ndarray]:
        """The logarithm of the density, less `log_constant`, and its gradient."""
        gradient = self.precision @ (self.mean - y)
        total = float(gradient @ (y - self.mean)) / 2
        value, slope = self._betas(y)
        total, gradient = total + value, gradient + slope
        for term in self._others:
            value, slope = term.density(term.rows @ y + term.offsets)
            total, gradient = total + value, gradient + slope @ term.rows
        return total, gradient


class _LogitBetas:
    """Betas on the logit scale are often many, so they are worked out together."""

    def __init__(self, terms: list[PriorTerm], size: int) -> None:
        betas = [term for term in terms if _beta_shapes(term)]
        self.rows = np.reshape([term.rows[0] for term in betas], (-1, size))
        self.offsets = np.array([term.offsets[0] for term in betas])
        self.a, b = np.reshape([_beta_shapes(term) for term in betas], (-1, 2)).T
        self.a_plus_b = self.a + b

    def __call__(self, y: np.ndarray) -> tuple[float, np.ndarray]:
        eta = self.rows @ y + self.offsets
        log_density = self.a @ eta - self.a_plus_b @ np.logaddexp(0, eta)
        return log_density, (self.a - self.a_plus_b * special.expit(eta)) @ self.rows


def _beta_shapes(term: PriorTerm) -> tuple[float, ...]:
    """Its a and b; or nothing, unless it is a Beta on the logit scale."""
    density = term.density
    return density.weights if isinstance(density, LogOddsDensity) and len(term.rows) == 1 else ()


def _constraints(model: Compiled, order: Any) -> tuple[np.ndarray, np.ndarray]:
    """The user's order, and that each deviation is positive. Each row has length 1."""
    vectors = model.blocks.basis.vectors
    inequalities = [targets.inequalities(model, text) for text in as_list("order", order)]
    deviations = [effect.sd for effect in model.blocks.effects]
    inequalities.append((np.eye(len(vectors))[deviations], np.zeros(len(deviations))))
    rows = np.vstack([rows for rows, _ in inequalities]) @ vectors
    offsets = np.concatenate([offsets for _, offsets in inequalities])
    _require_independent(
        rows,
        "The formula cannot carry this order: it makes two sides equal, or one constraint "
        "repeats or contradicts the others.",
    )
    lengths = np.linalg.norm(rows, axis=1)
    return rows / lengths[:, None], -offsets / lengths


def _log_chance_of_positive(terms: list[PriorTerm], deviation: int) -> float:
    """A deviation's Normal prior is cut off at 0. The default is centred there."""
    for rows, _, density in terms:
        if rows[0, deviation]:
            if isinstance(density, NormalDensity):
                return float(special.log_ndtr(density.mean / density.sd))
            return 0.0
    return float(np.log(0.5))


def _require_independent(rows: np.ndarray, problem: str) -> None:
    sizes = np.linalg.norm(rows, axis=1, keepdims=True)
    if len(rows) and (not sizes.all() or np.linalg.matrix_rank(rows / sizes, 1e-9) < len(rows)):
        raise MarkpyError(problem)
