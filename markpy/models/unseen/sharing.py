"""Pairs such as p and c, in which the second shares the first's coefficients if it is left out."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from markpy.formula.designs import frames
from markpy.formula.designs.grid import Grid
from markpy.formula.expressions.values import raw
from markpy.formula.parameter import TIME, Parameter, flag_axis
from markpy.formula.statements import Statement
from markpy.formula.syntax.nodes import Node
from markpy.models.blocks import Block
from markpy.models.chain import Slot, Spread
from markpy.models.estimand import Estimand


@dataclass(frozen=True, eq=False)
class Pair:
    """When shared they are one parameter, with an axis that is named after the second."""

    first: Parameter
    second: str
    second_idle: np.ndarray  # the times at which only the first has a cell
    is_shared: bool

    @classmethod
    def of(
        cls, first: Parameter, second: str, idle: np.ndarray, statements: list[Statement]
    ) -> "Pair":
        own = [s for s in statements if s.target.name == second.casefold() and not s.conditions]
        return cls(first, second, idle, not own)

    def parameters(self) -> list[Parameter]:
        first = self.first
        idle = first.along(TIME, self.second_idle)
        both = (
            np.zeros_like(idle) if first.idle is None else np.broadcast_to(first.idle, idle.shape)
        )
        if not self.is_shared:
            return [first, replace(first, name=self.second, idle=both | idle)]
        axis = replace(flag_axis(self.second), always=True, in_rmark=True)
        return [
            replace(first, axes=(axis, *first.axes), idle=np.stack([both, both | idle], TIME + 1))
        ]

    def for_blocks(self, statements: list[Statement]) -> list[Statement]:
        """The first's fixed values hold for a sharer too, unless that has some of its own."""
        sides = {self.first.name.casefold(): 0.0, self.second.casefold(): 1.0}
        if not self.is_shared or not any(sides.get(s.target.name) for s in statements):
            return statements

        def on_its_side(fix: Statement) -> Statement:
            test = Node(
                "operator",
                "==",
                (Node("name", self.second), Node("number", sides[fix.target.name])),
            )
            target = replace(fix.target, node=replace(fix.target.node, value=self.first.name))
            return replace(fix, target=target, conditions=(*fix.conditions, test))

        return [
            on_its_side(s) if s.terms is None and s.target.name in sides else s for s in statements
        ]

    def reported(self, block: Block) -> dict[str, Block]:
        if not self.is_shared or block.name != self.first.name:
            return {block.name: block}
        parts = (block.design, block.response, block.coefficients)
        return {
            name: Side(name, *parts, self.second, side)
            for side, name in enumerate([block.name, self.second])
        }


class Joined:
    """A pair's values as (records, times, side, ...), however its parameters are held."""

    def __init__(self, pair: Pair, slots: Mapping[str, Slot], times: int, *rest: int) -> None:
        self.is_shared = pair.is_shared
        if self.is_shared:
            self.parts = [Spread(slots[pair.first.name], times, 2, *rest)]
            self.values = self.parts[0].values
        else:
            self.parts = [
                Spread(slots[name], times, *rest) for name in (pair.first.name, pair.second)
            ]
            self.values = np.stack([part.values for part in self.parts], 2)

    def pass_back(self, successes: np.ndarray, failures: np.ndarray) -> None:
        if self.is_shared:
            self.parts[0].pass_back(successes, failures)
        else:
            for side, part in enumerate(self.parts):
                part.pass_back(successes[:, :, side], failures[:, :, side])


@dataclass(frozen=True, eq=False)
class Side(Block):
    """One of a shared pair, as users see it."""

    axis: str
    side: int

    def cells_among(self, grid: Grid) -> tuple[frames.Flat, int]:
        frame, _ = super().cells_among(grid)
        rows = np.flatnonzero(raw(frame.pop(self.axis)) == self.side)
        return frames.taken(frame, rows), len(rows)

    def reals_at(self, newdata: Any) -> Estimand:
        if newdata is None:
            return self.reals
        return super().reals_at(frames.as_table(newdata).assign(**{self.axis: self.side}))

    def estimand(self, frame: frames.Flat, size: int) -> Estimand:
        found = super().estimand({**frame, self.axis: np.full(size, float(self.side))}, size)
        return found.in_cells(found.cells.drop(columns=self.axis))
