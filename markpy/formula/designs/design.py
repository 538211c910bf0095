"""One parameter's submodel, compiled against a study."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import compress
from typing import Any

import numpy as np

from markpy.data.study import Study
from markpy.engine.sources import Points
from markpy.formula.designs import integrated
from markpy.formula.designs.atoms import (
    class_evaluator,
    coded_as_fitted,
    first_evaluation,
    record_evaluator,
)
from markpy.formula.designs.cell_matrix import CellMatrix
from markpy.formula.designs.coding import Atom, Parts, model_columns, stacked
from markpy.formula.designs.fixes import NONE_FIXED, FixedCells
from markpy.formula.designs.grid import Grid
from markpy.formula.designs.layout import Layout, layout_of
from markpy.formula.designs.missing import require_values
from markpy.formula.parameter import Parameter
from markpy.formula.statements import Submodel
from markpy.formula.terms import Terms, expand
from markpy.inference.basis import CoefficientBasis
from markpy.language.evaluate import Evaluator
from markpy.language.nodes import Node
from markpy.language.values import Factor, Frame


class Design(Grid):
    """Evaluates a right-hand side once per distinct cell, and individual covariates per animal.

    Attributes
    ----------
    columns : the design matrix's columns
    dropped : the formula's other columns, which are zero in every free cell
    levels : those of each atom that is a factor
    basis : coordinates for the coefficients that do not depend on any covariate's units
    """

    def __init__(
        self,
        study: Study,
        parameter: Parameter,
        submodel: Submodel,
        learned: Mapping[Node, Any] | None = None,
    ) -> None:
        """`learned` has another design's centres and knots, for coefficients that mean the same."""
        self.submodel, self.terms = submodel, terms_of(submodel, parameter)
        conditions = [node for fix in submodel.fixes for node in fix.conditions]
        super().__init__(study, parameter, self.terms.atoms + conditions, learned)
        integrated.learn_from_measurements(self)
        # The conditions come first, since the terms need no values in a cell that is fixed.
        require_values(self, self.names_in(conditions), NONE_FIXED)
        self._fixed = FixedCells.of(self, submodel.fixes)
        require_values(self, self.names_in(self.terms.atoms), self._fixed)
        self._compile()

    def _compile(self) -> None:
        cells = self.cells
        individual = [node for node in self.terms.atoms if self.is_individual(node)]
        shared = [node for node in self.terms.atoms if node not in individual]
        free = self._fixed.free_by_class(cells)
        atoms = first_evaluation(self, shared, class_evaluator(self), cells.modelled, free)
        if self.individual:
            free = self.free_by_record
        if individual:
            evaluator = record_evaluator(self, individual, counted=free)
            atoms |= first_evaluation(self, individual, evaluator, present=free, free=free)
        self.levels = {n: atom.levels for n, atom in atoms.items() if isinstance(atom, Factor)}
        self.columns = model_columns(self.terms, atoms)
        matrix = CellMatrix.of(
            self,
            self._parts_with_offsets(),
            n_offsets=len(self.terms.offsets),
            shared_atoms=shared,
            individual_atoms=individual,
            levels=self.levels,
        )

        # The sketch stands for the rows of all the free cells, but is short.
        classes = cells.class_of.astype(np.int32) if self.individual else None
        sketch, ones = matrix.predictor(matrix.index, classes, atoms).sketch(free)
        kept = np.asarray(sketch.any(axis=0))
        kept[len(self.columns) :] = True  # the offsets
        self.dropped = list(compress(self.columns, ~kept))
        self.columns = list(compress(self.columns, kept))
        self._matrix = matrix.with_columns(kept) if self.dropped else matrix
        self.basis = self._basis(sketch[:, kept], ones)

    def _basis(self, sketch: np.ndarray, ones: np.ndarray) -> CoefficientBasis:
        """The levels of random effects follow the other columns, and keep their own units."""
        n_random = sum(column.effect is not None for column in self.columns)
        n_fixed = len(self.columns) - n_random
        without_random = np.delete(sketch, np.s_[n_fixed : len(self.columns)], axis=1)
        basis = CoefficientBasis.of(without_random, ones, n_fixed)
        if n_random:
            return CoefficientBasis.join([basis, CoefficientBasis.plain(n_random)])
        return basis

    def _parts_with_offsets(self) -> list[Parts]:
        offsets = [((node, 0),) for node in self.terms.offsets]
        return [*(column.parts for column in self.columns), *offsets]

    @property
    def n_distinct_rows(self) -> int:
        """Of the cells that share their values between animals, less any row of zeros."""
        rows = self._matrix.rows
        return len(np.unique(rows[rows.any(axis=1)], axis=0))

    @property
    def fixed_cells(self) -> np.ndarray | None:
        """A table of classes or of records, with NaN in the free cells."""
        return self._fixed.table

    @property
    def free_by_record(self) -> np.ndarray:
        """The cells whose linear predictor the likelihood reads."""
        return self._fixed.free_among(self.cells, self.cells.needed)

    def layout(self, points: Points, is_flat: bool = False) -> Layout:
        """It lacks the axes on which the points have places. A flat one has a cell per point."""
        return layout_of(self, self._matrix, self._fixed, points, is_flat)

    def pooling_keys(self) -> Iterator[np.ndarray]:
        """Records that agree on all of these have the same table."""
        yield self.cells.class_of
        for name in self.individual:
            yield from self.variables[name].keys

    def individual_columns(self, records: np.ndarray) -> np.ndarray:
        """(records, any): all that tells apart the design's rows for records of one class."""
        no_columns = np.zeros((len(records), 0))
        if not self.individual:
            return no_columns
        layout = self.layout(Points(records))
        tables = [layout.predictor.own, *(part.multiplier for part in layout.predictor.crossed)]
        if self._fixed.by_record and layout.fixed is not None:
            tables.append(np.nan_to_num(layout.fixed, nan=-1))
        by_record = [table for table in tables if table is not None and len(table) == len(records)]
        return np.column_stack([no_columns, *(t.reshape(len(t), -1) for t in by_record)])

    def require_values_until_the_end(self) -> None:
        """For simulation, in which an animal that was lost on a recapture may live on."""
        study = self.study
        self.require_values_in(self.cells.needed_if(study.lost & (study.last == study.first)))

    def require_values_in(self, cells: np.ndarray) -> None:
        """`cells` is by record and time."""
        require_values(self, self.variables, self._fixed, self.cells.by_record(cells))

    def undefined_at(self, column: str, values: np.ndarray) -> np.ndarray:
        """For each value of a covariate that the model supplies, whether a term has none."""
        return integrated.undefined_at(self, self.terms.atoms, self.levels, column, values)

    def evaluate(self, nodes: Iterable[Node], frame: Frame) -> dict[Node, Atom]:
        """Atoms at any values of the variables, coded as they were for the fitted data."""
        return coded_as_fitted(nodes, Evaluator(frame, self.learned), self.levels)

    def matrix(self, atoms: Mapping[Node, Atom], shape: tuple[int, ...]) -> np.ndarray:
        """The design matrix in full, for a short list of cells, with any offsets last."""
        return stacked(self._parts_with_offsets(), atoms, shape)

    def leans_on_dropped(self, atoms: Mapping[Node, Atom], shape: tuple[int, ...]) -> np.ndarray:
        """The cells that would need a column for which the study has no data."""
        return np.asarray(stacked([column.parts for column in self.dropped], atoms, shape).any(-1))


def terms_of(submodel: Submodel, parameter: Parameter) -> Terms:
    terms = expand(submodel.terms)
    if parameter.by_share:
        return terms.for_each_level(Node("name", parameter.axes[-1].name))
    return terms
