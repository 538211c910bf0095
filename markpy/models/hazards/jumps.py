"""Nonparametric baselines: a jump of each hazard at every date.

Olsen's EM starts the search. It crawls when recaptures are rare, so Newton steps on its E-step take
over. Most jumps of mortality end at 0, and a barrier that fades keeps them from going below.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from markpy._cython.tails import Tails
from markpy.models.hazards.expectation import EXACT, Course, Expected

_FIRST_BARRIER, LAST_BARRIER = 0.02, 1e-9
GRADIENT_TOLERANCE = 2e-5  # on the log-likelihood that a Newton step would still gain
_EM_STEPS = 15
_MOST_STEPS = 300
_MOST_INNER_STEPS = 200
Solver = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class JumpSolution:
    theta: np.ndarray
    loglike: float
    converged: bool


class Jumps:
    """`theta` is mortality's jumps, capture's on the dates that have one, and coefficients."""

    def __init__(self, course: Course, matrices: list[np.ndarray], weights: np.ndarray) -> None:
        self.course, self.matrices, self.weights = course, matrices, weights
        segments, size = course.segments, course.size
        self.events, each = segments.recaptures, weights[segments.animal]
        self.event_piece, self.event_weights = course.end[self.events] - 1, each[self.events]
        self.caught = np.bincount(self.event_piece, self.event_weights, size)
        self.has_jump = self.caught > 0
        self.n_jumps = size + int(self.has_jump.sum())
        spells = course.firsts
        self.released = np.bincount(course.start[spells], each[spells], size + 1)
        returning = (each * segments.is_caught)[spells]
        self.returned = returned = np.bincount(course.start[spells], returning, size + 1)
        self.known_alive = returned.cumsum()[:-1] - self.caught.cumsum() + self.caught

    def baselines(self, theta: np.ndarray) -> np.ndarray:
        """(2, dates): the jumps of mortality and of capture."""
        jumps = np.zeros((2, self.course.size))
        jumps[0], jumps[1, self.has_jump] = np.split(theta[: self.n_jumps], [self.course.size])
        return jumps

    def logs(self, theta: np.ndarray) -> np.ndarray:
        """(2, segments): the covariates' part of each log hazard."""
        parts = np.split(theta[self.n_jumps :], [self.matrices[0].shape[1]])
        return np.array([matrix @ part for matrix, part in zip(self.matrices, parts, strict=True)])

    def evaluate(
        self, theta: np.ndarray, error: float = EXACT, spans: np.ndarray | None = None
    ) -> tuple[float, np.ndarray, Expected]:
        """The log-likelihood, the score and the E-step. `Course.expect` explains the options."""
        baselines, logs = self.baselines(theta), self.logs(theta)
        with np.errstate(all="ignore"):
            expected = self.course.expect(baselines, logs, self.weights, error, spans)
            # Prentice and Gloeckler's term for a capture, in place of passing that date unseen.
            factor = np.exp(logs[1, self.events])
            hazard = factor * baselines[1, self.event_piece]
            chance = -np.expm1(-hazard)
            loglike = self.weights @ expected.by_animal
            loglike += self.event_weights @ (hazard + np.log(chance))
            expected.by_segment[1, self.events] += self.event_weights * hazard / chance
            by_event = self.event_weights * factor / chance
            capture = expected.by_piece[1] + np.bincount(
                self.event_piece, by_event, self.course.size
            )
        slopes = [expected.by_segment[which] @ matrix for which, matrix in enumerate(self.matrices)]
        score = np.concatenate([expected.by_piece[0], capture[self.has_jump], *slopes])
        is_finite = np.isfinite(score).all() and loglike < np.inf
        return float(loglike) if is_finite else -np.inf, score, expected

    def maximise(self) -> JumpSolution:
        """A primal-dual barrier method: it maximises loglike + barrier x sum(ln jump - jump).

        `duals` estimate barrier / jump. The barrier falls whenever a step gains little.
        """
        theta, n, size = self._by_em(), self.n_jumps, self.course.size
        barrier, error = _FIRST_BARRIER, 1e-4  # the interpolation is rough until the end is near
        loglike, score, _ = self.evaluate(theta, error)
        duals = barrier / theta[:n]
        for _ in range(_MOST_STEPS):
            jumps, slope = theta[:n], score.copy()
            slope[:n] += barrier * (1 / jumps - 1)
            step = self.solver(theta, duals / jumps, 3e-2, 0.1)(slope)
            gain, shares = step @ slope / 2, step[:n] / jumps
            is_level = gain < GRADIENT_TOLERANCE and (score[:n] * jumps < 1e-2).all()
            if barrier == LAST_BARRIER and is_level:
                return JumpSolution(theta, loglike, True)
            longest = [abs(shares[size:]).max() / 2, abs(step).max() / 2, -shares[:size].min() / 3]
            length = 1 / max(1.0, *longest)
            for _ in range(30 if error == EXACT else 8):
                trial = theta + length * step
                trial[:size] = np.maximum(trial[:size], jumps[:size] / 50)
                # On the log scale, the ridge between a date's death and capture is straight.
                trial[size:n] = jumps[size:] * np.exp(length * shares[size:])
                trial_loglike, trial_score, _ = self.evaluate(trial, error)
                barrier_change = barrier * (np.log(trial[:n] / jumps) - trial[:n] + jumps).sum()
                if trial_loglike - loglike + barrier_change > -1e-11 * abs(loglike):
                    theta, loglike, score = trial, trial_loglike, trial_score
                    break
                length /= 2
            else:
                if error == EXACT:
                    break
                length = 0
            duals = np.maximum(barrier / jumps - duals * shares, duals / 10)
            duals = duals.clip(barrier / theta[:n] / 10, barrier / theta[:n] * 1e3)
            if gain < max(barrier * n / 4 * (length > 0.3), GRADIENT_TOLERANCE):
                barrier = max(barrier / 5, LAST_BARRIER)
            if error > EXACT and (barrier < 1e-7 or not length):
                error = EXACT
                loglike, score, _ = self.evaluate(theta)
        return JumpSolution(theta, loglike, False)

    def _by_em(self) -> np.ndarray:
        """A start: a few steps of EM for the jumps, with the covariates' coefficients at 0."""
        size, steps = self.course.size, np.diff(self.course.times)
        theta = np.zeros(self.n_jumps + sum(matrix.shape[1] for matrix in self.matrices))
        theta[:size], theta[size : self.n_jumps] = steps / steps.sum(), 1 / size
        for _ in range(_EM_STEPS):
            _, score, expected = self.evaluate(theta)
            alive = expected.at_risk.clip(min=1e-9)
            deaths = (score[:size] + alive) * np.expm1(theta[:size])
            theta[:size] = np.log1p(deaths / alive).clip(0.1 / size, 20 / size + 0.1)
            shares_caught = (self.caught / alive).clip(max=0.9)
            theta[size : self.n_jumps] = -np.log1p(-shares_caught[self.has_jump])
        return theta

    def stiffness(self, theta: np.ndarray) -> np.ndarray:
        """The barrier's curvature at the maximum, which holds the jumps of 0 still."""
        return LAST_BARRIER / theta[: self.n_jumps] ** 2

    def solver(
        self, theta: np.ndarray, stiffness: np.ndarray, error: float, tolerance: float
    ) -> Solver:
        """Solves with the observed information: conjugate gradients on the score's differences."""
        n, spans, captures = self.n_jumps, self.logs(theta), theta[self.course.size : self.n_jumps]
        # Covariates bend a little what is quite flat without them.
        deaths = theta[: self.course.size]
        least = 0.02 * np.r_[np.exp(-deaths), np.exp(-captures) / captures.clip(max=1) ** 2]
        rough = self.rough_solver(theta, stiffness + least * (len(theta) > n))
        centre = self.evaluate(theta, error)[1]
        # A jump near 0 may pass it: the likelihood is smooth there.
        scales = np.r_[np.maximum(deaths, 0.1), captures, np.ones(len(theta) - n)]

        def times(vector: np.ndarray) -> np.ndarray:
            cumulative = np.abs(vector[: self.course.size].cumsum()).max()
            length = 1e-5 / max(np.abs(vector / scales).max(), 10 * cumulative)
            product = (centre - self.evaluate(theta + length * vector, error, spans)[1]) / length
            product[:n] += stiffness * vector[:n]
            return product

        def solve(residual: np.ndarray) -> np.ndarray:
            solution, direction = np.zeros(len(residual)), rough(residual)
            size = start = residual @ direction
            for number in range(_MOST_INNER_STEPS):
                if not size > tolerance**2 * start:
                    break
                product = times(direction)
                curvature = direction @ product
                if not curvature > 1e-6 * size:
                    return solution if number else direction
                solution = solution + size / curvature * direction
                residual = residual - size / curvature * product
                scaled = rough(residual)
                size, before = residual @ scaled, size
                direction = scaled + size / before * direction
            return solution

        return solve

    def rough_solver(self, theta: np.ndarray, stiffness: np.ndarray) -> Solver:
        """Solves with the expected information of animals that are all alike.

        Their likelihood is a product of binomials, in each release's chance of recapture and each
        date's share of captures. In those terms the information is a narrow band.
        """
        size, n, baselines = self.course.size, self.n_jumps, self.baselines(theta)
        alike = (np.ones(1), np.ones(1), np.arange(size + 1), *np.ones((2, size + 1, 1)))
        again = Tails(baselines[0], baselines[1], True, *alike).chances()[0]
        missed, p = np.exp(-baselines[1]), -np.expm1(-baselines[1])
        either = (p + missed * again[1:]).clip(min=1e-300)
        t, c = np.arange(size), np.flatnonzero(self.has_jump)

        def matrix(
            rows: int, *entries: tuple[np.ndarray, np.ndarray, np.ndarray | float]
        ) -> sparse.csr_matrix:
            spelt_out = [np.broadcast_arrays(*entry) for entry in entries]
            row, column, value = map(np.concatenate, zip(*spelt_out, strict=True))
            return sparse.csr_matrix((value, (row, column)), (rows, 2 * size + 1))[:, :-1]

        # Unknowns alternate: a release's log chance of recapture, and the next date's jump.
        to_theta = matrix(
            n,
            (t, 2 * t, -1.0),
            (c, 2 * c + 1, (missed * (1 - again[1:]) / either)[c]),
            (t, 2 * t + 2, missed * again[1:] / either),
            (size + np.arange(len(c)), 2 * c + 1, 1.0),
        )
        share = (p / either)[c]
        root = np.sqrt(self.known_alive[c] * share * (1 - share))
        by_share = matrix(size, (c, 2 * c + 1, root / p[c]), (c, 2 * c + 2, -root))
        odds = self.released[:-1] * again[:-1] / (1 - again[:-1]).clip(min=1e-9)
        whole = by_share.T @ by_share + to_theta.T @ sparse.diags(stiffness) @ to_theta
        diagonals = range(min(3, 2 * size))
        band = np.array([np.pad(whole.diagonal(k), (0, k))[: 2 * size] for k in diagonals])
        band[0] = band[0] * (1 + 1e-14) + np.column_stack([odds + 1e-9, ~self.has_jump]).ravel()
        factor = linalg.cholesky_banded(band, lower=True)

        # A recapture says far less about mortality's coefficients than about capture's.
        widths = [matrix.shape[1] for matrix in self.matrices]
        sizes = np.repeat([0.15, 0.7], widths) * self.caught.sum()

        def solve(vector: np.ndarray) -> np.ndarray:
            jumps = to_theta @ linalg.cho_solve_banded((factor, True), to_theta.T @ vector[:n])
            return np.concatenate([jumps, vector[n:] / sizes])

        return solve
