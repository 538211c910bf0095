"""A finite mixture: each animal belongs for life to a class, with the chances pi (Pledger 2000)."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from markpy import limits
from markpy.data.study import Study
from markpy.engine.classes import Category, Copies, Share
from markpy.engine.paths import Fate, pick
from markpy.engine.sources import Points
from markpy.errors import warn, whole_number
from markpy.formula.designs import frames
from markpy.formula.designs.prediction import CellRows
from markpy.formula.parameter import Axis, Parameter, Timing
from markpy.formula.statements import Formula, Statement
from markpy.language.values import Factor, like, raw
from markpy.models.blocks import Block, Blocks
from markpy.models.parts.interfaces import Classes, Labels


class Mixture(Classes):
    comes_first, restarts = True, 8

    def __init__(self, formula: Formula, size: int, is_qualified: bool, is_closed: bool) -> None:
        """If the states have a `pi` too, this one `is_qualified`: it is pi(mixture)."""
        self.size, self.is_closed = size, is_closed
        self.name = "pi(mixture)" if is_qualified else "pi"
        self.levels = tuple(range(1, size + 1))
        self.axis = Axis(
            "mixture", {"mixture": Factor(np.arange(size), self.levels)}, in_rmark=True
        )
        formula = self.rewritten(formula)
        if not uses_mixture(s for s in formula if s.target.name != self.name):
            warn("No formula uses mixture, so the classes are all alike. Add p ~ mixture.")
        if size > 2 and self.name not in formula.targets:
            warn(
                f"{self.name} ~ 1 gives all classes but the last one share. For one each, add "
                f"{self.name} ~ mixture."
            )

    @classmethod
    def if_any(
        cls, study: Study, formula: Formula, size: int | None, is_qualified: bool, is_closed: bool
    ) -> list[Classes]:
        """By default there are two classes if the formula uses `mixture`."""
        if size is None:
            size = 2 if uses_mixture(formula) and "mixture" not in study.covariates else 1
        size = whole_number("mixtures", size, 1)
        limits.within(size, limits.STATES, "mixtures", "Use two or three.")
        return [cls(formula, size, is_qualified, is_closed)] if size > 1 else []

    def parameters(self) -> list[Parameter]:
        pi = Parameter(
            self.name, Timing.ONCE, link="mlogit", axes=(replace(self.axis, always=True),)
        )
        is_last = np.arange(self.size) == self.size - 1
        return [
            replace(
                pi,
                reference=pi.along(-1, is_last),
                lists_reference=self.size > 2,
                is_of_classes=True,
                subject=None if self.name == "pi" else "mixture",
            )
        ]

    def rewritten(self, formula: Formula) -> Formula:
        def plain(statement: Statement) -> Statement:
            if self.name != "pi" or statement.target.name != "pi(mixture)":
                return statement
            return replace(statement, target=replace(statement.target, subjects=(), qualifier=""))

        return formula.changed(plain)

    def extended(self, parameter: Parameter, formula: Formula) -> Parameter:
        """As in RMark, a closed population's p and c have a cell per class in any case."""
        varies = self.is_closed or uses_mixture(formula.about(parameter.name))
        return parameter.with_class_axis(self.axis) if varies else parameter

    def split(self, points: Points, blocks: Blocks) -> Copies:
        owner, classes = np.divmod(np.arange(len(points.records) * self.size), self.size)
        return Copies(points.take(owner).placed({"mixture": classes}), owner, np.zeros(len(owner)))

    def share(self, points: Points, blocks: Blocks) -> Share:
        table, rows = blocks[self.name].table(points._replace(places={}))
        return Category(table, rows, points.places["mixture"])

    def drawn(
        self, points: Points, blocks: Blocks, params: np.ndarray, fate: Fate, random: Generator
    ) -> Points:
        shares = blocks[self.name].shares_at(params, points._replace(places={}))
        return points.placed({"mixture": pick(fate.choice(shares), random)})

    def labels(self, points: Points) -> Labels:
        """In a closed population, the classes are all the states that there are."""
        column, prefix = ("stratum", "in") if self.is_closed else ("mixture", "mixture")
        return Labels(column, prefix, list(map(str, self.levels)), points.places["mixture"])

    def start(self, start: np.ndarray, blocks: Blocks) -> np.ndarray:
        """With all classes alike, the search would start on a saddle."""
        start = start.copy()
        for block in self._differing(blocks):
            frame, size = frames.design_cells(block.design)
            apart = -1.5 * (raw(frame["mixture"]) - 0.5) * block.parameter.unit
            start[block.coefficients] += _solve(CellRows.of(block.design, frame, size), apart)
        return start

    def relabelled(
        self, params: np.ndarray, blocks: Blocks, capture: Block | None
    ) -> np.ndarray | None:
        """In order of falling mean p; or else of the first parameter that differs."""
        differing = self._differing(blocks)
        if not differing:
            return None
        ruling = capture if capture and "mixture" in capture.design.variables else differing[0]
        classes = ruling.reals.cells["mixture"].to_numpy() - 1
        means = np.bincount(classes, ruling.reals.value(params)) / np.bincount(classes)
        order = np.argsort(-means, kind="stable")
        if (np.diff(order) > 0).all():
            return None
        # Find the coefficients that give each class the predictors of the one that it replaces.
        # The shares are relative to the last class, which changes too.
        moved = params.copy()
        for block in [*differing, blocks[self.name]]:
            frame, size = frames.design_cells(block.design)
            reordered = frame | {"mixture": like(frame["mixture"], order[raw(frame["mixture"])])}
            other = CellRows.of(block.design, reordered, size)
            eta = other.matrix @ params[block.coefficients]
            wanted = other.picked(eta) - (eta[:, order[-1]] if block.name == self.name else 0)
            moved[block.coefficients] = _solve(CellRows.of(block.design, frame, size), wanted)
        return moved

    def why_unbounded(self, name: str, blocks: Blocks) -> str:
        if name == "lifetime" or all(block.name != "p" for block in self._differing(blocks)):
            return ""
        return (
            "The p of one class runs to 0, and that class can then hold any number of animals "
            "that were never seen. Try fewer classes, or more occasions."
        )

    def _differing(self, blocks: Blocks) -> list[Block]:
        others = (block for block in blocks.values() if block.name != self.name)
        return [block for block in others if "mixture" in block.design.variables]


def uses_mixture(statements: Iterable[Statement]) -> bool:
    return any(node.value == "mixture" for s in statements for node in s.variables())


def _solve(rows: CellRows, predictor: np.ndarray) -> np.ndarray:
    return np.linalg.lstsq(rows.picked(rows.matrix), predictor)[0]
