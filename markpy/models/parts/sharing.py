"""Pairs such as p and c, in which the second shares the first's coefficients if it is left out."""

from dataclasses import dataclass, replace

import numpy as np

from markpy.engine.chain.chain import Chain
from markpy.engine.chain.tallies import Tally
from markpy.formula.designs import frames
from markpy.formula.designs.frames import NewData
from markpy.formula.designs.grid import Grid
from markpy.formula.parameter import TIME, Parameter, flag_axis
from markpy.formula.statements import Formula, Statement
from markpy.language.nodes import Node
from markpy.language.values import raw
from markpy.models.blocks import Block
from markpy.models.estimand import Estimand


@dataclass(frozen=True, eq=False)
class Pair:
    """When shared they are one parameter, with an axis that is named after the second."""

    first: Parameter
    second: str
    second_idle: np.ndarray  # the times at which only the first has a cell
    is_shared: bool

    @classmethod
    def of(cls, first: Parameter, second: str, idle: np.ndarray, formula: Formula) -> "Pair":
        """Fixing some of the second's cells leaves it shared. Any other statement frees it."""
        is_shared = all(statement.conditions for statement in formula.about(second))
        return cls(first, second, idle, is_shared)

    def parameters(self) -> list[Parameter]:
        first = self.first
        idle = first.along(TIME, self.second_idle)
        both = np.broadcast_to(False if first.idle is None else first.idle, idle.shape)
        if not self.is_shared:
            return [first, replace(first, name=self.second, idle=both | idle)]
        axis = replace(flag_axis(self.second), always=True, in_rmark=True)
        by_side = np.stack([both, both | idle], TIME + 1)
        return [replace(first, axes=(axis, *first.axes), idle=by_side)]

    def rewritten(self, formula: Formula) -> Formula:
        """The first's fixed values hold for a sharer too, unless that has some of its own."""
        sides = {self.first.name.casefold(): 0.0, self.second.casefold(): 1.0}
        if not self.is_shared or not formula.about(self.second):
            return formula

        def on_its_side(fix: Statement) -> Statement:
            side = Node("number", sides[fix.target.name])
            test = Node("operator", "==", (Node("name", self.second), side))
            target = replace(fix.target, node=replace(fix.target.node, value=self.first.name))
            return replace(fix, target=target, conditions=(*fix.conditions, test))

        fixes = [s for s in formula if s.terms is None and s.target.name in sides]
        statements = (on_its_side(s) if s in fixes else s for s in formula)
        return replace(formula, statements=tuple(statements))

    def joined(self, chain: Chain) -> Tally:
        """Both as one tally, with an axis that tells them apart."""
        if self.is_shared:
            return chain.tallies[self.first.name]
        sides = [chain.tallies[self.first.name], chain.tallies[self.second]]
        n_times = len(self.second_idle)
        values = np.stack([side.by_record(n_times) for side in sides], axis=2)
        both = Tally.of(values, np.arange(len(values), dtype=np.int32), (self.second,))

        @chain.afterwards
        def pass_back() -> None:
            for at, side in enumerate(sides):
                side.add_by_record(*both.counts[..., at])

        return both

    def reported(self, block: Block) -> dict[str, Block]:
        if not self.is_shared or block.name != self.first.name:
            return {block.name: block}
        parts = (block.design, block.response, block.coefficients)
        sides = enumerate([block.name, self.second])
        return {name: Side(name, *parts, self.second, side) for side, name in sides}


@dataclass(frozen=True, eq=False)
class Side(Block):
    """One of a shared pair, as users see it."""

    axis: str
    side: int

    def cells_among(self, grid: Grid) -> tuple[frames.Flat, int]:
        frame, _ = super().cells_among(grid)
        rows = np.flatnonzero(raw(frame.pop(self.axis)) == self.side)
        return frames.taken(frame, rows), len(rows)

    def reals_at(self, newdata: NewData) -> Estimand:
        if newdata is None:
            return self.reals
        return super().reals_at(frames.as_table(newdata).assign(**{self.axis: self.side}))

    def estimand(self, frame: frames.Flat, size: int) -> Estimand:
        both = super().estimand({**frame, self.axis: np.full(size, float(self.side))}, size)
        return both.in_cells(both.cells.drop(columns=self.axis))
