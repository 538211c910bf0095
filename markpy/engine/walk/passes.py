"""The backward and the forward pass over visits, by the fastest kernel that serves."""

from typing import NamedTuple

import numpy as np

from markpy._cython.joint import Joint
from markpy._cython.steps import HeavySteps, NormalSteps, Steps
from markpy._cython.walk import Walk
from markpy.engine.tables.bivariate import Bivariate
from markpy.engine.tables.normal import Normal
from markpy.engine.tables.student import Student
from markpy.engine.walk.nodes import Nodes
from markpy.engine.walk.visits import Visits


class Chances(NamedTuple):
    """Each is (hidden states, nodes)."""

    log_emission: np.ndarray  # of a station's events, with the node's weight
    entry: np.ndarray
    phi: np.ndarray
    r: np.ndarray | None
    psi: np.ndarray | None  # with a last axis of moves
    successors: np.ndarray  # as in HiddenStates


class Counts(NamedTuple):
    """Expected numbers, each flat by hidden state and then node."""

    entered: np.ndarray
    present: np.ndarray
    survived: np.ndarray
    unreported: np.ndarray  # of the dead
    recovered: np.ndarray | float
    moments: np.ndarray  # of the survivors' steps
    moves: np.ndarray | None


class Stepping(NamedTuple):
    """The distribution of each cell's step."""

    law: Normal | Bivariate | Student
    of_cell: np.ndarray | slice  # each cell's place in the law
    least_sd: np.ndarray  # (covariates, cells)


class Pass:
    """The backward pass, made on construction."""

    def __init__(self, visits: Visits, nodes: Nodes, chances: Chances, stepping: Stepping) -> None:
        law, at, least_sd = stepping
        # Each station's emissions are scaled to at most 1. The kernel adds `lift` back.
        by_node = chances.log_emission.max(axis=0)
        lift = np.maximum.reduceat(by_node, nodes.begin[:-1]).clip(min=-1e300)
        emission = np.exp(chances.log_emission - lift[nodes.station]).ravel()
        tables = lift, emission, chances.entry.ravel(), chances.phi.ravel()
        n_states = len(chances.phi)
        self.kernel: Walk | Joint
        if isinstance(law, Normal) and n_states == 1 and chances.r is None:
            sd = np.maximum(np.sqrt(law.variance)[at], least_sd[0])
            self.kernel = Walk(visits, nodes, *tables, nodes.z + law.mean[at], sd)
        else:
            psi = np.ones(len(emission)) if chances.psi is None else chances.psi
            r = np.zeros(len(emission)) if chances.r is None else chances.r.ravel()
            steps = _steps(visits, nodes, stepping, n_states)
            moves = np.ascontiguousarray(psi).reshape(len(emission), -1)
            self.kernel = Joint(visits, nodes, steps, chances.successors, *tables, moves, r)
        self.loglike = self.kernel.loglike

    def expect(self, weights: np.ndarray) -> Counts:
        return _named(self.kernel.expect(np.ascontiguousarray(weights)))

    def draw(self, animals: np.ndarray, uniforms: np.ndarray) -> tuple[Counts, np.ndarray]:
        """The counts of a random path for each animal; and its cells from its entry on, then -1."""
        counts, paths = self.kernel.draw(animals, uniforms)
        return _named(counts), paths


def _named(result: np.ndarray | tuple[np.ndarray, np.ndarray]) -> Counts:
    """From `Walk`, which knows no recoveries or moves; or from `Joint`."""
    if isinstance(result, np.ndarray):
        return Counts(result[0], result[1], result[2], result[3], 0.0, result[4:], None)
    counts, moves = result
    return Counts(counts[0], counts[1], counts[2], counts[3], counts[4], counts[5:], moves)


def _steps(visits: Visits, nodes: Nodes, stepping: Stepping, n_states: int) -> Steps:
    law, at, least_sd = stepping
    *outer_z, z = (np.tile(coordinate, n_states) for coordinate in nodes.coordinates)
    if isinstance(law, Student):
        location, scale = z + law.normal.mean[at], np.sqrt(law.normal.variance)[at]
        return HeavySteps(
            nodes, location, scale, law.peak[at], law.df[at], law.usual[at], visits.is_grid
        )
    if isinstance(law, Normal):
        sd = np.maximum(np.sqrt(law.variance)[at], least_sd[0])
        return NormalSteps(nodes, z + law.mean[at], sd, 1 / (np.sqrt(2 * np.pi) * sd))
    outer_sd = np.maximum(np.sqrt(law.one.variance)[at], least_sd[0])
    sd = np.maximum(np.sqrt(law.other.variance * law.unexplained)[at], least_sd[1])
    slope = (law.correlation * np.sqrt(law.other.variance))[at] / outer_sd
    peak, outer_mean = 1 / (2 * np.pi * outer_sd * sd), outer_z[0] + law.one.mean[at]
    return NormalSteps(nodes, z + law.other.mean[at], sd, peak, outer_mean, outer_sd, slope)
