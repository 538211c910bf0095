"""A formula's coefficients: a block for each parameter, with its design and its link."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from markpy.arrays import distinct_rows
from markpy.data.study import Study, once_per_study
from markpy.engine.sources import Points
from markpy.engine.tables.linear import LinearTable, linear_table
from markpy.engine.tables.links import LINKS, TANH
from markpy.engine.tables.normal import Linear
from markpy.engine.tables.responses import Binomial, Quantity, Rate, Response, Scale, where_free
from markpy.engine.tables.shares import REFERENCE, shares
from markpy.formula.designs import frames
from markpy.formula.designs.design import Design
from markpy.formula.designs.frames import NewData
from markpy.formula.designs.grid import Grid
from markpy.formula.designs.prediction import CellRows
from markpy.formula.designs.shared import design_of
from markpy.formula.parameter import TIME, Parameter
from markpy.formula.statements import Submodel
from markpy.inference.basis import CoefficientBasis
from markpy.inference.random_effects.effects import Effect
from markpy.language.nodes import Node
from markpy.models.estimand import Estimand

_WORTH_POOLING = 0.8  # distinct points, as a share of all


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

    @property
    def parameter(self) -> Parameter:
        return self.design.parameter

    @property
    def typical(self) -> float:
        """A linear predictor to start from."""
        parameter = self.parameter
        if parameter.typical is not None:
            real = parameter.typical
        elif parameter.per_unit_time:
            real = typical_survival(self.design.study)
        elif parameter.reference is None:
            real = 0.5
        else:
            real = 0.5 / parameter.reference.shape[-1]
        return float(self.response.link.forward(np.array(real)))

    def table(self, points: Points) -> tuple[LinearTable, np.ndarray]:
        """A probability's table, and each point's row in it.

        The table lacks the axes on which the points already have places, such as their class.
        """
        points, kind = self._pooled(points)
        layout, response = self.design.layout(points), self.response
        axes = enumerate(self.parameter.axes, TIME + 1)
        placed = tuple(at for at, axis in axes if axis.name in points.places)
        fixed = self._with_structural_cells(layout.fixed, points, placed)
        if isinstance(response, Binomial) and response.power is not None:
            power = response.power.squeeze(placed)
            if points.occasions is not None:  # each row is then one interval
                intervals = np.r_[self.design.study.intervals, 0]
                lengths = intervals[points.occasions[layout.examples]]
                power = lengths.reshape(-1, *[1] * (power.ndim - 1))
            response = Binomial(response.link, None if (power == 1).all() else power)
        assert isinstance(response, Response)
        return linear_table(layout.predictor, response, fixed, self.coefficients), layout.rows[kind]

    def _pooled(self, points: Points) -> tuple[Points, np.ndarray]:
        """The points that this formula can tell apart, and which of them stands for each."""
        design, count = self.design, len(points.records)
        if design.individual and not (design.drifting and points.occasions is not None):
            keys = [key[points.records] for key in design.pooling_keys()]
            keys += [points.values[column] for column in design.integrated.values()]
            keys += [points.places[a.name] for a in self.parameter.axes if a.name in points.places]
            keys += [] if points.occasions is None else [points.occasions]
            examples, kind = distinct_rows(keys, count)
            if len(examples) < _WORTH_POOLING * count:
                return points.take(examples), kind
        return points, np.arange(count)

    def _with_structural_cells(
        self, fixed: np.ndarray | None, points: Points, placed: tuple[int, ...]
    ) -> np.ndarray | None:
        """The formula's `fixed` values (NaN where free), with those that the model itself sets."""
        parameter = self.parameter
        # The shares of an idle cell must sum to 1 too, whatever their link.
        has_idle_shares = points.occasions is None and parameter.reference is not None
        for cells, value in (
            (parameter.idle if has_idle_shares else None, 0.0),
            (parameter.reference, REFERENCE),
            (parameter.absent, 0.0),
        ):
            if cells is not None:
                fixed = np.where(cells.squeeze(placed), value, np.nan if fixed is None else fixed)
        return fixed

    def shares_at(self, params: np.ndarray, points: Points) -> np.ndarray:
        """(points, shares), for shares that have no cells in time."""
        table, rows = self.table(points)
        with np.errstate(all="ignore"):
            return np.asarray(table.values(params).table[rows, 0])

    def linear_at(self, points: Points) -> Linear:
        """The predictor and link at these points, each of which is one cell."""
        layout = self.design.layout(points, is_flat=True)
        return Linear(layout.predictor, self.response.link, layout.fixed, self.coefficients)

    def columns_at(self, points: Points) -> np.ndarray:
        """The design matrix at these points, in coordinates without units. Fixed cells are 0."""
        linear, vectors = self.linear_at(points), self.design.basis.vectors
        offset = linear.predictor(np.zeros(len(vectors)))
        columns = [
            where_free(linear.predictor(vector) - offset, linear.fixed) for vector in vectors.T
        ]
        return np.reshape(columns, (len(columns), len(points.records))).T

    @property
    def grid(self) -> Grid:
        """What tells its reported values apart."""
        return self.design

    @cached_property
    def reported(self) -> tuple[frames.Flat, int]:
        return self.cells_among(self.grid)

    def cells_among(self, grid: Grid) -> tuple[frames.Flat, int]:
        """The variables of the cells that are reported, and the number of those cells."""
        return frames.reported_cells(grid)

    @cached_property
    def reals(self) -> Estimand:
        """The real values in the reported cells."""
        return self.estimand(*self.reported)

    def reals_at(self, newdata: NewData) -> Estimand:
        if newdata is None:
            return self.reals
        return self.estimand(*frames.asked_cells(self.design, newdata))

    def estimand(self, frame: frames.Flat, size: int) -> Estimand:
        rows = CellRows.of(self.design, frame, size)

        def jacobian(params: np.ndarray) -> np.ndarray:
            matrix = np.zeros((size, len(params)))
            matrix[:, self.coefficients] = rows.jacobian(self.response, params[self.coefficients])
            return matrix

        if self.parameter.is_probability:
            scale = "logit"
        elif self.name == "f0":
            scale = "count"
        else:
            scale = self.design.submodel.link or self.parameter.link
        return Estimand(
            name=self.name,
            cells=frames.to_table(frame, size),
            value=lambda params: rows.real(self.response, params[self.coefficients]),
            jacobian=jacobian,
            scale=scale,
            is_fixed=rows.is_fixed,
            without_data=rows.without_data,
        )


