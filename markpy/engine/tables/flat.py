"""Linear tables as flat arrays, for the compiled loops that work out logit and mlogit links."""

import math
from typing import NamedTuple

import numpy as np

from markpy._cython import fused, logits
from markpy.engine.tables.linear import LinearTable, Table
from markpy.engine.tables.links import LOGIT
from markpy.engine.tables.predictor import Predictor
from markpy.engine.tables.responses import Binomial
from markpy.engine.tables.shares import Multinomial


class FlatPredictor(NamedTuple):
    """As a `Predictor`, with a row's cells in one dimension, and without the design's zeros."""

    distinct: np.ndarray  # (classes, cells): the distinct cell that each one is
    classes: np.ndarray  # (rows,)
    first_entries: np.ndarray  # (distinct cells + 1,) where each one's entries start
    parts: np.ndarray  # (entries,) 0 for a plain column, or else which crossed part, from 1
    columns: np.ndarray  # (entries,)
    numbers: np.ndarray  # (entries,)
    multipliers: np.ndarray  # (rows, any): the crossed parts', side by side
    places: np.ndarray  # (crossed parts, cells): the column of `multipliers` that each cell reads
    own: np.ndarray  # (rows, own columns)
    own_columns: np.ndarray
    first_coefficient: int
    n_coefficients: int
    n_columns: int  # with the offsets

    @classmethod
    def of(cls, predictor: Predictor, shape: tuple[int, ...], start: int) -> "FlatPredictor":
        """`shape` is the table's, and `start` the place of its first coefficient."""
        n_rows, parts = shape[0], [predictor.plain, *predictor.crossed]
        classes = predictor.classes
        if classes is None:
            classes = np.arange(n_rows) if len(predictor.index) > 1 else np.zeros(n_rows)
        matrix = np.concatenate([part.matrix for part in parts], axis=1)
        distinct, position = np.nonzero(matrix)
        part_of = np.arange(len(parts)).repeat([len(part.columns) for part in parts])

        multipliers = np.zeros((n_rows, 0))
        places = np.empty((len(predictor.crossed), math.prod(shape[1:])), np.int32)
        for at, part in enumerate(predictor.crossed):
            assert part.multiplier is not None
            one_row = np.arange(part.multiplier[0].size).reshape(part.multiplier[:1].shape)
            places[at] = multipliers.shape[1] + _by_cell(one_row, shape)
            by_row = np.broadcast_to(part.multiplier, (n_rows, *one_row.shape[1:]))
            multipliers = np.hstack([multipliers, by_row.reshape(n_rows, -1)])

        has_own = predictor.own is not None
        return cls(
            distinct=_by_cell(predictor.index, shape, np.int32),
            classes=classes.astype(np.int32, copy=False),
            first_entries=np.searchsorted(distinct, np.arange(len(matrix) + 1)).astype(np.int32),
            parts=part_of[position].astype(np.int32),
            columns=np.concatenate([part.columns for part in parts])[position].astype(np.int32),
            numbers=matrix[distinct, position],
            multipliers=np.ascontiguousarray(multipliers),
            places=places,
            own=np.ascontiguousarray(predictor.own if has_own else np.zeros((n_rows, 0)), float),
            own_columns=np.asarray(predictor.own_columns if has_own else [], np.int32),
            first_coefficient=start,
            n_coefficients=predictor.n_coefficients,
            n_columns=predictor.n_coefficients + predictor.n_offsets,
        )


class FlatTable(NamedTuple):
    """A compiled table, with the arrays that it shares with a kernel."""

    compiled: fused.Table
    values: np.ndarray
    counts: np.ndarray
    is_plain_logit: bool  # a probability that is raised to no power

    @staticmethod
    def suits(table: Table) -> bool:
        """Whether the compiled loops know its link, and any interval lengths are everyone's."""
        if not isinstance(table, LinearTable):
            return False
        response = table.response
        if isinstance(response, Binomial):
            return response.link is LOGIT and (response.power is None or len(response.power) == 1)
        return isinstance(response, Multinomial)

    @classmethod
    def of(cls, table: Table, rows: np.ndarray, spans: np.ndarray, first_time: int) -> "FlatTable":
        """For records that read these `rows`, each over a span of that many occasions."""
        assert isinstance(table, LinearTable)
        response = table.response
        power = response.power if isinstance(response, Binomial) else None
        others = [each.shape for each in (table.fixed, power) if each is not None]
        shape = tuple(map(max, zip(table.predictor.shape, *others, strict=True)))
        # Holding every row pays only if its cells are read twice on average.
        is_streamed = np.minimum(spans, shape[1]).sum() < 2 * shape[0] * shape[1]
        values = np.zeros((1 if is_streamed else shape[0], *shape[1:]))
        counts = np.zeros((2, *values.shape) if isinstance(response, Binomial) else values.shape)
        flat = FlatPredictor.of(table.predictor, shape, table.coefficients.start)
        fixed = np.zeros((0, 0)) if table.fixed is None else _by_cell(table.fixed, shape)
        common = flat, fixed, rows, first_time, is_streamed, values, counts
        if isinstance(response, Binomial):
            lengths = np.zeros(0) if power is None else _by_cell(power, shape)[0]
            compiled = logits.Binomial(lengths, *common)
            return cls(compiled, values, counts, is_plain_logit=power is None)
        return cls(logits.Multinomial(shape[-1], *common), values, counts, is_plain_logit=False)


def _by_cell(table: np.ndarray, shape: tuple[int, ...], dtype: type = float) -> np.ndarray:
    """With its own rows, and every cell of a table of that shape."""
    spread: np.ndarray = np.empty((len(table), *shape[1:]), dtype)
    spread[:] = table
    return spread.reshape(len(table), -1)
