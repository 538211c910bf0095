"""The number never seen, f0: its part of the likelihood, and how it is reported."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from markpy.engine.likelihood import Chunk, Likelihood
from markpy.engine.tables.linear import Table
from markpy.engine.tables.normal import Linear
from markpy.engine.tables.responses import ratio
from markpy.errors import MarkpyError
from markpy.formula.designs import frames
from markpy.formula.designs.design import Points
from markpy.formula.designs.grid import Grid
from markpy.formula.designs.variables import group_factor
from markpy.formula.expressions.values import Factor
from markpy.formula.statements import Submodel
from markpy.formula.syntax.nodes import Node
from markpy.models.blocks import Block
from markpy.models.estimand import Estimand
from markpy.models.unseen.population import seen_by_group

NO_EM = "a likelihood in which the number of animals is a parameter"
_LEAST_LOG_CHANCE = -700.0  # a p of 1 then sends f0 to its boundary
_ROUNDING_PER_OCCASION = 4 * np.finfo(float).eps


def never_seen(log_chance: np.ndarray, n_occasions: int) -> np.ndarray:
    """ln P(never seen) from a kernel, less its largest rounding error.

    Otherwise rounding could make it 0 when p is tiny, and the likelihood would rise without limit
    with N. This way an N that has no bound comes to rest, some million times the number seen.
    """
    return log_chance.clip(min=_LEAST_LOG_CHANCE) - _ROUNDING_PER_OCCASION * n_occasions


@dataclass(frozen=True, eq=False)
class Unseen:
    """ln N! - ln f0! + f0 ln P(never seen), for the M = N - f0 animals `seen`."""

    seen: np.ndarray
    f0: np.ndarray
    slope: np.ndarray  # of f0, by its linear predictor

    def loglike(self, log_chance: np.ndarray) -> np.ndarray:
        # betaln keeps its precision where f0 is huge.
        seen = self.seen.clip(min=1e-300)
        ways = np.where(self.seen > 0, special.gammaln(seen) - special.betaln(seen, self.f0 + 1), 0)
        return np.asarray(ways + self.f0 * log_chance)

    def copies(self, log_chance: Callable[[], np.ndarray]) -> np.ndarray:
        """The derivative by ln P(never seen): how many animals that history stands for."""
        return self.f0

    def by_f0(self, log_chance: np.ndarray) -> np.ndarray:
        """The derivative by f0."""
        exact = special.digamma(self.seen + self.f0 + 1) - special.digamma(self.f0 + 1)
        without_cancelling = np.log1p(self.seen / (self.f0 + 0.5))  # within 1 / 24 f0^2 of it
        return np.asarray(np.where(self.f0 < 1e6, exact, without_cancelling) + log_chance)

    def bend(self) -> np.ndarray:
        """Nearly minus the second derivative by f0."""
        return np.asarray(self.seen / (self.f0 + 0.5) / (self.seen + self.f0 + 0.5))


class PoissonUnseen(Unseen):
    """M ln N - N P(seen): the form in which only the expected numbers of histories matter.

    The binomial form is higher wherever fewer animals are missed, whatever the data. That gives it
    a maximum, and narrow limits, along a ridge on which the data cannot tell one N from another.
    """

    def loglike(self, log_chance: np.ndarray) -> np.ndarray:
        size = self.seen + self.f0
        return np.asarray(special.xlogy(self.seen, size) + size * np.expm1(log_chance))

    def copies(self, log_chance: Callable[[], np.ndarray]) -> np.ndarray:
        return np.asarray((self.seen + self.f0) * np.exp(log_chance()))

    def by_f0(self, log_chance: np.ndarray) -> np.ndarray:
        return np.asarray(ratio(self.seen, self.seen + self.f0) + np.expm1(log_chance))

    def bend(self) -> np.ndarray:
        return ratio(self.seen, (self.seen + self.f0) ** 2)


@dataclass(eq=False)
class UnseenTable(Table):
    """The counts are each cell's weight, and its ln P(never seen)."""

    f0: Linear
    seen: np.ndarray
    form: type[Unseen] = Unseen

    @classmethod
    def of(
        cls, block: Block, records: np.ndarray, occasions: np.ndarray, seen: np.ndarray
    ) -> "UnseenTable":
        return cls(block.linear_at(Points(records, occasions, 0 * records, 0.0 * records)), seen)

    @property
    def blocks(self) -> list[slice]:
        return [self.f0.coefficients]

    def values(self, params: np.ndarray) -> Unseen:
        return self.form(self.seen, self.f0(params), self.f0.slope(params))

    def no_counts(self, values: Unseen) -> np.ndarray:
        return np.zeros((2, len(self.seen)))

    def complete_loglike(self, values: Unseen, counts: np.ndarray) -> float:
        weights, log_chance = counts
        return float(weights @ values.loglike(log_chance))

    def add_score(self, values: Unseen, counts: np.ndarray, score: np.ndarray) -> None:
        weights, log_chance = counts
        by_predictor = weights * values.by_f0(log_chance) * values.slope
        score[self.f0.coefficients] += self.f0.predictor.pull_back(by_predictor)

    def add_information(self, values: Unseen, counts: np.ndarray, matrix: np.ndarray) -> None:
        at = self.f0.coefficients
        matrix[at, at] += self.f0.predictor.gram(counts[0] * values.bend() * values.slope**2)

    def size_score(self, cells: np.ndarray, params: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The score of the weighted sum of ln N, over a list of this table's cells."""
        values, score = self.values(params), np.zeros(len(params))
        with np.errstate(all="ignore"):
            by_predictor = ratio(values.slope, values.seen + values.f0)
        by_predictor *= np.bincount(cells, weights, len(self.seen))
        score[self.f0.coefficients] = self.f0.predictor.pull_back(by_predictor)
        return score


def in_poisson_form(likelihood: Likelihood) -> Likelihood:
    def change(number: int, chunk: Chunk) -> Chunk:
        tables = [
            replace(table, form=PoissonUnseen) if isinstance(table, UnseenTable) else table
            for table in chunk.tables
        ]
        return replace(chunk, tables=tables)

    return likelihood.changed(change)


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
