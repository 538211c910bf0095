"""The number never seen, f0: its part of the likelihood, and how it is reported."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from markpy.errors import MarkpyError
from markpy.formula import frames
from markpy.formula.design import Points
from markpy.formula.grid import Grid
from markpy.formula.nodes import Node
from markpy.formula.statements import Submodel
from markpy.formula.values import Factor
from markpy.formula.variables import group_factor
from markpy.inference.blocks import Block
from markpy.inference.estimates import Estimand
from markpy.inference.normal import Linear
from markpy.inference.tables import Table
from markpy.models.unseen.population import seen_by_group

LEAST_LOG_CHANCE = -700.0  # of never being seen; a p of 1 then sends f0 to its boundary
NO_EM = "a likelihood in which the number of animals is a parameter"


class Unseen(NamedTuple):
    f0: np.ndarray
    slope: np.ndarray


@dataclass(eq=False)
class UnseenTable(Table):
    """ln N! - ln f0! + f0 ln P(never seen). The counts are w and w ln P, for a weight w."""

    f0: Linear
    seen: np.ndarray

    @classmethod
    def of(
        cls, block: Block, records: np.ndarray, occasions: np.ndarray, seen: np.ndarray
    ) -> "UnseenTable":
        return cls(block.linear_at(Points(records, occasions, 0 * records, 0.0 * records)), seen)

    @property
    def blocks(self) -> list[slice]:
        return [self.f0.coefficients]

    def values(self, params: np.ndarray) -> Unseen:
        return Unseen(self.f0(params), self.f0.slope(params))

    def no_counts(self, values: Unseen) -> np.ndarray:
        return np.zeros((2, len(self.seen)))

    def terms(self, values: Unseen, log_chance: np.ndarray) -> np.ndarray:
        # betaln keeps its precision where f0 is huge.
        seen = self.seen.clip(min=1e-300)
        ways = np.where(
            self.seen > 0, special.gammaln(seen) - special.betaln(seen, values.f0 + 1), 0
        )
        return np.asarray(ways + values.f0 * log_chance)

    def complete_loglike(self, values: Unseen, counts: np.ndarray) -> float:
        return float(counts[0] @ self.terms(values, 0 * values.f0) + counts[1] @ values.f0)

    def add_score(self, values: Unseen, counts: np.ndarray, score: np.ndarray) -> None:
        ways = special.digamma(self.seen + values.f0 + 1) - special.digamma(values.f0 + 1)
        score[self.f0.coefficients] += self.f0.predictor.pull_back(
            (counts[0] * ways + counts[1]) * values.slope
        )

    def add_information(self, values: Unseen, counts: np.ndarray, matrix: np.ndarray) -> None:
        bend = self.seen / (values.f0 + 0.5) / (self.seen + values.f0 + 0.5)
        at = self.f0.coefficients
        matrix[at, at] += self.f0.predictor.gram(counts[0] * bend * values.slope**2)


def require_countable(submodel: Submodel) -> None:
    if submodel.link not in (None, "log"):
        raise submodel.terms.error(f"The link of {submodel.name} must be log.")
    for fix in submodel.fixes:
        if submodel.name == "N":
            raise fix.target.node.error(
                "N cannot be fixed: its formula models the log of the number never seen."
            )
        if fix.value < 0:
            raise fix.target.node.error("f0 is a number of animals, so it cannot be negative.")


@dataclass(frozen=True, eq=False)
class Total(Block):
    """POPAN's N. Its formula gives f0, and each group's animals seen are added."""

    @cached_property
    def grid(self) -> Grid:
        design = self.design
        return Grid(design.study, design.parameter, [*design.expressions, Node("name", "group")])

    def reals_at(self, newdata: Any) -> Estimand:
        if newdata is not None:
            raise MarkpyError("N belongs to the groups that were studied. Leave newdata out.")
        return self.reals

    def estimand(self, frame: frames.Flat, size: int) -> Estimand:
        study, unseen, group = self.design.study, super().estimand(frame, size), frame["group"]
        assert isinstance(group, Factor)
        codes = group.recoded(group_factor(study).levels).codes
        seen = np.append(seen_by_group(study, np.ones((study.n_records, 1))), 0)[codes]
        cells = unseen.cells.drop(columns=[] if study.groups else ["group"])
        return replace(
            unseen, cells=cells, value=lambda at: seen + unseen.value(at), scale="count", least=seen
        )
