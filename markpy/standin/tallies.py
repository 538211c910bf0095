"""The chain's tallies for some records, read off the reals; and their counts, sent back."""

from typing import NamedTuple

import numpy as np

from markpy._cython.cells import Chances, Shares
from markpy.arrays import distinct_rows
from markpy.engine.chain.tallies import Tally
from markpy.standin.layout import REST, Cells, Kind
from markpy.standin.reals import Reals, RealTables
from markpy.standin.records import Records, kinds_of


class _Reader(NamedTuple):
    table: Chances | Shares
    rows: np.ndarray  # each record's
    axes: tuple[str, ...]
    first_time: int


class Tallies:
    def __init__(
        self, reals: Reals, layout: dict[str, Cells], intervals: np.ndarray, records: Records
    ) -> None:
        layout = {name: cells for name, cells in layout.items() if name != "f0"}
        wanted, classes = np.zeros(len(reals.fixed), bool), {}
        for name, cells in layout.items():
            classes[name] = indices, _ = _by_class(cells, records)
            wanted[indices[indices >= 0]] = True
        used = np.unique(reals.design.products[wanted])
        variables = reals.variables(records.covariates)
        examples, pattern = kinds_of(variables[:, used[used > 0]])
        self.reals = RealTables(reals, wanted, variables[examples])
        self.tables, self._readers = self.reals.tables, dict[str, _Reader]()
        for name, (indices, rows) in classes.items():
            cells, patterns = layout[name], np.zeros(len(indices), int)
            if self.reals.varies(indices):
                examples, kinds = distinct_rows([rows, pattern], len(rows))
                indices, patterns, rows = indices[rows[examples]], pattern[examples], kinds
            powers = intervals if cells.kind is Kind.SURVIVAL else np.ones(indices.shape[1])
            is_steady = (powers == 1).all() and (indices == indices[:, :1]).all()
            if is_steady and name not in ("pi", "away"):  # those are read by occasion
                indices = indices[:, :1]
            places = np.ascontiguousarray(self.reals.places(indices, patterns), np.intp)
            table = (
                Shares(places, (indices == REST).argmax(axis=-1))
                if cells.kind is Kind.SHARES
                else Chances(places, np.ascontiguousarray(powers), cells.kind is Kind.RATE)
            )
            rows = rows.astype(np.int32)
            self._readers[name] = _Reader(table, rows, cells.axes, cells.first_time)

    def read(self, flat: np.ndarray) -> dict[str, Tally]:
        return {
            name: Tally(*table.read(flat), rows, axes, first_time)
            for name, (table, rows, axes, first_time) in self._readers.items()
        }

    def at(self, params: np.ndarray) -> dict[str, Tally]:
        with np.errstate(all="ignore"):
            return self.read(self.reals.flat([table.values(params) for table in self.tables]))

    def sums(self, flat: np.ndarray, tallies: dict[str, Tally]) -> np.ndarray:
        """Each real's successes and exposure."""
        sums = np.zeros((2, len(flat)))
        for name, reader in self._readers.items():
            reader.table.count(flat, tallies[name].values, tallies[name].counts, sums)
        return sums


def _by_class(cells: Cells, records: Records) -> tuple[np.ndarray, np.ndarray]:
    """The distinct tables of indices that these records have, and each record's."""
    cohort = records.first.clip(max=cells.indices.shape[1] - 1)
    examples, pair = distinct_rows([records.group, cohort], len(records))
    n_times = records.n_occasions - (cells.kind is Kind.SURVIVAL)  # nests may end early
    indices = cells.indices[records.group[examples], cohort[examples], :n_times]
    distinct, kind = kinds_of(indices)
    return indices[distinct], kind[pair]