@once_per_study
def typical_survival(study: Study) -> float:
    """A survival per unit time to start from: 0.7 over the median interval."""
    length = np.median(study.intervals[study.intervals > 0])
    return float(max(0.7 ** (1 / length), 0.01))


def block_of(
    study: Study,
    parameter: Parameter,
    submodel: Submodel,
    start: int = 0,
    learned: Mapping[Node, Any] | None = None,
) -> Block:
    """`start` is the place of its first coefficient."""
    if submodel.link == parameter.link:  # so that one model has one name
        submodel = replace(submodel, link=None)
    elif submodel.link == "mlogit" and parameter.reference is None:
        submodel = replace(submodel, link="logit")
    design, link = design_of(study, parameter, submodel, learned), submodel.link or parameter.link
    coefficients = slice(start, start + len(design.columns))
    return Block(parameter.name, design, _response(parameter, link, study.intervals), coefficients)


def _response(parameter: Parameter, link: str, intervals: np.ndarray) -> Scale:
    """How a linear predictor becomes a real value. Survival is raised to its interval's length."""
    if parameter.is_rate:
        return Rate(LINKS[link])
    if not parameter.is_probability:
        return Quantity(TANH if link == "tanh" else LINKS[link])
    if parameter.reference is not None:
        return shares(link)
    if not parameter.per_unit_time or (intervals == 1).all():
        return Binomial(LINKS[link])
    lengths = intervals[:1] if (intervals == intervals[0]).all() else intervals
    return Binomial(LINKS[link], parameter.along(TIME, lengths))


