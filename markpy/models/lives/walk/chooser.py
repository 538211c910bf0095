"""Chooses the quadrature for any coefficients, from the parameters' values at a few points."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from markpy.engine.sources import Points
from markpy.engine.walk.quadrature import MOST_NODES, Quadrature, rung
from markpy.engine.walk.visits import Lifelines
from markpy.models.blocks import Blocks
from markpy.models.parts.state.drifting.covariate import PARAMETERS
from markpy.models.parts.state.drifting.part import Drifting

_MOST_KINDS = 500
_MOST_ERROR_RATIO = 30


class QuadratureChooser:
    def __init__(self, state: Drifting, blocks: Blocks, lives: Lifelines) -> None:
        study, covariate = state.study, state.covariate
        self.study, self.unit = study, state.variance**0.5
        self.lengths = study.intervals[study.intervals > 0]
        self.low, self.high = float(np.nanmin(covariate.z)), float(np.nanmax(covariate.z))
        self.enters_unseen = lives.detects_entry
        order = np.argsort(lives.enters_from, kind="stable")
        examples = order[np.unique(lives.kinds[order], return_index=True)[1]]
        examples = examples[:: -(-len(examples) // _MOST_KINDS)]
        values = covariate.from_z(np.linspace(self.low, self.high, 3))

        def points(animal: np.ndarray, occasion: np.ndarray) -> Points:
            records = np.tile(lives.records[animal], 3)
            return Points(records, np.tile(occasion, 3), 0 * records, values.repeat(len(animal)))

        leaving = np.flatnonzero(study.intervals > 0)
        has_entered = lives.enters_from[examples, None] <= np.arange(len(leaving))
        example, self.step = np.nonzero(has_entered)
        steps = points(examples[example], leaving[self.step])
        if lives.detects_entry:
            example, occasion = np.nonzero(np.ones((len(examples), study.n_occasions)))
            weighings = points(examples[example], occasion)
            can_enter = np.isin(occasion, study.session_starts)
            entries = points(examples[example[can_enter]], occasion[can_enter])
        else:
            some = np.unique(np.r_[examples, order[:: -(-len(order) // _MOST_KINDS)]])
            entries = points(some, study.session_starts[lives.enters_from[some]])
            animal, occasion = np.nonzero(np.isfinite(lives.values[some]))
            weighings = points(some[animal], occasion)
        at = dict(zip(PARAMETERS, (steps, steps, weighings, entries, entries), strict=True))
        self.probes = {name: blocks[name].linear_at(at[name]) for name in at if name in blocks}

    def __call__(self, params: np.ndarray, level: int) -> Quadrature | None:
        """None if no quadrature of a workable size would do."""
        with np.errstate(all="ignore"):
            probed = {name: probe(params) for name, probe in self.probes.items()}
            if not all(np.isfinite(values).all() for values in probed.values()):
                return None
            quadrature = self._quadrature(probed, level)
            workable = 0 < replace(quadrature, level=0).n_nodes(self.study) < MOST_NODES
            workable &= quadrature.most_sd < MOST_NODES * quadrature.least_sd
            if "error" in probed:
                most = _MOST_ERROR_RATIO * quadrature.least_error
                workable &= 1e-9 * self.unit < quadrature.most_error < most
        return quadrature if workable else None

    def unchecked(self, params: np.ndarray, level: int) -> Quadrature:
        """The quadrature that these coefficients need, however large."""
        with np.errstate(all="ignore"):
            probed = {name: probe(params) for name, probe in self.probes.items()}
            return self._quadrature(probed, level)

    def _quadrature(self, probed: Mapping[str, np.ndarray], level: int) -> Quadrature:
        sds, unit = 5.7 + level / 2, self.unit
        lowest, _, highest = probed["drift"].reshape(3, -1)
        variance = self._largest(probed["variance"].reshape(3, -1).max(axis=0)).sum()
        error, least_initial = probed.get("error", np.zeros(1)), np.inf
        below = above = sds * np.sqrt(variance + error.max())
        if "initial" in probed:
            least_initial = rung(np.sqrt(probed["initial_variance"].min()), unit, 2, up=False)
        if self.enters_unseen or "initial" in probed:
            spread = sds * np.sqrt(probed["initial_variance"] + variance)
            below = max(below, self.low - (probed["initial"] - spread).min())
            above = max(above, (probed["initial"] + spread).max() - self.high)
        return Quadrature(
            self.low - rung(below + _furthest(self._largest(-lowest)), unit, 3, up=True),
            self.high + rung(above + _furthest(self._largest(highest)), unit, 3, up=True),
            rung(np.sqrt(probed["variance"].min()), unit, 4, up=False),
            rung(np.sqrt(probed["variance"].max()), unit, 4, up=True),
            rung(np.sqrt(error.min()), unit, 4, up=False),
            rung(np.sqrt(error.max()), unit, 4, up=True),
            least_initial,
            level,
        )

    def _largest(self, rates: np.ndarray) -> np.ndarray:
        """Per interval, over its whole length."""
        largest = np.full(len(self.lengths), -np.inf)
        np.maximum.at(largest, self.step, rates)
        return np.where(np.isfinite(largest), largest, 0) * self.lengths


def _furthest(steps: np.ndarray) -> float:
    """The largest sum of consecutive steps."""
    position = np.r_[0, steps.cumsum()]
    return float((position - np.minimum.accumulate(position)).max())
