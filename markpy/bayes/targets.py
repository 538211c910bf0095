"""What a user's prior or constraint is about: linear functions of the coefficients."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from markpy.bayes.densities import (
    Density,
    DeviationDensity,
    LinkedBetaDensity,
    LogOddsDensity,
    LogVarianceDensity,
    NormalDensity,
    PriorTerm,
)
from markpy.bayes.distributions import Beta, Dirichlet, InverseGamma, Normal
from markpy.engine.tables.links import LINKS, LOGIT
from markpy.engine.tables.shares import REFERENCE, Multinomial
from markpy.errors import MarkpyError, listing, suggestion
from markpy.formula.definitions import with_definitions
from markpy.formula.designs import frames
from markpy.formula.designs.fixes import matches
from markpy.formula.designs.prediction import CellRows
from markpy.formula.statements import read_formula
from markpy.language.evaluate import Evaluator
from markpy.language.levels import label
from markpy.language.nodes import Node
from markpy.language.parser import parse
from markpy.language.values import Factor
from markpy.models.blocks import Block
from markpy.models.compiled import Compiled

_SYMMETRIC_LINKS = (LOGIT, LINKS["probit"])  # the predictor of 1 - p is minus that of p


def prior_terms(model: Compiled, target: str, prior: Any) -> list[PriorTerm]:
    """`target` is a coefficient, as "phi:mass" is, or real cells, as "p[time == 3]" is."""
    is_known = isinstance(prior, Normal | InverseGamma | Beta | Dirichlet)
    if not is_known or not isinstance(target, str):
        raise MarkpyError(
            f"priors must map text to distributions of markpy.bayes; it has {target!r}: {prior!r}."
        )
    if target in model.blocks.shown_labels:
        return [_on_a_coefficient(model, target, prior)]
    if ":" in target.partition("[")[0]:
        raise MarkpyError(
            f"This model has no coefficient '{target}'.{suggestion(target, model.blocks.labels)} "
            f"It has {listing(model.blocks.shown_labels)}."
        )
    # Cells that the formula makes equal have the prior once between them.
    terms = _PickedCells(model, _one_statement(target)).prior_terms(prior)
    return list({(t.rows.tobytes(), t.offsets.tobytes(), t.density): t for t in terms}.values())


def _on_a_coefficient(model: Compiled, name: str, prior: Any) -> PriorTerm:
    labels = model.blocks.labels
    row = np.eye(len(labels))[[labels.index(name)]]
    if isinstance(prior, Normal):
        return PriorTerm(row, np.zeros(1), NormalDensity(prior.mean, prior.sd))
    is_deviation = any(labels[effect.sd] == name for effect in model.blocks.effects)
    if isinstance(prior, InverseGamma) and is_deviation:
        return PriorTerm(row, np.zeros(1), DeviationDensity(prior.shape, prior.scale))
    raise MarkpyError(
        f"The coefficient {name} takes a Normal prior. Put {prior} on real cells, as in "
        "'p[time == 3]'."
    )


def inequalities(model: Compiled, text: str) -> tuple[np.ndarray, np.ndarray]:
    """Rows and offsets such that `rows @ params + offsets` must be positive."""
    node = _one_statement(text)
    if node.kind != "operator" or node.value not in ("<", ">", "<=", ">="):
        raise node.error("Write an order as 'p[stratum == 1] < p[stratum == 2]'.")
    sides = node.args if node.value.startswith("<") else node.args[::-1]
    low, high = (_PickedCells(model, side) for side in sides)
    are_paired = low.n_cells == high.n_cells or 1 in (low.n_cells, high.n_cells)
    if low.block.response.link is not high.block.response.link or not are_paired:
        raise node.error("The two sides must have one link, and pick equally many cells.")
    if low.has_one_denominator_with(high):
        gaps = high.predictors() - low.predictors()
    else:
        gaps = high.on_link_scale() - low.on_link_scale()
    gaps = np.unique(gaps, axis=0)
    return gaps[:, :-1], gaps[:, -1]


def _one_statement(text: Any) -> Node:
    nodes = parse(text) if isinstance(text, str) else []
    if len(nodes) != 1:
        raise MarkpyError(f"{text!r} must be text that makes one statement.")
    return nodes[0]


class _PickedCells:
    """The free cells that `p[time == 3]` picks."""

    def __init__(self, model: Compiled, node: Node) -> None:
        parameter, *conditions = node.args if node.kind == "index" else (node,)
        self.node, self.n_params = node, len(model.blocks.labels)
        self.block: Block = model.block(str(parameter))
        self.is_multinomial = isinstance(self.block.response, Multinomial)
        design = self.block.design
        if design.individual or any(e.parameter == self.block.name for e in model.blocks.effects):
            raise self.cannot(
                "it has an individual covariate or a random effect. Put Normal priors on its "
                "coefficients"
            )
        defined = read_formula(model.given).named
        conditions = [with_definitions(condition, defined) for condition in conditions]
        grid = design.with_expressions(conditions)
        frame, size = frames.reported_cells(grid, spelt_out=grid.variables)
        every = CellRows.of(design, frame, size)
        picked = matches(conditions, Evaluator(frame, dict(design.learned))) & ~every.is_fixed
        if not picked.any():
            raise node.error(
                f"This matches no free cell of {self.block.name}. Check it against design_data()."
            )
        self.n_cells = int(picked.sum())
        self.rows, self.left_out = every.take(picked), every.take(~picked & ~every.is_fixed)

    def cannot(self, reason: str) -> MarkpyError:
        return self.node.error(
            f"The formula of {self.block.name} cannot carry this prior: {reason}."
        )

    def widened(self, matrix: np.ndarray) -> np.ndarray:
        """Rows over this parameter's coefficients, as rows over all the model's."""
        rows = np.zeros((len(matrix), self.n_params))
        rows[:, self.block.coefficients] = matrix
        return rows

    def predictors(self) -> np.ndarray:
        """A row for each cell, with its offset as a last column. A reference's row is 0."""
        rows = self.rows
        return np.column_stack([self.widened(rows.picked(rows.matrix)), rows.picked(rows.offset)])

    def has_one_denominator_with(self, other: "_PickedCells") -> bool:
        """Multinomial shares of one whole are in the order of their predictors."""
        return (
            self.is_multinomial
            and self.block.name == other.block.name
            and np.array_equal(self.rows.matrix, other.rows.matrix)
            and np.array_equal(self.rows.offset, other.rows.offset)
            and np.array_equal(self.rows.fixed, other.rows.fixed, equal_nan=True)
        )

    def on_link_scale(self) -> np.ndarray:
        """As `predictors`, but each row gives the link of its cell's real value."""
        rows = self.rows
        is_reference = rows.picked(rows.fixed) == REFERENCE
        is_share = self.block.design.parameter.reference is not None
        if not self.is_multinomial and not (is_share and is_reference.any()):
            return self.predictors()
        # That is linear only if one free share and the reference make up the whole.
        if (np.isnan(rows.fixed).sum(axis=1) > 1).any() or (rows.fixed > 0).any():
            raise self.cannot(
                "with three or more states, only moves out of one state can be ordered"
                if self.is_multinomial
                else "with three or more states, this link cannot order a reference cell"
            )
        if self.block.response.link not in _SYMMETRIC_LINKS:
            raise self.cannot("this link cannot order a reference cell. Order the other cells")
        of_free = np.column_stack([self.widened(rows.matrix.sum(axis=1)), rows.offset.sum(axis=1)])
        return np.where(is_reference[:, None], -of_free, of_free)

    def prior_terms(self, prior: Any) -> Iterator[PriorTerm]:
        rows, left_out = self.rows, self.left_out
        if self.block.design.parameter.reference is None:
            others = {row.tobytes() for row in left_out.picked(left_out.matrix) if row.any()}
            if any(row.tobytes() in others for row in rows.picked(rows.matrix)):
                raise self.cannot("it gives other cells the same value as these")
        cells = zip(rows.matrix, rows.offset, rows.fixed, rows.pick, strict=True)
        for matrix, offset, fixed, pick in cells:
            free = np.isnan(fixed)
            density = self._density(prior, fixed, is_reference=not free[pick])
            yield PriorTerm(self.widened(matrix[free]), offset[free], density)

    def _density(self, prior: Any, fixed: np.ndarray, is_reference: bool) -> Density:
        """`fixed` is of one cell and the others that it sums to 1 with."""
        parameter, link = self.block.design.parameter, self.block.response.link
        free = np.isnan(fixed)
        if isinstance(prior, InverseGamma) and parameter.kind.endswith(("variance", "error")):
            return LogVarianceDensity(prior.shape, prior.scale)
        if isinstance(prior, Beta) and parameter.is_probability and free.sum() == 1:
            a, b = (prior.b, prior.a) if is_reference else (prior.a, prior.b)
            return LogOddsDensity((a, b)) if link is LOGIT else LinkedBetaDensity(a, b, link)
        if isinstance(prior, Dirichlet) and self.is_multinomial:
            weights = self._weights(prior, sharing=free | (fixed == REFERENCE))
            return LogOddsDensity((*weights[free], *weights[fixed == REFERENCE]))
        raise self.cannot(
            "a probability takes Beta, three or more shares Dirichlet, and a variance InverseGamma"
        )

    def _weights(self, prior: Dirichlet, sharing: np.ndarray) -> np.ndarray:
        """A weight for each state, and 0 for one that is not among those `sharing`."""
        axis = self.block.design.parameter.axes[-1]
        states = axis.variables[axis.name]
        assert isinstance(states, Factor)
        names = np.array([label(level) for level in states.levels])[sharing]
        in_order = prior.weights
        if isinstance(prior.weights, Mapping):
            by_name = {label(key): weight for key, weight in prior.weights.items()}
            in_order = [by_name[name] for name in names] if set(by_name) == set(names) else []
        if np.ndim(in_order) and len(in_order) != len(names):
            raise self.node.error(f"The Dirichlet needs a weight for each of {listing(names)}.")
        weights = np.zeros(len(sharing))
        weights[sharing] = in_order
        return weights
