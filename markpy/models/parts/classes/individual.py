"""(1 | id): each animal has its own Normal effect, on the link scale (Gimenez and Choquet 2010).

The integral is a sum over evenly spaced nodes, and each node is a class with a known share.
"""

from collections.abc import Sequence

import numpy as np

from markpy.data.study import Study
from markpy.engine.classes import ClassShares
from markpy.formula.parameter import Axis, Parameter
from markpy.formula.statements import Formula
from markpy.formula.syntax.terms import INDIVIDUAL, has_individual_effect
from markpy.models.blocks import Blocks
from markpy.models.parts.interfaces import Classes


class IndividualEffects(Classes):
    integrates_animals = True

    def __init__(self, study: Study, formula: Formula, allowed: Sequence[str]) -> None:
        """It has an effect on each of the `allowed` parameters that the formula gives one."""
        named = {s.target.name for s in formula if s.terms and has_individual_effect(s.terms)}
        varied = [name for name in allowed if name in named]
        # Longer histories need closer nodes.
        spacing = min(0.35, 1.4 / np.sqrt(study.n_occasions)) * max(len(varied), 1) ** 0.5
        self.nodes = np.arange(-int(5.6 / spacing), int(5.6 / spacing) + 1) * spacing
        self.size = len(self.nodes) ** len(varied)
        places = np.indices([len(self.nodes)] * len(varied)).reshape(len(varied), self.size)
        self._places = dict(zip(varied, places, strict=True))
        densities = np.exp(-(self.nodes[places] ** 2).sum(axis=0) / 2)
        self._shares = densities / densities.sum()

    def extended(self, parameter: Parameter) -> Parameter:
        name = parameter.name
        if name not in self._places:
            return parameter
        return parameter.with_axes(Axis(name, {name: self.nodes, INDIVIDUAL: self.nodes}))

    def positions(self, name: str) -> np.ndarray | None:
        return self._places.get(name)

    def shares(self, blocks: Blocks, records: np.ndarray) -> ClassShares:
        return ClassShares(None, np.zeros(len(records), int), self._shares)
