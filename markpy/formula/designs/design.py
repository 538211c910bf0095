"""One parameter's submodel, compiled against a study."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from markpy.arrays import distinct_rows, reduce_to
from markpy.data.names import BUILT_IN
from markpy.data.study import Study
from markpy.engine.sources import Points
from markpy.engine.tables.predictor import Multiplied, Predictor
from markpy.errors import MarkpyError, warn
from markpy.formula.designs.cells import distinct_cells, value_at
from markpy.formula.designs.coding import Atom, ModelColumn, Part, model_columns, product
from markpy.formula.designs.fixes import fixed_table, matches
from markpy.formula.designs.grid import Grid
from markpy.formula.designs.picker import Picker
from markpy.formula.designs.variables import Scope
from markpy.formula.parameter import Parameter
from markpy.formula.statements import Submodel
from markpy.formula.terms import Terms, expand
from markpy.inference.basis import CoefficientBasis
from markpy.language.evaluate import Evaluator
from markpy.language.levels import label
from markpy.language.nodes import Node, quoted
from markpy.language.values import (
    Column,
    ColumnSet,
    Factor,
    Frame,
    factor_of_codes,
    is_missing,
    like,
    raw,
)


@dataclass(frozen=True, eq=False)
class Layout:
    """A parameter's table for some points."""

    predictor: Predictor
    rows: np.ndarray  # (points,) each one's row of the table
    examples: np.ndarray | slice  # (rows,) a point in each
    fixed: np.ndarray | None  # NaN in the free cells