class Blocks(dict[str, Block]):
    """By parameter. The deviations of any random effects come after all the blocks.

    Attributes
    ----------
    labels : of all the coefficients, the levels of random effects included
    shown : the coefficients that users give and get: all but those levels
    basis, centre, start : the coordinates; and the default start, in them and as coefficients
    """

    def __init__(self, blocks: Iterable[Block]) -> None:
        super().__init__((block.name, block) for block in blocks)
        self.designs = [block.design for block in self.values()]
        self.links = [b.response.link for b in self.values() if b.parameter.is_probability]
        self.labels = [label for block in self.values() for label in block.labels]
        self.effects = _effects_of(self.values(), len(self.labels))
        with_levels = [effect for effect in self.effects if len(effect.levels)]
        self.is_mixed = bool(with_levels)
        self.labels += [f"{effect.parameter}:sd({effect.name})" for effect in with_levels]
        levels = [at for effect in with_levels for at in effect.levels]
        self.shown = np.array(sorted(set(range(len(self.labels))) - set(levels)), int)
        self.shown_labels = [self.labels[at] for at in self.shown]

        bases = {name: b.design.basis.in_units(b.parameter.unit) for name, b in self.items()}
        units = np.array([bases[effect.parameter].vectors[-1, -1] for effect in with_levels])
        deviations = [CoefficientBasis.plain(1).in_units(unit) for unit in units]
        self.basis = CoefficientBasis.join([*bases.values(), *deviations])
        starts = [block.design.basis.nearest(block.typical) for block in self.values()]
        start = np.concatenate([*starts, units / 2])
        for effect in self.effects:
            if not len(effect.levels):
                start[effect.sd] = self[effect.parameter].parameter.unit / 2
        self.centre = self.basis.inverse @ start
        self.start = self.basis.vectors @ self.centre

    @classmethod
    def plain(cls, labels: list[str], basis: CoefficientBasis, centre: np.ndarray) -> "Blocks":
        """For coefficients that come from no formula, and so belong to no block."""
        blocks = cls.__new__(cls)
        blocks.designs, blocks.links, blocks.effects, blocks.is_mixed = [], [], (), False
        blocks.labels, blocks.shown_labels, blocks.shown = labels, labels, np.arange(len(labels))
        blocks.basis, blocks.centre, blocks.start = basis, centre, basis.vectors @ centre
        return blocks


def _effects_of(blocks: Iterable[Block], size: int) -> tuple[Effect, ...]:
    """The random effects. Those with levels get a deviation after the blocks' `size` coefficients.

    (1 | id) has no levels, and its deviation is a column of its own block.
    """
    effects = []
    for block in blocks:
        columns = list(enumerate(block.design.columns, block.coefficients.start))
        for name in dict.fromkeys(column.effect for _, column in columns if column.effect):
            levels = np.array([at for at, column in columns if column.effect == name])
            is_bounded = block.parameter.is_probability and block.response.link.reaches_bounds
            if len(levels) < 2 or is_bounded:
                raise block.design.submodel.terms.error(
                    f"(1 | {name}) needs two or more levels, and a link such as logit that has no "
                    "bounds."
                )
            effects.append(Effect(block.name, name, levels, size))
            size += 1
        deviations = [at for at, column in columns if column.name == "sd(id)"]
        effects += [Effect(block.name, "id", np.zeros(0, int), at) for at in deviations]
    return tuple(effects)


def require_log_link(submodel: Submodel) -> None:
    if submodel.link not in (None, "log"):
        raise submodel.terms.error(f"The link of {submodel.name} must be log.")


def require_a_variance(submodel: Submodel) -> None:
    require_log_link(submodel)
    for fix in submodel.fixes:
        if fix.value <= 0:
            what = "" if submodel.name == "df" else " is a variance, so it"
            raise fix.target.node.error(f"{submodel.name}{what} must be above 0.")
