"""A finite mixture: each animal belongs for life to a class, with the chances pi (Pledger 2000)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from markpy.engine.classes import ClassShares
from markpy.errors import warn
from markpy.formula.designs import frames
from markpy.formula.designs.prediction import CellRows
from markpy.formula.parameter import Axis, Parameter, Timing
from markpy.formula.statements import Formula
from markpy.formula.values import Factor, like, raw
from markpy.models.blocks import Block, Blocks
from markpy.models.parts.interfaces import Classes


class Mixture(Classes):
    def __init__(self, formula: Formula, size: int, varied: Sequence[str]) -> None:
        """The `varied` parameters may use the variable `mixture`."""
        self.size, self.varied = size, varied
        levels = tuple(range(1, size + 1))
        self.names = tuple(map(str, levels))
        self.axis = Axis("mixture", {"mixture": Factor(np.arange(size), levels)}, in_rmark=True)
        used = {node.value for s in formula if s.target.name != "pi" for node in s.variables()}
        if "mixture" not in used:
            warn("No formula uses mixture, so the classes are all alike. Add p ~ mixture.")
        if size > 2 and "pi" not in formula.targets:
            warn("pi ~ 1 gives all classes but the last one share. For one each, add pi ~ mixture.")

    def parameters(self) -> list[Parameter]:
        pi = Parameter("pi", Timing.ONCE, link="mlogit", axes=(replace(self.axis, always=True),))
        is_last = np.arange(self.size) == self.size - 1
        return [replace(pi, reference=pi.along(-1, is_last), lists_reference=self.size > 2)]

    def extended(self, parameter: Parameter) -> Parameter:
        return parameter.with_axes(self.axis) if parameter.name in self.varied else parameter

    def positions(self, name: str) -> np.ndarray | None:
        return np.arange(self.size) if name in self.varied else None

    def shares(self, blocks: Blocks, records: np.ndarray) -> ClassShares:
        return ClassShares(*blocks["pi"].table(records))

    def start(self, blocks: Blocks) -> np.ndarray:
        """With all classes alike, the search would start on a saddle."""
        start = blocks.start.copy()
        for block in self._differing(blocks):
            frame, size = frames.design_cells(block.design)
            apart = -1.5 * (raw(frame["mixture"]) - 0.5)
            start[block.coefficients] += _solve(CellRows.of(block.design, frame, size), apart)
        return start

    def relabelled(self, params: np.ndarray, blocks: Blocks, capture: Block) -> np.ndarray | None:
        """In order of falling mean capture probability."""
        if "mixture" not in capture.design.variables:
            return None
        classes = capture.reals.cells["mixture"].to_numpy() - 1
        means = np.bincount(classes, capture.reals.value(params)) / np.bincount(classes)
        order = np.argsort(-means, kind="stable")
        if (np.diff(order) > 0).all():
            return None
        moved = params.copy()
        for block in [*self._differing(blocks), blocks["pi"]]:
            frame, size = frames.design_cells(block.design)
            reordered = frame | {"mixture": like(frame["mixture"], order[raw(frame["mixture"])])}
            other = CellRows.of(block.design, reordered, size)
            eta = other.matrix @ params[block.coefficients]
            wanted = other.picked(eta) - (eta[:, order[-1]] if block.name == "pi" else 0)
            moved[block.coefficients] = _solve(CellRows.of(block.design, frame, size), wanted)
        return moved

    def why_unbounded(self, name: str, blocks: Blocks) -> str:
        if "mixture" not in blocks["p"].design.variables:
            return ""
        return (
            "The p of one class runs to 0, and that class can then hold any number of animals "
            "that were never seen. Try fewer classes, or more occasions."
        )

    def _differing(self, blocks: Blocks) -> list[Block]:
        varied = (block for name, block in blocks.items() if name in self.varied)
        return [block for block in varied if "mixture" in block.design.variables]


def _solve(rows: CellRows, predictor: np.ndarray) -> np.ndarray:
    return np.linalg.lstsq(rows.picked(rows.matrix), predictor)[0]
