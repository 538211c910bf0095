"""A model as inference sees it: blocks of coefficients, a likelihood, and facts about the data."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from markpy.formula import frames
from markpy.formula.design import Design
from markpy.formula.prediction import CellRows
from markpy.formula.responses import Response
from markpy.formula.shares import REFERENCE
from markpy.formula.statements import find_parameter
from markpy.inference.estimates import Estimand
from markpy.inference.surface import Surface
from markpy.inference.tables import LinearTable


@dataclass(frozen=True, eq=False)
class Block:
    """One parameter's coefficients, and how they give its real values."""

    name: str
    design: Design
    response: Response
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
        table = LinearTable(
            layout.predictor, self.response, fixed, self.coefficients, parameter.is_probability
        )
        return table, layout.rows

    @cached_property
    def reals(self) -> Estimand:
        return self.estimand(*frames.reported_cells(self.design))

    def reals_at(self, newdata: Any) -> Estimand:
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
            "logit" if parameter.is_probability else parameter.link,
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
    notes: tuple[str, ...]

    @cached_property
    def labels(self) -> list[str]:
        return [label for block in self.blocks.values() for label in block.labels]

    def block(self, name: str) -> Block:
        return self.blocks[find_parameter(name, self.blocks)]
