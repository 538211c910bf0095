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
    """One of the three that the model lacks, in the cells that phi or its `own` tells apart."""

    phi: Block
    own: Block

    @cached_property
    def grid(self) -> Grid:
        return Grid.spanning([self.own.grid, self.phi.grid])

    def reals_at(self, newdata: NewData) -> Estimand:
        if newdata is None:
            return self.reals
        (of_own, size), (of_phi, _) = (
            frames.asked_cells(block.design, newdata) for block in (self.own, self.phi)
        )
        return self.estimand(of_own | of_phi, size)

    def estimand(self, frame: frames.Flat, size: int) -> Estimand:
        phi, own = self.phi.estimand(frame, size), self.own.estimand(frame, size)

        def with_slopes(params: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            survival, given = phi.value(params), own.value(params)
            by_survival, by_given = phi.jacobian(params), own.jacobian(params)
            with np.errstate(all="ignore"):
                growth, of_phi, of_own = growth_of(self.own.name, survival, given)
                slopes = by_survival * ratio(growth * of_phi, survival)[:, None]
                slopes += by_given * ratio(growth * of_own, given)[:, None]
                if self.name == "Gamma":
                    seniority = survival / growth
                    return seniority, (by_survival - seniority[:, None] * slopes) / growth[:, None]
            return (
                (growth, slopes)
                if self.name == "Lambda"
                else (growth - survival, slopes - by_survival)
            )

        # A Lambda below phi gives an f below 0, and a Gamma above 1.
        scale = (
            "identity" if self.own.name == "Lambda" else "logit" if self.name == "Gamma" else "log"
        )
        return replace(
            own,
            name=self.name,
            value=lambda params: with_slopes(params)[0],
            jacobian=lambda params: with_slopes(params)[1],
            scale=scale,
            is_fixed=own.is_fixed & phi.is_fixed,
            without_data=own.without_data | phi.without_data,
        )
