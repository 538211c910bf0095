"""A model as inference sees it: blocks of coefficients, a likelihood, and facts about the data."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from markpy.arrays import distinct_rows
from markpy.engine.tables.linear import LinearTable, linear_table
from markpy.engine.tables.normal import Linear
from markpy.engine.tables.responses import Binomial, Response, Scale
from markpy.engine.tables.shares import REFERENCE
from markpy.formula.designs import frames
from markpy.formula.designs.design import Design, Points
from markpy.formula.designs.grid import Grid
from markpy.formula.designs.prediction import CellRows
from markpy.formula.statements import find_parameter
from markpy.inference.objective import Objective
from markpy.inference.random_effects.effects import Effect
from markpy.models.estimand import Estimand


@dataclass(frozen=True, eq=False)
class Block:
    """One parameter's coefficients, and how they give its real values."""

    name: str
    design: Design
    response: Scale
    coefficients: slice

    @property
    def labels(self) -> list[str]:
        return [f"{self.name}:{column.name}" for column in self.design.columns]

    def table(self, records: np.ndarray) -> tuple[LinearTable, np.ndarray]:
        """The table for these records, and each record's row in it."""
        kind = np.arange(len(records))
        if self.design.individual:  # animals that this formula cannot tell apart share a row
            examples, alike = distinct_rows(
                [key[records] for key in self.design.pooling_keys()], len(records)
            )
            if len(examples) < 0.8 * len(records):
                records, kind = records[examples], alike
        layout, parameter = self.design.layout(records), self.design.parameter
        fixed = layout.fixed
        if parameter.reference is not None:
            fixed = np.where(parameter.reference, REFERENCE, np.nan if fixed is None else fixed)
        if parameter.absent is not None:
            fixed = np.where(parameter.absent, 0.0, np.nan if fixed is None else fixed)
        assert isinstance(self.response, Response)
        return linear_table(layout.predictor, self.response, fixed, self.coefficients), layout.rows[
            kind
        ]

    def table_at(self, points: Points, lengths: np.ndarray | None = None) -> LinearTable:
        """A probability's table at a list of points, over intervals of these lengths."""
        layout = self.design.layout_at(points)
        power = None if lengths is None or (lengths == 1).all() else lengths
        response = Binomial(self.response.link, power)
        return LinearTable(layout.predictor, response, layout.fixed, self.coefficients)

    def linear_at(self, points: Points) -> Linear:
        layout = self.design.layout_at(points)
        return Linear(layout.predictor, self.response.link, layout.fixed, self.coefficients)

    @property
    def grid(self) -> Grid:
        """What tells its reported values apart."""
        return self.design

    @cached_property
    def reported(self) -> tuple[frames.Flat, int]:
        return self.cells_among(self.grid)

    def cells_among(self, grid: Grid) -> tuple[frames.Flat, int]:
        return frames.reported_cells(grid)

    @cached_property
    def reals(self) -> Estimand:
        return self.estimand(*self.reported)

    def reals_at(self, newdata: Any) -> Estimand:
        if newdata is None:
            return self.reals
        return self.estimand(*frames.asked_cells(self.design, newdata))

    def estimand(self, frame: frames.Flat, size: int) -> Estimand:
        rows = CellRows.of(self.design, frame, size)

        def jacobian(params: np.ndarray) -> np.ndarray:
            matrix = np.zeros((size, len(params)))
            matrix[:, self.coefficients] = rows.jacobian(self.response, params[self.coefficients])
            return matrix

        parameter = self.design.parameter
        return Estimand(
            self.name,
            frames.to_table(frame, size),
            lambda params: rows.real(self.response, params[self.coefficients]),
            jacobian,
            "logit"
            if parameter.is_probability
            else "count"
            if self.name == "f0"
            else self.design.submodel.link or parameter.link,
            rows.is_fixed,
            rows.without_data,
        )


@dataclass(frozen=True, eq=False)
class Compiled:
    family: str
    formula: str  # with every parameter's statement, defaults included
    blocks: Mapping[str, Block]
    reported: Mapping[str, Block]  # as users see them, where two parameters share one block
    objective: Objective
    n_effective: float
    saturated: Callable[[], float]  # -2lnL of the saturated model; 0 or NaN where there is none
    # What the likelihood is a probability of. Fits can be compared only if all the values agree;
    # each key is what to tell the user if its value does not.
    describes: Callable[[], Mapping[str, str]]
    n_uncounted: int  # coefficients that belong to what the likelihood conditions on
    notes: tuple[str, ...]
    effects: tuple[Effect, ...] = ()

    @cached_property
    def labels(self) -> list[str]:
        """Of all the coefficients, the levels of random effects included."""
        deviations = [f"{e.parameter}:sd({e.name})" for e in self.effects if len(e.levels)]
        return [label for block in self.blocks.values() for label in block.labels] + deviations

    @cached_property
    def shown(self) -> np.ndarray:
        """The coefficients that users give and get: all but the levels of random effects."""
        levels = [at for effect in self.effects for at in effect.levels]
        return np.delete(np.arange(len(self.labels)), levels)

    @cached_property
    def shown_labels(self) -> list[str]:
        return [self.labels[at] for at in self.shown]

    @property
    def is_mixed(self) -> bool:
        return len(self.shown) < len(self.labels)

    def block(self, name: str) -> Block:
        return self.reported[find_parameter(name, self.reported)]


def effects_of(blocks: Iterable[Block], size: int) -> tuple[Effect, ...]:
    """`size` is the number of the blocks' coefficients."""
    found = []
    for block in blocks:
        columns = list(enumerate(block.design.columns, block.coefficients.start))
        for name in dict.fromkeys(column.effect for _, column in columns if column.effect):
            levels = np.array([at for at, column in columns if column.effect == name])
            if len(levels) < 2 or (
                block.design.parameter.is_probability and block.response.link.reaches_bounds
            ):
                raise block.design.submodel.terms.error(
                    f"(1 | {name}) needs two or more levels, and a link such as logit that has no "
                    "bounds."
                )
            found.append(Effect(block.name, name, levels, size))
            size += 1
        found += [
            Effect(block.name, "id", np.zeros(0, int), at)
            for at, c in columns
            if c.name == "sd(id)"
        ]
    return tuple(found)