class Design(Grid):
    """Evaluates a right-hand side once per distinct cell, and individual covariates per animal.

    Attributes
    ----------
    columns : the design matrix's columns
    dropped : the formula's other columns, which are zero in every free cell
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
        self.levels: dict[Node, tuple[Any, ...]] = {}
        self._everyone = np.arange(study.n_records)

        self._conditions = conditions
        self._learn_from_measurements()
        self._fixed_by_record = self._is_individual(*conditions)
        self._fixed: np.ndarray | None = None
        self._require_values(self.names_in(conditions))
        if submodel.fixes:
            self._fixed = self._fixed_table(conditions)
        self._require_values(self.names_in(self.terms.atoms))
        self._compile()

    @property
    def n_distinct_rows(self) -> int:
        """Of the cells that share their values between animals, less any row of zeros."""
        return len(np.unique(self._matrix[self._matrix.any(axis=1)], axis=0))

    def pooling_keys(self) -> Iterator[np.ndarray]:
        """Records that agree on all of these have the same table."""
        yield self.cells.class_of
        for name in self.individual:
            yield from self.variables[name].keys

    def individual_columns(self, records: np.ndarray) -> np.ndarray:
        """(records, any): all that tells apart the design's rows for records of one class."""
        if not self.individual:
            return np.zeros((len(records), 0))
        layout = self.layout(Points(records))
        tables = [layout.predictor.own, *(part.multiplier for part in layout.predictor.crossed)]
        if self._fixed_by_record and layout.fixed is not None:
            tables.append(np.nan_to_num(layout.fixed, nan=-1))
        own = [t.reshape(len(t), -1) for t in tables if t is not None and len(t) == len(records)]
        return np.column_stack([np.zeros((len(records), 0)), *own])

    @property
    def fixed_cells(self) -> np.ndarray | None:
        """A table of classes or of records, with NaN in the free cells."""
        return self._fixed

    @property
    def free_by_record(self) -> np.ndarray:
        """The cells whose linear predictor the likelihood reads."""
        return self._free_among(self.cells.needed)

    def require_values_until_the_end(self) -> None:
        """For simulation, in which an animal that was lost on a recapture may live on."""
        study = self.study
        needed = self.cells.needed_if(study.lost & (study.last == study.first))
        self.require_values_in(needed)

    def require_values_in(self, cells: np.ndarray) -> None:
        """`cells` is by record and time."""
        self._require_values(self.variables, self.cells.by_record(cells))

    def layout(self, points: Points, is_flat: bool = False) -> Layout:
        """It lacks the axes on which the points have places. A flat one has a cell per point."""
        picker = Picker.of(self.cells, points, is_flat)
        classes = self.cells.class_of[points.records].astype(np.int32)
        index, fixed = self._index, self._fixed
        examples: np.ndarray | slice = slice(None)
        if picker.places:
            keys = [classes, *picker.places_that_matter(self._index, self._fixed)]
            examples, kinds = distinct_rows(keys, len(classes))
            index = picker.take(examples).picked(index, classes[examples])
            if fixed is not None and not self._fixed_by_record:
                fixed = picker.take(examples).picked(fixed, classes[examples])
            classes = kinds.astype(np.int32)
        if not (self.individual or is_flat):
            return Layout(self._predictor({}, None, index=index), classes, examples, fixed)

        frame = self._frame_at(points, picker)
        if self._fixed_by_record:
            fixed = np.full((len(classes), *[1] * (index.ndim - 1)), np.nan)
            for fix in self.submodel.fixes:
                fixed = np.where(
                    matches(fix.conditions, Evaluator(frame, self.learned)), fix.value, fixed
                )
        elif fixed is not None and len(fixed) > 1:
            fixed = fixed[classes]
        atoms, rows = (
            self.evaluate(self._individual_atoms, frame),
            np.arange(len(classes), dtype=np.int32),
        )
        predictor = self._predictor(atoms, classes, () if fixed is None else fixed.shape, index)
        return Layout(predictor, rows, slice(None), fixed)

    def _frame_at(self, points: Points, picker: Picker) -> dict[str, Column]:
        """The variables of the terms and conditions that are an animal's own."""
        conditions = self._conditions if self._fixed_by_record else []
        names, frame = self.names_in(self._individual_atoms + conditions), {}
        supplied = [name for name in names if self.integrated.get(name) in points.values]
        for name, example in self.cells.record_frame(supplied, self._everyone[:1]).items():
            values = picker.as_table(points.values[self.integrated[name]])
            frame[name] = (
                factor_of_codes(values, example.levels) if isinstance(example, Factor) else values
            )
        others = [name for name in names if name not in frame]
        if others and picker.places:
            records, row = np.unique(points.records, return_inverse=True)
            tables = self.cells.record_frame(others, records)
            return frame | {name: like(c, picker.picked(raw(c), row)) for name, c in tables.items()}
        return frame | self.cells.record_frame(others, points.records)

    def undefined_at(self, column: str, values: np.ndarray) -> np.ndarray:
        """The values of a supplied covariate at which a function of it has none."""
        undefined, frame = np.zeros(len(values), bool), self._frame_of(column, values)
        for node in self._calls_on(frame.keys(), self.terms.atoms):
            atom = _as_atom(node, Evaluator(frame, self.learned)(node))
            if isinstance(atom, Factor) and node in self.levels:
                atom = atom.recoded(self.levels[node])
            undefined |= is_missing(atom)
        return undefined

    def _frame_of(self, column: str, values: np.ndarray) -> dict[str, np.ndarray]:
        return {name: values for name, own in self.integrated.items() if own == column}

    def _calls_on(self, names: Collection[str], nodes: Iterable[Node]) -> Iterator[Node]:
        """The outermost expressions in these variables alone."""
        for node in nodes:
            used = set(self.names_in([node]))
            if used - set(names):
                yield from self._calls_on(names, node.args)
            elif used:
                yield node

    def _learn_from_measurements(self) -> None:
        """Centres and knots of a drifting covariate come from all its measurements."""
        for column in {self.integrated[name] for name in self.drifting}:
            values, freq = self.study.known_values(column)
            frame = self._frame_of(column, values)
            evaluator = Evaluator(frame, self.learned, lambda _, freq=freq: freq)  # type: ignore[misc]
            for node in self._calls_on(frame.keys(), self.terms.atoms + self._conditions):
                evaluator(node)

    def evaluate(self, nodes: Iterable[Node], frame: Frame) -> dict[Node, Atom]:
        """Atoms at any values of the variables, coded as they were for the fitted data."""
        evaluator = Evaluator(frame, self.learned)
        atoms = {node: _as_atom(node, evaluator(node)) for node in nodes}
        factors = {node: atom for node, atom in atoms.items() if isinstance(atom, Factor)}
        return atoms | {node: atom.recoded(self.levels[node]) for node, atom in factors.items()}

    def matrix(self, atoms: Mapping[Node, Atom], shape: tuple[int, ...]) -> np.ndarray:
        """The design matrix in full, for a short list of cells, with any offsets last."""
        return _stack([column.parts for column in self._with_offsets()], atoms, shape)

    def leans_on_dropped(self, atoms: Mapping[Node, Atom], shape: tuple[int, ...]) -> np.ndarray:
        """The cells that would need a column for which the study has no data."""
        return np.asarray(_stack([column.parts for column in self.dropped], atoms, shape).any(-1))

    def _with_offsets(self) -> list[ModelColumn]:
        return self.columns + [ModelColumn("", ((node, 0),)) for node in self.terms.offsets]

    def _is_individual(self, *nodes: Node) -> bool:
        return any(name in self.individual for name in self.names_in(nodes))

    def _free_among(self, needed: np.ndarray) -> np.ndarray:
        needed = needed & self.cells.of_records(self.cells.modelled)
        if self._fixed is None:
            return needed
        free = np.isnan(self._fixed)
        return needed & (free if self._fixed_by_record else self.cells.of_records(free))

    def _record_evaluator(self, nodes: Iterable[Node], counted: np.ndarray) -> Evaluator:
        def weights(shape: tuple[int, ...]) -> np.ndarray:
            freq = self.parameter.along(0, self.study.freq)
            return freq if shape == freq.shape else reduce_to(freq * counted, shape)

        frame = self.cells.record_frame(self.names_in(nodes), self._everyone)
        for name in frame.keys() & self.integrated:
            # Stand-ins for the missing values settle the columns and their scale, nothing more.
            table, (values, _) = raw(frame[name]), self.study.known_values(self.integrated[name])
            stand_ins = np.random.default_rng(0).choice(values, table.shape).astype(table.dtype)
            frame[name] = like(frame[name], np.where(is_missing(frame[name]), stand_ins, table))
        return Evaluator(frame, self.learned, weights)

    def _class_evaluator(self) -> Evaluator:
        def weights(shape: tuple[int, ...]) -> np.ndarray:
            return reduce_to(self.cells.rmark_rows() * self.cells.modelled, shape)

        return Evaluator(self.cells.frame, self.learned, weights)

    def _fixed_table(self, conditions: list[Node]) -> np.ndarray:
        modelled = self.cells.modelled
        evaluator = self._class_evaluator()
        if self._fixed_by_record:
            every_record = self.parameter.along(0, np.ones(self.study.n_records, bool))
            modelled = self.cells.of_records(modelled) & every_record
            evaluator = self._record_evaluator(conditions, self.cells.needed)
        fixed = fixed_table(self.submodel.fixes, evaluator, modelled, self.parameter)
        totals = np.nansum(fixed, axis=-1, keepdims=True)
        if self.parameter.reference is not None and (totals > 1 + 1e-9).any():
            raise self.submodel.fixes[-1].target.node.error(
                f"The fixed values of {self.parameter.name} sum to {totals.max():g} "
                f"{self.cells.describe(totals == totals.max(), self._fixed_by_record)}. "
                "They must sum to 1 or less."
            )
        return fixed

    def _require_values(self, names: Iterable[str], needed: np.ndarray | None = None) -> None:
        for name in names:
            variable = self.variables[name]
            if variable.by_cohort or variable.integrated:
                continue
            missing = is_missing(self.cells.record_frame([name], self._everyone)[name])
            if not missing.any():
                continue
            if missing.size > len(missing) or variable.scope is Scope.CELL:
                in_use = self._free_among(self.cells.needed if needed is None else needed)
                missing = reduce_to(missing & in_use, missing.shape, np.logical_or)
            if missing.any():
                by_record = variable.scope is not Scope.CELL
                others = int(missing.reshape(len(missing), -1).any(axis=1).sum()) - 1
                if self.study.is_known_only_on_capture(self.study.column_named.get(name, "")):
                    raise MarkpyError(
                        f"'{name}' is known only on capture, so {self.parameter.name} can use it "
                        "only in a Drift, POPAN or Recovery model. Let mp.fit choose the family, "
                        f"or make classes of it with data.cut('{name}', ...)."
                    )
                is_fixed = self.study.column_named.get(name) in self.study.covariates
                offer = f" Or add 'distribution({quoted(name)}) ~ 1', to integrate over the blanks."
                raise MarkpyError(
                    f"'{name}' is missing {self.cells.describe(missing, by_record)}"
                    f"{f' and for {others:,} more' if others else ''}, but "
                    f"{self.parameter.name} needs it. markpy neither drops animals nor fills in "
                    "values: supply them, remove those animals yourself, or leave the term out."
                    f"{offer if is_fixed and self.parameter.varies_by_class else ''}"
                )

    def _compile(self) -> None:
        cells = self.cells
        self._individual_atoms = [node for node in self.terms.atoms if self._is_individual(node)]
        shared_atoms = [node for node in self.terms.atoms if node not in self._individual_atoms]
        free = cells.modelled
        if self._fixed is not None and not self._fixed_by_record:
            free = free & np.isnan(self._fixed)

        atoms = self._learn(shared_atoms, self._class_evaluator(), cells.modelled, free)
        if self._individual_atoms:
            in_use = self.free_by_record
            evaluator = self._record_evaluator(self._individual_atoms, in_use)
            atoms |= self._learn(self._individual_atoms, evaluator, in_use, in_use)
        self.columns = model_columns(self.terms, atoms)

        shared = {name: cells.frame[name] for name in self.names_in(shared_atoms)}
        distinct, row = distinct_cells(shared, cells.modelled)
        n_distinct = int(row.max(initial=-1)) + 1
        self._index = np.full(cells.shape, n_distinct)  # a last row of zeros serves idle cells
        self._index[cells.modelled] = row
        parts = [self._split(column)[0] for column in self._with_offsets()]
        matrix = _stack(parts, self.evaluate(shared_atoms, distinct), (n_distinct,))
        self._matrix = np.vstack([_finite(matrix), np.zeros(matrix.shape[1])])

        if self.individual:
            predictor = self._predictor(atoms, cells.class_of.astype(np.int32))
            rows, ones = predictor.sketch(self.free_by_record)
        else:
            rows, ones = self._predictor({}, None).sketch(free)
        kept = np.asarray(rows.any(axis=0))
        kept[len(self.columns) :] = True
        pairs = list(zip(self.columns, kept, strict=False))
        self.columns = [column for column, keep in pairs if keep]
        self.dropped = [column for column, keep in pairs if not keep]
        self._matrix = self._matrix[:, kept]
        n_random = sum(column.effect is not None for column in self.columns)
        n_fixed = len(self.columns) - n_random
        rows = np.delete(rows[:, kept], np.s_[n_fixed : len(self.columns)], axis=1)
        self.basis = CoefficientBasis.of(rows, ones, n_fixed)
        if n_random:
            self.basis = CoefficientBasis.join([self.basis, CoefficientBasis.plain(n_random)])

    def _learn(
        self, nodes: list[Node], evaluator: Evaluator, present: np.ndarray, free: np.ndarray
    ) -> dict[Node, Atom]:
        """First evaluation: settles levels and learned constants, and checks the values."""
        atoms = {}
        for node in nodes:
            atom = _as_atom(node, evaluator(node))
            if isinstance(atom, Factor):
                atom = atom.recoded(atom.levels_at(present))
                self.levels[node] = atom.levels
                if len(atom.levels) == 1 and str(node) not in BUILT_IN:
                    warn(f"{node} is '{label(atom.levels[0])}' throughout, so it has no effect.")
            bad = is_missing(atom)
            if bad.any() and (bad & free).any():
                raise self._not_finite(node, evaluator.frame, bad & free)
            atoms[node] = atom
        return atoms

    def _not_finite(self, node: Node, frame: Frame, fault: np.ndarray) -> MarkpyError:
        where = np.unravel_index(np.argmax(fault), fault.shape)
        values = [f"{name} is {value_at(frame[name], where)}" for name in self.names_in([node])]
        who = f" ({self.cells.describe(fault, True)})" if self._is_individual(node) else ""
        return node.error(
            f"{node} has no finite value where {' and '.join(values)}{who}. "
            "Change the term so that it covers every value in the data."
        )

    def _split(self, column: ModelColumn) -> tuple[tuple[Part, ...], tuple[Part, ...]]:
        """A column's parts that depend on the cell alone, and those that are the animal's own."""
        if not self._individual_atoms:
            return column.parts, ()
        own = tuple(part for part in column.parts if part[0] in self._individual_atoms)
        return tuple(part for part in column.parts if part not in own), own

    def _predictor(
        self,
        atoms: Mapping[Node, Atom],
        classes: np.ndarray | None,
        shape: tuple[int, ...] = (),
        index: np.ndarray | None = None,
    ) -> Predictor:
        index = self._index if index is None else index
        multipliers: dict[tuple[Part, ...], np.ndarray] = {}
        shared: dict[tuple[Part, ...], list[int]] = {(): []}
        own: dict[int, np.ndarray] = {}
        for number, column in enumerate(self._with_offsets()):
            by_cell, by_animal = self._split(column)
            if by_animal and by_animal not in multipliers:
                multipliers[by_animal] = _finite(product(by_animal, atoms))
            values = multipliers.get(by_animal)
            if values is not None and not by_cell and values.size == len(classes):  # type: ignore[arg-type]
                own[number] = values.ravel()
            else:
                shared.setdefault(by_animal, []).append(number)
        plain, *crossed = [
            Multiplied(np.array(numbers, int), self._matrix[:, numbers], multipliers.get(by_animal))
            for by_animal, numbers in shared.items()
        ]
        n_rows = len(index if classes is None else classes)
        shapes = [(n_rows, *index.shape[1:]), shape, *(m.shape for m in multipliers.values())]
        return Predictor(
            len(self.columns),
            len(self.terms.offsets),
            index,
            plain,
            tuple(crossed),
            np.column_stack(list(own.values())) if own else None,
            np.array(list(own), int),
            classes,
            np.broadcast_shapes(*shapes),
        )


def terms_of(submodel: Submodel, parameter: Parameter) -> Terms:
    terms = expand(submodel.terms)
    if parameter.by_share:
        return terms.for_each_level(Node("name", parameter.axes[-1].name))
    return terms


def _as_atom(node: Node, value: Any) -> Atom:
    if isinstance(value, tuple) or not _array(value).ndim:
        raise node.error(f"{node} is the same in every cell, so it cannot be a term.")
    return value


def _array(atom: Column | ColumnSet) -> np.ndarray:
    return atom.columns[..., 0] if isinstance(atom, ColumnSet) else raw(atom)


def _stack(
    columns: list[tuple[Part, ...]], atoms: Mapping[Node, Atom], shape: tuple[int, ...]
) -> np.ndarray:
    matrix = np.empty((*shape, len(columns)))
    with np.errstate(all="ignore"):
        for number, parts in enumerate(columns):
            matrix[..., number] = product(parts, atoms)
    return matrix


def _finite(values: np.ndarray) -> np.ndarray:
    """Zero in place of what is missing. By now that is only in cells that are never read."""
    return np.where(np.isfinite(values), values, 0.0)
