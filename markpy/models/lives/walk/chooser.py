"""Chooses the quadrature for any coefficients, from the parameters' values at a few points."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from markpy.engine.chain.tallies import HiddenStates
from markpy.engine.sources import Points
from markpy.engine.tables.bivariate import Bivariate
from markpy.engine.tables.normal import Normal, NormalTable
from markpy.engine.tables.student import Student
from markpy.engine.walk.quadrature import MOST_NODES, Lattice, Quadrature, rung
from markpy.engine.walk.visits import Lifelines
from markpy.models.blocks import Blocks
from markpy.models.parts.state.drifting.part import Drifting

_MOST_KINDS = 500
_MOST_ERROR_RATIO = 30
_MOST_IN_A_LATTICE = 300_000


class _Probed(NamedTuple):
    """One coordinate's steps per unit time, each as (values of the covariates, probes)."""

    downward: np.ndarray
    upward: np.ndarray
    variance: np.ndarray
    least_variance: float  # given any other coordinate's step
    initial: Normal | None
    least_initial: float  # a variance too


class QuadratureChooser:
    def __init__(
        self,
        walk: Drifting,
        hidden: HiddenStates,
        blocks: Blocks,
        animals: Points,
        lives: Lifelines,
    ) -> None:
        study = walk.study
        self.study, self.walk, self.lengths = study, walk, study.intervals[study.intervals > 0]
        self.units = [variance**0.5 for _, variance in walk.rough_walks]
        self.ranges = [(float(np.nanmin(c.z)), float(np.nanmax(c.z))) for c in walk.covariates]
        self.pairs = [covariate.z[study.is_measured] for covariate in walk.covariates]
        # One animal of each kind is probed, at the ends and the middle of each covariate's range.
        order = np.argsort(lives.enters_from, kind="stable")
        examples = order[np.unique(lives.kinds[order], return_index=True)[1]]
        examples = examples[:: math.ceil(len(examples) / _MOST_KINDS)]
        corners = [z.ravel() for z in np.meshgrid(*(np.linspace(*ends, 3) for ends in self.ranges))]
        self.n_values = len(corners[0])

        def points(animal: np.ndarray, occasion: np.ndarray) -> Points:
            value, state, at = np.indices((self.n_values, hidden.size, len(animal))).reshape(3, -1)
            values = walk.values([z[value] for z in corners])
            return (
                animals.take(animal[at])
                .on(occasion[at])
                .placed(hidden.places(state))
                .valued(values)
            )

        leaving = np.flatnonzero(study.intervals > 0)
        example, step = np.nonzero(lives.enters_from[examples, None] <= np.arange(len(leaving)))
        self.step = np.tile(step, hidden.size)
        self.probes = {"step": walk.step_table(blocks, points(examples[example], leaving[step]))}
        if walk.enters_unseen:
            example, occasion = np.nonzero(np.ones((len(examples), study.n_occasions)))
            weighings = examples[example], occasion
            can_enter = np.isin(occasion, study.session_starts)
            entries = examples[example[can_enter]], occasion[can_enter]
        else:
            probed = np.unique(np.r_[examples, order[:: math.ceil(len(order) / _MOST_KINDS)]])
            entries = probed, study.session_starts[lives.enters_from[probed]]
            animal, occasion = np.nonzero(np.isfinite(lives.values[probed, :, 0]))
            weighings = probed[animal], occasion
        if walk.has_initial:
            self.probes["initial"] = walk.initial_table(blocks, points(*entries))
        if walk.has_error:
            self.probes["error"] = NormalTable(None, blocks["error"].linear_at(points(*weighings)))

    def __call__(self, params: np.ndarray, level: int) -> Quadrature | Lattice | None:
        """None if no quadrature of a workable size would do."""
        quadrature = self.unchecked(params, level)
        with np.errstate(all="ignore"):
            if isinstance(quadrature, Lattice):
                fits = quadrature.size(self.study) < _MOST_IN_A_LATTICE
                workable = (
                    fits
                    and self._is_workable(quadrature.rows)
                    and self._is_workable(quadrature.columns)
                )
            else:
                workable = self._is_workable(quadrature)
        return quadrature if workable else None

    def unchecked(self, params: np.ndarray, level: int) -> Quadrature | Lattice:
        """The quadrature that these coefficients need, however large."""
        with np.errstate(all="ignore"):
            laws = {name: table.values(params) for name, table in self.probes.items()}
            step, initial = laws["step"], laws.get("initial")
            if isinstance(step, Bivariate):
                return self._lattice(step, initial, level)
            mean, variance = self._per_unit_time(step.normal if isinstance(step, Student) else step)
            least_initial = np.inf if initial is None else initial.variance.min()
            probed = _Probed(
                downward=-mean[:1],
                upward=mean[-1:],
                variance=variance,
                least_variance=variance.min(),
                initial=initial,
                least_initial=least_initial,
            )
            error = laws["error"].variance if "error" in laws else np.zeros(1)
            line = self._line(probed, self.ranges[0], self.units[0], level, error)
            if isinstance(step, Student):
                return replace(line, least_df=rung(step.df.min(), 1, 2, up=False))
            return line

    def _is_workable(self, line: Quadrature) -> bool:
        """Any value that is not finite makes a comparison fail."""
        workable = 0 < replace(line, level=0).n_nodes(self.study) < MOST_NODES
        workable &= (
            line.most_sd < MOST_NODES * line.least_sd
            and line.least_df > 0
            and line.least_initial > 0
        )
        if self.walk.has_error:
            workable &= (
                1e-9 * self.units[0] < line.most_error < _MOST_ERROR_RATIO * line.least_error
            )
        return workable

    def _per_unit_time(self, step: Normal) -> tuple[np.ndarray, np.ndarray]:
        mean, variance = (
            each.reshape(self.n_values, -1) / self.lengths[self.step] for each in step[:2]
        )
        return mean, variance

    def _lattice(self, step: Bivariate, initial: Bivariate | None, level: int) -> Lattice:
        """The second axis is z2 - shear x z1, whose steps are nearly independent of the first's."""
        slopes = step.correlation * np.sqrt(step.other.variance / step.one.variance)
        grain = self.units[1] / self.units[0] / 4
        shear = float(np.round((slopes.min() + slopes.max()) / 2 / grain) * grain)
        steps = step.sheared(shear)
        firsts = None if initial is None else initial.sheared(shear)
        residuals = self.pairs[1] - shear * self.pairs[0]
        lines = []
        for at, ends in enumerate([self.ranges[0], (residuals.min(), residuals.max())]):
            mean, variance = self._per_unit_time(steps.margins[at])
            least = (variance * steps.unexplained.reshape(variance.shape)).min()
            first, least_initial = None, np.inf
            if firsts is not None:
                first = firsts.margins[at]
                least_initial = (first.variance * firsts.unexplained).min()
            probed = _Probed(
                downward=-mean,
                upward=mean,
                variance=variance,
                least_variance=least,
                initial=first,
                least_initial=least_initial,
            )
            lines.append(self._line(probed, ends, self.units[at], level, np.zeros(1)))
        alone = (
            self._per_unit_time(step.one)[1] * step.unexplained.reshape(self.n_values, -1)
        ).min()
        return Lattice(lines[0], lines[1], shear, rung(np.sqrt(alone), self.units[0], 4, up=False))

    def _line(
        self, probed: _Probed, ends: tuple[float, float], unit: float, level: int, error: np.ndarray
    ) -> Quadrature:
        """Covers the measured range, and as far beyond as drift and chance can take an animal.

        Each size is rounded to a rung, so that nearby coefficients share one quadrature.
        """
        sds, (low, high) = 5.7 + level / 2, ends
        variance = self._largest(probed.variance).sum()
        below = above = sds * np.sqrt(variance + error.max())
        if probed.initial is not None:
            spread = sds * np.sqrt(probed.initial.variance + variance)
            below = np.maximum(below, low - (probed.initial.mean - spread).min())
            above = np.maximum(above, (probed.initial.mean + spread).max() - high)
        return Quadrature(
            low=low - rung(below + _furthest(self._largest(probed.downward)), unit, 3, up=True),
            high=high + rung(above + _furthest(self._largest(probed.upward)), unit, 3, up=True),
            least_sd=rung(np.sqrt(probed.least_variance), unit, 4, up=False),
            most_sd=rung(np.sqrt(probed.variance.max()), unit, 4, up=True),
            least_error=rung(np.sqrt(error.min()), unit, 4, up=False),
            most_error=rung(np.sqrt(error.max()), unit, 4, up=True),
            least_initial=rung(np.sqrt(probed.least_initial), unit, 2, up=False),
            level=level,
        )

    def _largest(self, rates: np.ndarray) -> np.ndarray:
        """The largest of the probes' rates in each interval, times that interval's length."""
        largest = np.full(len(self.lengths), -np.inf)
        np.maximum.at(largest, self.step, rates.max(axis=0))
        return np.where(np.isneginf(largest), 0, largest) * self.lengths


def _furthest(steps: np.ndarray) -> float:
    """The largest sum of consecutive steps."""
    position = np.r_[0, steps.cumsum()]
    return float((position - np.minimum.accumulate(position)).max())
