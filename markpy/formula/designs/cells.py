"""The cells of one parameter: classes of animals, by time, by the family's own axes."""

import math
from collections.abc import Iterable, Mapping
from functools import cached_property

import numpy as np

from markpy import limits
from markpy.arrays import distinct_rows, reduce_to
from markpy.codes import NOT_SAMPLED
from markpy.data.study import Study
from markpy.formula.designs.variables import Scope, Variable, group_factor
from markpy.formula.parameter import TIME, Parameter, Timing
from markpy.language.levels import label
from markpy.language.values import Column, Factor, Frame, like, raw


class Cells:
    """Animals that agree on every factor in use form a class, and share its row of the table.

    Attributes
    ----------
    everyone : (records,) the records' numbers
    class_of : (records,) each record's class
    frame : every variable that is not an individual's own, as a table of classes
    exists : the table's cells, less those before marking
    modelled : those of them that have a linear predictor: all but reference cells
    """

    def __init__(self, study: Study, parameter: Parameter, variables: Mapping[str, Variable]):
        self.study, self.parameter, self.variables = study, parameter, variables
        self.everyone = np.arange(study.n_records)
        self.occasions = parameter.along(TIME, parameter.timing.occasions(study.n_occasions))
        shared = {name: v for name, v in variables.items() if v.scope is not Scope.ANIMAL}
        self.by_cohort = any(variable.by_cohort for variable in shared.values())
        self._examples, self._marked, self.class_of, self._n_groups = self._classes(shared.values())

        frame = {name: v.read(self._examples, self._marked) for name, v in shared.items()}
        shapes = [(len(self._examples), *[1] * (parameter.ndim - 1))]
        shapes += [raw(column).shape for column in frame.values()]
        for dimension, axis in enumerate(parameter.axes, TIME + 1):
            if axis.always:
                shapes.append(parameter.along(dimension, raw(axis.variables[axis.name])).shape)
        absent = np.array(False) if parameter.absent is None else parameter.absent
        absent = absent if parameter.idle is None else absent | parameter.idle
        self.shape = np.broadcast_shapes(*shapes, absent.shape)
        what, advice = f"cells of {parameter.name}", "Use fewer factors, or pool occasions."
        limits.within(math.prod(self.shape), limits.DESIGN_CELLS, what, advice)
        self.exists = np.ones(self.shape, bool) & ~absent
        if self.by_cohort:
            applies = parameter.timing.applies(self.occasions, parameter.along(0, self._marked))
            self.exists &= reduce_to(applies, self.shape, np.logical_or)
        reference = parameter.reference
        self.modelled = self.exists if reference is None else self.exists & ~reference
        self.frame = {name: _without_idle_levels(frame[name], self.exists) for name in frame}

    def _classes(self, variables: Iterable[Variable]) -> tuple[np.ndarray, ...]:
        """Sorts the records into classes.

        Returns each class's example record, each class's occasion of marking, each record's
        class, and the number of RMark's groups in each class.
        """
        study = self.study
        keys = [key for variable in variables for key in variable.keys]
        examples, class_of = distinct_rows(keys, study.n_records)
        groups = group_factor(study)
        crossed, _ = distinct_rows([class_of, groups.codes], study.n_records)
        n_groups = np.bincount(class_of[crossed])
        if not self.by_cohort:
            return examples, np.zeros(len(examples), int), class_of, n_groups
        if len(crossed) == len(groups.levels):
            # RMark gives every group every cohort, whether or not any animal was marked then.
            size = study.n_occasions
            kind, marked = np.divmod(np.arange(len(examples) * size), size)
            return examples[kind], marked, class_of * size + study.first, n_groups[kind]
        examples, with_cohort = distinct_rows([class_of, study.first], study.n_records)
        return examples, study.first[examples], with_cohort, n_groups[class_of[examples]]

    @property
    def exists_by_time(self) -> np.ndarray:
        """`exists`, with time spelt out even where no variable depends on it."""
        marked = self.parameter.along(0, self._marked)
        if not self.by_cohort:
            return self.exists & (self.occasions >= 0)
        return self.exists & self.parameter.timing.applies(self.occasions, marked)

    def rmark_rows(self) -> np.ndarray:
        """How many rows of RMark's design data each cell stands for.

        scale, poly and spline knots are worked out over those rows, as they are in RMark.
        """
        parameter = self.parameter
        cohorts = np.arange(self.study.n_occasions)[:, None]
        applies = parameter.timing.applies(self.occasions.ravel(), cohorts)
        if self.by_cohort:
            rows = applies[self._marked].reshape(len(self._marked), *self.occasions.shape[TIME:])
        else:
            n_cohorts = applies.sum(axis=0) if parameter.timing.follows_marking else applies[0]
            rows = parameter.along(TIME, n_cohorts)
        rows = reduce_to(rows * parameter.along(0, self._n_groups), self.shape)
        for dimension, axis in enumerate(parameter.axes, TIME + 1):
            if axis.in_rmark and self.shape[dimension] == 1:
                rows = rows * len(raw(axis.variables[axis.name]))
        return np.broadcast_to(rows, self.shape)

    def of_records(
        self, table: np.ndarray, records: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        """A table of classes, as a table of these records."""
        return table if len(table) == 1 else table[self.class_of[records]]

    def record_frame(self, names: Iterable[str], records: np.ndarray) -> dict[str, Column]:
        """Variables as tables with a row per record."""
        return {
            name: like(self.frame[name], self.of_records(raw(self.frame[name]), records))
            if name in self.frame
            else self.variables[name].read(records, self.study.first[records])
            for name in names
        }

    @cached_property
    def needed(self) -> np.ndarray:
        """By record and time, the cells that the likelihood reads."""
        if self.parameter.needed is not None:
            return self.by_record(self.parameter.needed)
        return self.needed_if(self.study.lost)

    def by_record(self, table: np.ndarray) -> np.ndarray:
        """(records, times), with the table's further dimensions."""
        return table.reshape(self.study.n_records, *self.occasions.shape[TIME:])

    def needed_if(self, lost: np.ndarray) -> np.ndarray:
        """The cells that would be read, were these the records lost on their last capture."""
        study, timing = self.study, self.parameter.timing
        occasions = self.occasions.ravel()
        needed = timing.applies(occasions, study.first[:, None])
        final = np.where(lost, study.last - timing.is_interval, study.n_occasions)
        needed &= occasions <= final[:, None]
        if timing in (Timing.RECAPTURE, Timing.OCCASION):
            needed &= study.codes[:, occasions] != NOT_SAMPLED
        elif timing is Timing.CAPTURE:
            needed &= study.seen[:, occasions]
        return self.by_record(needed)

    def describe(self, fault: np.ndarray, by_record: bool) -> str:
        """In words, the first place in a table of records or classes where the mask is True."""
        where = np.unravel_index(np.argmax(fault), fault.shape)
        places = []
        if by_record:
            places.append(f"for {self.study.origin.describe(int(where[0]))}")
        if fault.shape[TIME] > 1:
            places.append(f"at time {label(self.study.times[self.occasions.flat[where[TIME]]])}")
        for dimension, axis in enumerate(self.parameter.axes, TIME + 1):
            if fault.shape[dimension] > 1:
                value = value_at(axis.variables[axis.name], (where[dimension],))
                places.append(f"with {axis.name} {value}")
        return " ".join(places)


def value_at(column: Column, where: tuple[np.intp, ...]) -> str:
    array = raw(column)
    entry = array[tuple(at if size > 1 else 0 for at, size in zip(where, array.shape, strict=True))]
    return label(column.levels[entry] if isinstance(column, Factor) else entry)


def distinct_cells(frame: Frame, where: np.ndarray) -> tuple[dict[str, Column], np.ndarray]:
    """The distinct rows of the variables in these cells, and the row of each such cell."""
    flat = {n: np.broadcast_to(raw(column), where.shape)[where] for n, column in frame.items()}
    examples, row = distinct_rows(flat.values(), int(where.sum()))
    return {name: like(frame[name], values[examples]) for name, values in flat.items()}, row


def _without_idle_levels(column: Column, exists: np.ndarray) -> Column:
    return column.recoded(column.levels_at(exists)) if isinstance(column, Factor) else column
