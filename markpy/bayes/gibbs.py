"""Data augmentation: draw the hidden paths, and then the parameters given those.

Cells that each have a Beta or Dirichlet prior are drawn from their conjugate posterior (Dupuis
2002). Any other parameter takes Metropolis-Hastings steps (Bonner and Schwarz 2006).
"""

import numpy as np
from numpy.random import Generator

from markpy.bayes.densities import LogOddsDensity
from markpy.bayes.posterior import Posterior
from markpy.bayes.prior import Prior
from markpy.errors import MarkpyError
from markpy.inference.objective import CompleteData, Objective
from markpy.models.blocks import Block
from markpy.models.compiled import Compiled
from markpy.running.jobs import stop_if_abandoned

_TRIES = 100


def require_supported(model: Compiled) -> None:
    if not model.process.is_of_recaptures or model.blocks.effects or "df" in model.blocks:
        raise MarkpyError(
            '"gibbs" serves CJS, ArnasonSchwarz and Drift without random effects or t steps. '
            'Use "nuts".'
        )


def gibbs_chain(
    model: Compiled, posterior: Posterior, length: int, random: Generator
) -> np.ndarray:
    objective, prior = posterior.joint.objective, posterior.prior
    steps = [_Step(objective, prior, b) for b in model.blocks.values() if b.design.columns]
    x = posterior.y(random.normal(size=len(objective.centre)))
    chain = np.empty((length, len(x)))
    for number in range(length):
        stop_if_abandoned()
        complete = objective.likelihood.complete_data(objective.params(x), random)
        for step in steps:
            x = step(x, complete.about(step.block.coefficients), random)
        chain[number] = x
    return chain


class _Step:
    """One parameter's update."""

    def __init__(self, objective: Objective, prior: Prior, block: Block) -> None:
        self.objective, self.prior, self.block = objective, prior, block
        # The coordinates that move this parameter's coefficients.
        self.at = np.flatnonzero(objective.basis.vectors[block.coefficients].any(axis=0))
        self.terms = [term for term in prior.terms if term.rows[:, self.at].any()]
        densities = [term.density for term in self.terms]
        self.prior_weights = [d.weights for d in densities if isinstance(d, LogOddsDensity)]
        rows = [row[self.at] for term in self.terms for row in term.rows]
        self.is_conjugate = (
            len(self.prior_weights) == len(self.terms)
            and len(rows) == len(self.at) == block.design.n_distinct_rows
            and _has_multinomial_counts(block)
        )
        # From the cells' log-odds to the coordinates.
        self.inverse = np.linalg.inv(rows) if self.is_conjugate else np.zeros(0)
        self.terms_precision = 1e-6 * np.eye(len(self.at))  # roughly, of the user's own priors
        for rows_of_term, _, density in self.terms:
            reach = rows_of_term[:, self.at]
            self.terms_precision += density.rough_precision * reach.T @ reach

    def __call__(self, x: np.ndarray, counts: CompleteData, random: Generator) -> np.ndarray:
        return (self._conjugate if self.is_conjugate else self._metropolis)(x, counts, random)

    def _conjugate(self, x: np.ndarray, counts: CompleteData, random: Generator) -> np.ndarray:
        shapes, drawn = self._posterior_weights(x, counts), x.copy()
        for _ in range(_TRIES):  # an order constraint is met by drawing again
            # Gamma(a) is Gamma(a + 1) U^(1/a). Its logarithm does not underflow for a small a.
            logs = [np.log(random.gamma(a + 1)) + np.log(random.random(len(a))) / a for a in shapes]
            drawn[self.at] = self.inverse @ np.concatenate([log[:-1] - log[-1] for log in logs])
            if self.prior.allows(drawn):
                return drawn
        return x

    def _posterior_weights(self, x: np.ndarray, counts: CompleteData) -> list[np.ndarray]:
        """For each Beta or Dirichlet prior, its weights plus the count of each outcome.

        Where the k outcomes of n trials are equally likely, the score of an outcome's log-odds is
        its count less n / k, and the information is n (k - 1) / k^2. These give the counts back.
        """
        even = x.copy()
        even[self.at] = 0
        point = self.objective.complete_at(even, counts)
        scores = point.score[self.at] @ self.inverse
        information = point.information[np.ix_(self.at, self.at)]
        by_cell = np.diag(self.inverse.T @ information @ self.inverse)
        posterior, start = [], 0
        for weights in self.prior_weights:
            k = len(weights)
            trials = by_cell[start] * k**2 / (k - 1)
            outcomes = scores[start : start + k - 1] + trials / k
            posterior.append(np.append(outcomes, trials - outcomes.sum()).round() + weights)
            start += k - 1
        return posterior

    def _metropolis(self, x: np.ndarray, counts: CompleteData, random: Generator) -> np.ndarray:
        """The proposal is a partial Fisher-scoring step, so it needs no tuning."""
        at, stride = self.at, random.choice([1.0, 0.3])

        def state(x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
            """The log posterior; and the mean and precision's root of a proposal from here."""
            point, (value, slope) = self.objective.complete_at(x, counts), self.prior(x)
            square = np.ix_(at, at)
            precision = np.nan_to_num(point.information[square]) + self.prior.precision[square]
            precision += self.terms_precision
            mean = x[at] + stride * np.linalg.solve(precision, (point.score + slope)[at])
            root = np.linalg.cholesky(precision / (stride * (2 - stride)))
            return point.loglike + value, mean, root

        def log_proposal(point: np.ndarray, mean: np.ndarray, root: np.ndarray) -> float:
            return float(np.log(np.diag(root)).sum() - np.sum(((point[at] - mean) @ root) ** 2) / 2)

        height, *forward = state(x)
        trial = x.copy()
        trial[at] = forward[0] + np.linalg.solve(forward[1].T, random.normal(size=len(at)))
        if not self.prior.allows(trial):
            return x
        try:
            with np.errstate(all="ignore"):
                new_height, *back = state(trial)
                gain = new_height - height + log_proposal(x, *back) - log_proposal(trial, *forward)
        except np.linalg.LinAlgError:
            return x
        return trial if np.log(random.random()) < gain else x


def _has_multinomial_counts(block: Block) -> bool:
    """Whether, given the paths, the likelihood is a product of its cells to whole powers."""
    design, parameter = block.design, block.design.parameter
    return (
        getattr(block.response, "power", None) is None  # no intervals of other lengths
        and not design.terms.offsets
        and not (design.study.drifting and parameter.per_unit_time)
        and not (parameter.reference is not None and design.submodel.link)
    )
