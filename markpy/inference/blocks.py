"""A model as inference sees it: blocks of coefficients, a likelihood, and facts about the data."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from markpy.formula import frames
from markpy.formula.design import Design, Points
from markpy.formula.prediction import CellRows
from markpy.formula.responses import Binomial, Response, Scale
from markpy.formula.shares import REFERENCE
from markpy.formula.statements import find_parameter
from markpy.inference.estimates import Estimand
from markpy.inference.normal import Linear
from markpy.inference.surface import Surface
from markpy.inference.tables import LinearTable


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
        layout, parameter = self.design.layout(records), self.design.parameter
        fixed = layout.fixed
        if parameter.reference is not None:
            fixed = np.where(parameter.reference, REFERENCE, np.nan if fixed is None else fixed)
        if parameter.absent is not None:
            fixed = np.where(parameter.absent, 0.0, np.nan if fixed is None else fixed)
        assert isinstance(self.response, Response)
        return LinearTable(layout.predictor, self.response, fixed, self.coefficients), layout.rows

    def table_at(self, points: Points, lengths: np.ndarray | None = None) -> LinearTable:
        """A probability's table at a list of points, over intervals of these lengths."""
        layout = self.design.layout_at(points)
        power = None if lengths is None or (lengths == 1).all() else lengths
        response = Binomial(self.response.link, power)
        return LinearTable(layout.predictor, response, layout.fixed, self.coefficients)

    def linear_at(self, points: Points) -> Linear:
        layout = self.design.layout_at(points)
        return Linear(layout.predictor, self.response.link, layout.fixed, self.coefficients)

    @cached_property
    def reported(self) -> tuple[frames.Flat, int]:
        return frames.reported_cells(self.design)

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
            "logit" if parameter.is_probability else self.design.submodel.link or parameter.link,
            rows.is_fixed,
            rows.without_data,
        )


@dataclass(frozen=True, eq=False)
class Compiled:
    family: str
    formula: str  # with every parameter's statement, defaults included
    blocks: Mapping[str, Block]
    surface: Surface
    n_effective: float
    saturated: Callable[[], float]  # -2lnL of the saturated model; 0 or NaN where there is none
    # What the likelihood is a probability of. Fits can be compared only if all the values agree;
    # each key is what to tell the user if its value does not.
    describes: Callable[[], Mapping[str, str]]
    n_uncounted: int  # coefficients that belong to what the likelihood conditions on
    notes: tuple[str, ...]

    @cached_property
    def labels(self) -> list[str]:
        return [label for block in self.blocks.values() for label in block.labels]

    def block(self, name: str) -> Block:
        return self.blocks[find_parameter(name, self.blocks)]
