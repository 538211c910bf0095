"""distribution(x): a fixed covariate that is blank for some animals is integrated out.

A known value adds its own chance or density to the likelihood. A blank is a hidden class.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr

from markpy.arrays import ragged
from markpy.data.study import Study
from markpy.engine.classes import Category, Copies, Density, Share
from markpy.engine.paths import Fate, pick
from markpy.engine.sources import Points
from markpy.engine.tables.normal import NormalTable
from markpy.errors import listing, warn
from markpy.formula.parameter import Axis, Parameter, Timing
from markpy.formula.statements import Formula
from markpy.language.nodes import Node, quoted
from markpy.language.values import Factor
from markpy.models.blocks import Block, Blocks, require_a_variance
from markpy.models.parts.interfaces import Classes, Labels
from markpy.models.records import fingerprint

_REACH = 7  # standard deviations that a number's grid covers
_NODES_PER_SD = 4
_MOST_NODES = 1_000
_LIKELY = 4  # standard deviations within which every term must have a value
_INEXACT = 1e-4


def with_blanks(study: Study, formula: Formula) -> Study:
    """The study, knowing which of its covariates have a distribution."""
    columns = []
    for node in formula.distributed:
        column = study.column_named.get(node.value, "") if node.kind == "name" else ""
        if column in study.unusable:
            raise node.error(f"'{column}' cannot be used. {study.unusable[column]}")
        if column not in study.covariates:
            raise node.error(
                "distribution() takes the name of a covariate with one value per animal. These "
                f"data have {listing(study.covariates) or 'none'}."
            )
        if len(np.unique(study.known_values(column)[0])) < 2:
            raise node.error(f"{column} has no two different values, so it has no distribution.")
        columns.append(column)
    return replace(study, with_blanks=tuple(dict.fromkeys(columns))) if columns else study


class Blanks(Classes, ABC):
    """Points come to it with a value of its column, which is NaN for a blank."""

    is_among_marked = True

    def __init__(self, study: Study, node: Node) -> None:
        self.study, self.variable, self.column = study, node.value, study.column_named[node.value]
        self.name = f"distribution({self.variable})"

    @staticmethod
    def of(study: Study, formula: Formula) -> list[Classes]:
        parts: list[Classes] = []
        for node in formula.distributed:
            is_factor = study.covariates[study.column_named[node.value]].dtype == "category"
            parts.append(BlankFactor(study, node) if is_factor else BlankNumber(study, node))
        return parts

    @abstractmethod
    def nodes(self, blocks: Blocks) -> tuple[np.ndarray, float]:
        """The values that a blank may have, and the width of each."""

    @abstractmethod
    def draw_values(
        self, points: Points, blocks: Blocks, params: np.ndarray, fate: Fate, random: Generator
    ) -> np.ndarray: ...

    def check(self, block: Block) -> None:
        design, columns = block.design, self.study.with_blanks
        if self.column not in design.integrated.values():
            return
        if not block.parameter.varies_by_class:
            raise design.submodel.terms.error(
                f"{block.name} cannot use {self.variable}, which may be blank."
            )
        # The covariate that this block is the distribution or the variance of, if any.
        described = self.study.column_named.get(block.name.partition("(")[2][:-1])
        if described in columns[: columns.index(self.column) + 1]:
            raise design.submodel.terms.error(
                f"{block.name} cannot use {self.variable}. A distribution may depend only on "
                "those that come before it in the formula."
            )

    def split(self, points: Points, blocks: Blocks) -> Copies:
        (nodes, width), recorded = self.nodes(blocks), points.values[self.column]
        owner, node = ragged(
            np.zeros(len(recorded), int), np.where(np.isnan(recorded), len(nodes), 1)
        )
        is_blank = np.isnan(recorded[owner])
        values = np.where(is_blank, nodes[node], recorded[owner])
        return Copies(
            points.take(owner).valued({self.column: values}), owner, is_blank * np.log(width)
        )

    def drawn(
        self, points: Points, blocks: Blocks, params: np.ndarray, fate: Fate, random: Generator
    ) -> Points:
        if self.column in points.values:
            return points
        return points.valued({self.column: self.draw_values(points, blocks, params, fate, random)})

    def describes(self) -> dict[str, str]:
        differ = (
            f"With distribution({quoted(self.variable)}), the likelihood includes the values of "
            f"{self.variable}, and so must the other's. Add that statement to its formula, or let "
            "mp.select fit them together."
        )
        marked = self.study.freq > 0
        values = np.nan_to_num(self.study.numbers(self.column)[marked, None], nan=np.inf) + 0.0
        return {differ: fingerprint(values, self.study.freq[marked])}


class BlankFactor(Blanks):
    """It is multinomial, and the first level is the reference."""

    def __init__(self, study: Study, node: Node) -> None:
        super().__init__(study, node)
        levels = np.array(study.covariates[self.column].cat.categories, object)
        self.codes = np.unique(study.known_values(self.column)[0])  # of the levels that occur
        self.levels = tuple(levels[self.codes.astype(int)])

    def parameters(self) -> list[Parameter]:
        order = np.arange(len(self.levels))
        axis = Axis(self.variable, {self.variable: Factor(order, self.levels)}, always=True)
        shares = Parameter(
            self.name, Timing.ONCE, link="mlogit", axes=(axis,), by_share=True, is_of_classes=True
        )
        return [
            replace(shares, reference=shares.along(-1, order == 0), subject=quoted(self.variable))
        ]

    def nodes(self, blocks: Blocks) -> tuple[np.ndarray, float]:
        return self.codes, 1.0

    def share(self, points: Points, blocks: Blocks) -> Share:
        return Category(
            *blocks[self.name].table(points._replace(places={})), self.labels(points).codes
        )

    def draw_values(
        self, points: Points, blocks: Blocks, params: np.ndarray, fate: Fate, random: Generator
    ) -> np.ndarray:
        shares = blocks[self.name].shares_at(params, points._replace(places={}))
        return np.asarray(self.codes[pick(fate.choice(shares), random)])

    def labels(self, points: Points) -> Labels:
        codes = np.searchsorted(self.codes, points.values[self.column])
        return Labels(self.variable, self.variable, self.levels, codes)


class BlankNumber(Blanks):
    """It is Normal. The integral is the trapezoid rule, on a grid that the known values settle."""

    def __init__(self, study: Study, node: Node) -> None:
        super().__init__(study, node)
        self.variance_name = f"variance({self.variable})"
        values, freq = study.known_values(self.column)
        self.mean = float(np.average(values, weights=freq))
        self.sd = float(np.sqrt(np.average((values - self.mean) ** 2, weights=freq)))
        self._grid: tuple[np.ndarray, float] | None = None

    def parameters(self) -> list[Parameter]:
        quantity = partial(
            Parameter, timing=Timing.ONCE, is_probability=False, subject=quoted(self.variable)
        )
        return [
            quantity(self.name, link="identity", typical=self.mean, unit=self.sd),
            quantity(self.variance_name, link="log", typical=self.sd**2),
        ]

    def check(self, block: Block) -> None:
        super().check(block)
        if block.name == self.variance_name:
            require_a_variance(block.design.submodel)
        likely = self.mean + self.sd * np.linspace(-_LIKELY, _LIKELY, 81)
        undefined = block.design.undefined_at(self.column, likely)
        if undefined.any() and np.isnan(self.study.numbers(self.column)).any():
            raise block.design.submodel.terms.error(
                f"A blank {self.variable} is Normal, so it may be {likely[undefined][0]:.3g}, "
                "where this has no value. Make a column of the transformed values, and give that "
                "the distribution."
            )

    def nodes(self, blocks: Blocks) -> tuple[np.ndarray, float]:
        if self._grid is None:
            values = self.study.known_values(self.column)[0]
            least, most = self._residual_sds(blocks)
            low = min(self.mean - _REACH * self.sd, values.min() - _REACH / 2 * most)
            high = max(self.mean + _REACH * self.sd, values.max() + _REACH / 2 * most)
            spacing = max(least / _NODES_PER_SD, (high - low) / _MOST_NODES)
            size = int(np.ceil((high - low) / spacing))
            self._grid = np.linspace(low, high, size + 1), (high - low) / size
        return self._grid

    def share(self, points: Points, blocks: Blocks) -> Share:
        return Density(self._table(points, blocks), points.values[self.column])

    def draw_values(
        self, points: Points, blocks: Blocks, params: np.ndarray, fate: Fate, random: Generator
    ) -> np.ndarray:
        normal = self._table(points, blocks).values(params)
        return np.asarray(random.normal(normal.mean, np.sqrt(normal.variance)))

    def check_accuracy(self, params: np.ndarray, blocks: Blocks) -> None:
        blank = np.flatnonzero(np.isnan(self.study.numbers(self.column)))
        if not len(blank):
            return
        normal = self._table(self._points(blank), blocks).values(params)
        nodes, width = self.nodes(blocks)
        sd = np.sqrt(normal.variance)
        beyond = ndtr((nodes[0] - normal.mean) / sd) + ndtr((normal.mean - nodes[-1]) / sd)
        if (beyond > _INEXACT).any() or (sd < width).any():
            warn(
                f"At these coefficients, the distribution of a blank {self.variable} is too wide "
                "or too narrow for the grid that its known values give, so results are inexact. "
                f"Give {self.name} and {self.variance_name} simpler formulas."
            )

    def _table(self, points: Points, blocks: Blocks) -> NormalTable:
        mean, variance = blocks[self.name], blocks[self.variance_name]
        return NormalTable(mean.linear_at(points), variance.linear_at(points))

    def _points(self, records: np.ndarray) -> Points:
        """Any other blank has a middling value."""
        study, values = self.study, {}
        for column in study.with_blanks:
            middle = np.quantile(study.known_values(column)[0], 0.5, method="lower")
            values[column] = np.nan_to_num(study.numbers(column)[records], nan=middle)
        return Points(records, values=values)

    def _residual_sds(self, blocks: Blocks) -> tuple[float, float]:
        """The least and the most among the variance's classes, about the mean's regression."""
        known = np.flatnonzero(np.isfinite(self.study.numbers(self.column)))
        residuals = self.study.numbers(self.column)[known] - self.mean
        columns = blocks[self.name].columns_at(self._points(known))
        residuals -= columns @ np.linalg.lstsq(columns, residuals)[0]
        classes = blocks[self.variance_name].design.cells.class_of[known]
        counts = np.bincount(classes)
        sds = np.sqrt(np.bincount(classes, residuals**2)[counts > 1] / counts[counts > 1])
        return float(sds.min(initial=self.sd)), float(sds.max(initial=0))
