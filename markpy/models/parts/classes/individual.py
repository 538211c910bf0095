"""(1 | id): each animal has its own Normal effect, on the link scale (Gimenez and Choquet 2010).

The integral is a sum over evenly spaced nodes, and each node is a class with a known share.
"""

import numpy as np
from numpy.random import Generator

from markpy.data.study import Study
from markpy.engine.classes import Copies
from markpy.engine.paths import Fate, pick
from markpy.engine.sources import Points
from markpy.formula.parameter import Axis, Parameter
from markpy.formula.statements import Formula
from markpy.formula.terms import INDIVIDUAL, has_individual_effect
from markpy.models.blocks import Blocks
from markpy.models.parts.interfaces import Classes

MOST_EFFECTS = 2
_REACH = 5.6  # standard deviations that the nodes cover


class IndividualEffects(Classes):
    def __init__(self, study: Study, n_effects: int) -> None:
        # Longer histories need closer nodes.
        spacing = min(0.35, 1.4 / np.sqrt(study.n_occasions)) * n_effects**0.5
        each_side = int(_REACH / spacing)
        self.nodes = np.arange(-each_side, each_side + 1) * spacing
        densities = np.exp(-(self.nodes**2) / 2)
        self.shares = densities / densities.sum()

    @classmethod
    def if_any(cls, study: Study, formula: Formula) -> list[Classes]:
        varied = [s.terms for s in formula if s.terms and has_individual_effect(s.terms)]
        if len(varied) > MOST_EFFECTS:
            raise varied[-1].error(
                f"At most {MOST_EFFECTS} parameters can have (1 | id), since each further one "
                "multiplies the work by about 20. Use a mixture, which all parameters can share."
            )
        return [cls(study, len(varied))] if varied else []

    def extended(self, parameter: Parameter, formula: Formula) -> Parameter:
        if not any(
            s.terms and has_individual_effect(s.terms) for s in formula.about(parameter.name)
        ):
            return parameter
        name = f"id({parameter.name})"
        return parameter.with_class_axis(Axis(name, {name: self.nodes, INDIVIDUAL: self.nodes}))

    def split(self, points: Points, blocks: Blocks) -> Copies:
        axes = _axes(blocks)
        shape = [len(points.records), *[len(self.nodes)] * len(axes)]
        owner, *places = np.indices(shape).reshape(len(shape), -1)
        copies = points.take(owner).placed(dict(zip(axes, places, strict=True)))
        return Copies(copies, owner, np.log(self.shares)[places].sum(axis=0))

    def drawn(
        self, points: Points, blocks: Blocks, params: np.ndarray, fate: Fate, random: Generator
    ) -> Points:
        shares = fate.choice(np.tile(self.shares, (len(points.records), 1)))
        return points.placed({axis: pick(shares, random) for axis in _axes(blocks)})


def _axes(blocks: Blocks) -> list[str]:
    axes = (axis for block in blocks.values() for axis in block.parameter.axes)
    return [axis.name for axis in axes if INDIVIDUAL in axis.variables]
