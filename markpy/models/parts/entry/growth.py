"""Recruitment f, growth Lambda and seniority Gamma, each from another and survival.

Lambda = phi + f = phi / Gamma
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from markpy.engine.chain.entries import growth_of
from markpy.engine.tables.responses import ratio
from markpy.formula.designs import frames
from markpy.formula.designs.frames import NewData
from markpy.formula.designs.grid import Grid
from markpy.models.blocks import Block
from markpy.models.estimand import Estimand

NAMES = ("f", "Lambda", "Gamma")


@dataclass(frozen=True, eq=False)
class Converted(Block):
    """One of the three that the model lacks, in the cells that phi or `modelled` tells apart."""

    phi: Block
    modelled: Block

    @cached_property
    def grid(self) -> Grid:
        return Grid.spanning([self.modelled.grid, self.phi.grid])

    def reals_at(self, newdata: NewData) -> Estimand:
        if newdata is None:
            return self.reals
        (of_modelled, size), (of_phi, _) = (
            frames.asked_cells(block.design, newdata) for block in (self.modelled, self.phi)
        )
        return self.estimand(of_modelled | of_phi, size)

    def estimand(self, frame: frames.Flat, size: int) -> Estimand:
        phi, modelled = self.phi.estimand(frame, size), self.modelled.estimand(frame, size)

        def with_slopes(params: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            survival, rate = phi.value(params), modelled.value(params)
            by_survival, by_rate = phi.jacobian(params), modelled.jacobian(params)
            with np.errstate(all="ignore"):
                # The chain rule, from the slopes of ln Lambda on ln phi and on ln of the other.
                growth, on_phi, on_rate = growth_of(self.modelled.name, survival, rate)
                slopes = by_survival * ratio(growth * on_phi, survival)[:, None]
                slopes += by_rate * ratio(growth * on_rate, rate)[:, None]
                if self.name == "Gamma":
                    seniority = survival / growth
                    return seniority, (by_survival - seniority[:, None] * slopes) / growth[:, None]
            if self.name == "Lambda":
                return growth, slopes
            return growth - survival, slopes - by_survival

        if self.modelled.name == "Lambda":  # one below phi gives an f below 0, and a Gamma above 1
            scale = "identity"
        else:
            scale = "logit" if self.name == "Gamma" else "log"
        return replace(
            modelled,
            name=self.name,
            value=lambda params: with_slopes(params)[0],
            jacobian=lambda params: with_slopes(params)[1],
            scale=scale,
            is_fixed=modelled.is_fixed & phi.is_fixed,
            without_data=modelled.without_data | phi.without_data,
        )
