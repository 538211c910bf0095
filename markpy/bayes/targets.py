"""What a user's prior or constraint is about: linear functions of the coefficients."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from markpy.bayes.distributions import Beta, Dirichlet, InverseGamma, Normal
from markpy.engine.tables.links import LOGIT, Link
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
from markpy.models.blocks import Block
from markpy.models.compiled import Compiled


class Piece(NamedTuple):
    """A density of `rows @ params + offsets`."""

    rows: np.ndarray
    offsets: np.ndarray
    kind: str  # "normal", "log variance", "sd" or "shares"
    constants: tuple[float, ...]  # for shares: each row's weight, and then the reference's
    link: Link = LOGIT

    def density(self, eta: np.ndarray) -> tuple[float, np.ndarray]:
        """Its logarithm, and the gradient."""
        a, b = self.constants[:2]
        if self.kind == "normal":
            return float(-((eta[0] - a) ** 2) / (2 * b**2)), (a - eta) / b**2
        if self.kind == "log variance":
            return float(-a * eta[0] - b * np.exp(-eta[0])), b * np.exp(-eta) - a
        if self.kind == "sd":
            power = 2 * a + 1
            return float(-power * np.log(eta[0]) - b / eta[0] ** 2), 2 * b / eta**3 - power / eta
        if self.link is LOGIT:
            weights, padded = np.array(self.constants), np.append(eta, 0)
            logs = padded - np.logaddexp.reduce(padded)
            return float(weights @ logs), (weights - weights.sum() * np.exp(logs))[:-1]
        near = eta[0] + np.array([0, 1e-5, -1e-5])
        real = self.link.inverse(near)
        logs = special.xlogy(a - 1, real) + special.xlog1py(b - 1, -real)
        logs += np.log(self.link.slope(near))
        return float(logs[0]), (logs[1:2] - logs[2]) / 2e-5

    @property
    def log_constant(self) -> float:
        """What `density` lacks, to integrate to 1."""
        a, b = self.constants[:2]
        if self.kind == "normal":
            return float(-np.log(b * np.sqrt(2 * np.pi)))
        if self.kind == "shares":
            return float(
                special.gammaln(sum(self.constants)) - special.gammaln(self.constants).sum()
            )
        return float(a * np.log(b) - special.gammaln(a) + (self.kind == "sd") * np.log(2))


def pieces(model: Compiled, target: str, prior: Any) -> list[Piece]:
    is_known = isinstance(prior, Normal | InverseGamma | Beta | Dirichlet)
    if not is_known or not isinstance(target, str):
        raise MarkpyError(
            f"priors must map text to distributions of markpy.bayes; it has {target!r}: {prior!r}."
        )
    labels = model.blocks.labels
    if target in model.blocks.shown_labels:
        row = np.eye(len(labels))[[labels.index(target)]]
        if isinstance(prior, Normal):
            return [Piece(row, np.zeros(1), "normal", (prior.mean, prior.sd))]
        is_deviation = any(labels[effect.sd] == target for effect in model.blocks.effects)
        if isinstance(prior, InverseGamma) and is_deviation:
            return [Piece(row, np.zeros(1), "sd", (prior.shape, prior.scale))]
        raise MarkpyError(
            f"The coefficient {target} takes a Normal prior. Put {prior} on real cells, as in "
            "'p[time == 3]'."
        )
    if ":" in target.partition("[")[0]:
        raise MarkpyError(
            f"This model has no coefficient '{target}'.{suggestion(target, labels)} It has "
            f"{listing(model.blocks.shown_labels)}."
        )
    cells = _Picked(model, _one(target))
    found = {(p.rows.tobytes(), p.offsets.tobytes(), p.constants): p for p in cells.pieces(prior)}
    return list(found.values())


def inequalities(model: Compiled, text: str) -> tuple[np.ndarray, np.ndarray]:
    """Rows and offsets whose value must be positive."""
    node = _one(text)
    if node.kind != "operator" or node.value not in ("<", ">", "<=", ">="):
        raise node.error("Write an order as 'p[stratum == 1] < p[stratum == 2]'.")
    low, high = (_Picked(model, side) for side in node.args[:: 1 if node.value[0] == "<" else -1])
    below, above = low.predictors(), high.predictors()
    are_paired = len(below) == len(above) or min(len(below), len(above)) <= 1
    if low.block.response.link is not high.block.response.link or not are_paired:
        raise node.error("The two sides must have one link, and pick equally many cells.")
    if isinstance(low.block.response, Multinomial) or isinstance(high.block.response, Multinomial):
        one_row = np.array_equal(low.rows.matrix, high.rows.matrix)
        if not one_row:
            below, above = low.log_odds(), high.log_odds()
    gaps = np.unique(above - below, axis=0)
    return gaps[:, :-1], gaps[:, -1]


def _one(text: Any) -> Node:
    nodes = parse(text) if isinstance(text, str) else []
    if len(nodes) != 1:
        raise MarkpyError(f"{text!r} must be text that makes one statement.")
    return nodes[0]


class _Picked:
    """The free cells that `p[time == 3]` picks."""

    def __init__(self, model: Compiled, node: Node) -> None:
        named, *conditions = node.args if node.kind == "index" else (node,)
        self.node, self.size = node, len(model.blocks.labels)
        self.block: Block = model.block(str(named))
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
        self.rows = CellRows(*(getattr(every, name)[picked] for name in vars(every)))
        others = ~picked & ~every.is_fixed
        self.left_out = CellRows(*(getattr(every, name)[others] for name in vars(every)))

    def cannot(self, reason: str) -> MarkpyError:
        return self.node.error(
            f"The formula of {self.block.name} cannot carry this prior: {reason}."
        )

    def whole(self, matrix: np.ndarray) -> np.ndarray:
        rows = np.zeros((len(matrix), self.size))
        rows[:, self.block.coefficients] = matrix
        return rows

    def predictors(self) -> np.ndarray:
        """With the offsets as a last column."""
        rows = self.rows
        return np.column_stack([self.whole(rows.picked(rows.matrix)), rows.picked(rows.offset)])

    def log_odds(self) -> np.ndarray:
        rows = self.rows
        if ((~(rows.fixed >= 0)).sum(axis=1) > 2).any() or (rows.fixed > 0).any():
            raise self.cannot(
                "with three or more states, only moves out of one state can be ordered"
            )
        both = np.column_stack([self.whole(rows.matrix.sum(axis=1)), rows.offset.sum(axis=1)])
        return both * np.where(rows.picked(rows.fixed) == REFERENCE, -1, 1)[:, None]

    def pieces(self, prior: Any) -> Iterator[Piece]:
        rows, parameter, link = self.rows, self.block.design.parameter, self.block.response.link
        is_share = parameter.reference is not None
        others = {row.tobytes() for row in self.left_out.picked(self.left_out.matrix) if row.any()}
        if not is_share and any(row.tobytes() in others for row in rows.picked(rows.matrix)):
            raise self.cannot("it gives other cells the same value as these")
        cells = zip(rows.matrix, rows.offset, rows.fixed, rows.pick, strict=True)
        for matrix, offset, fixed, pick in cells:
            free = np.isnan(fixed)
            place = (self.whole(matrix[free]), offset[free])
            if isinstance(prior, InverseGamma) and parameter.kind.endswith(("variance", "error")):
                yield Piece(*place, "log variance", (prior.shape, prior.scale))
            elif isinstance(prior, Beta) and parameter.is_probability and free.sum() == 1:
                yield Piece(*place, "shares", (prior.a, prior.b)[:: 1 if free[pick] else -1], link)
            elif isinstance(prior, Dirichlet) and isinstance(self.block.response, Multinomial):
                weights = self._weights(prior, ~(fixed >= 0))
                yield Piece(*place, "shares", (*weights[free], *weights[fixed == REFERENCE]))
            else:
                raise self.cannot(
                    "a probability takes Beta, three or more shares Dirichlet, and a variance "
                    "InverseGamma"
                )

    def _weights(self, prior: Dirichlet, sharing: np.ndarray) -> np.ndarray:
        axis, given = self.block.design.parameter.axes[-1], prior.weights
        names = np.array([label(level) for level in axis.variables[axis.name].levels])[sharing]  # type: ignore[union-attr]
        if isinstance(given, Mapping):
            named = {label(key): weight for key, weight in given.items()}
            given = [named[name] for name in names] if set(named) == set(names) else []
        if np.ndim(given) and len(given) != len(names):
            raise self.node.error(f"The Dirichlet needs a weight for each of {listing(names)}.")
        weights = np.zeros(len(sharing))
        weights[sharing] = given
        return weights
