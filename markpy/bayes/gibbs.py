"""Data augmentation: draw the hidden paths, and then the parameters given those.

Cells that each have a Beta or Dirichlet prior are drawn from their conjugate posterior (Dupuis
2002). Any other parameter takes Metropolis-Hastings steps (Bonner and Schwarz 2006).
"""

import numpy as np
from numpy.random import Generator

from markpy.bayes.posterior import Posterior, Prior
from markpy.engine.tables.links import LOGIT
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
        self.at = np.flatnonzero(objective.basis.vectors[block.coefficients].any(axis=0))
        self.pieces = [piece for piece in prior.pieces if piece.rows[:, self.at].any()]
        rows = [row[self.at] for piece in self.pieces for row in piece.rows]
        design = block.design
        self.is_conjugate = (
            len(rows) == len(self.at) == design.n_distinct_rows
            and all(piece.kind == "shares" and piece.link is LOGIT for piece in self.pieces)
            and getattr(block.response, "power", None) is None
            and not design.terms.offsets
            and not (design.study.drifting and design.parameter.per_unit_time)
            and not (design.parameter.reference is not None and design.submodel.link)
        )
        self.inverse = np.linalg.inv(rows) if self.is_conjugate else np.zeros(0)

    def __call__(self, x: np.ndarray, counts: CompleteData, random: Generator) -> np.ndarray:
        return (self._conjugate if self.is_conjugate else self._metropolis)(x, counts, random)

    def _conjugate(self, x: np.ndarray, counts: CompleteData, random: Generator) -> np.ndarray:
        # Where all outcomes are equally likely, the score and information give the counts back.
        even = x.copy()
        even[self.at] = 0
        point = self.objective.complete_at(even, counts)
        scores = point.score[self.at] @ self.inverse
        sizes = np.diag(self.inverse.T @ point.information[np.ix_(self.at, self.at)] @ self.inverse)
        shapes, start = [], 0
        for piece in self.pieces:
            width = len(piece.constants)
            trials = sizes[start] * width**2 / (width - 1)
            taken = scores[start : start + width - 1] + trials / width
            shapes.append(np.append(taken, trials - taken.sum()).round() + piece.constants)
            start += width - 1
        for _ in range(_TRIES):  # an order constraint is met by drawing again
            logs = [np.log(random.gamma(a + 1)) + np.log(random.random(len(a))) / a for a in shapes]
            even[self.at] = self.inverse @ np.concatenate([log[:-1] - log[-1] for log in logs])
            if self.prior.allows(even):
                return even
        return x

    def _metropolis(self, x: np.ndarray, counts: CompleteData, random: Generator) -> np.ndarray:
        """The proposal is a partial Fisher-scoring step, so it needs no tuning."""
        at, stride = self.at, random.choice([1.0, 0.3])

        def state(x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
            point, (value, slope) = self.objective.complete_at(x, counts), self.prior(x)
            square = np.ix_(at, at)
            precision = np.nan_to_num(point.information[square]) + self.prior.precision[square]
            precision += self._stiffness
            mean = x[at] + stride * np.linalg.solve(precision, (point.score + slope)[at])
            root = np.linalg.cholesky(precision / (stride * (2 - stride)))
            return point.loglike + value, mean, root

        def density(point: np.ndarray, mean: np.ndarray, root: np.ndarray) -> float:
            return float(np.log(np.diag(root)).sum() - np.sum(((point[at] - mean) @ root) ** 2) / 2)

        height, *forward = state(x)
        trial = x.copy()
        trial[at] = forward[0] + np.linalg.solve(forward[1].T, random.normal(size=len(at)))
        if not self.prior.allows(trial):
            return x
        try:
            with np.errstate(all="ignore"):
                new_height, *back = state(trial)
                gain = new_height - height + density(x, *back) - density(trial, *forward)
        except np.linalg.LinAlgError:
            return x
        return trial if np.log(random.random()) < gain else x

    @property
    def _stiffness(self) -> np.ndarray:
        """Roughly, the precision of the user's own priors."""
        total = 1e-6 * np.eye(len(self.at))
        for piece in self.pieces:
            weight = piece.constants[1] ** -2 if piece.kind == "normal" else min(piece.constants)
            total += weight * piece.rows[:, self.at].T @ piece.rows[:, self.at]
        return total
