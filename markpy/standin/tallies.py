"""The chain's tallies for some records, read off the reals; and their counts, sent back."""

import numpy as np

from markpy._cython.cells import Chances, Shares
from markpy.arrays import distinct_rows
from markpy.engine.chain.tallies import Tally
from markpy.standin.layout import REST, Cells, Kind
from markpy.standin.real_table import Flat, RealTable
from markpy.standin.reals import Reals
from markpy.standin.records import Records, kinds_of


class Tallies:
    """A tally for each parameter but f0. Their arrays are filled again for each evaluation."""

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
        self.reals = RealTable(reals, wanted, variables[examples])
        self.by_name: dict[str, Tally] = {}
        self._tables: list[Chances | Shares] = []
        for name, (indices, rows) in classes.items():
            cells, patterns = layout[name], np.zeros(len(indices), int)
            if self.reals.varies(indices):  # a row for each class and pattern of covariates
                examples, kinds = distinct_rows([rows, pattern], len(rows))
                indices, patterns, rows = indices[rows[examples]], pattern[examples], kinds
            powers = intervals if cells.kind is Kind.SURVIVAL else np.ones(indices.shape[1])
            is_steady = (powers == 1).all() and (indices == indices[:, :1]).all()
            if is_steady and name not in ("pi", "away"):  # those are read by occasion
                indices = indices[:, :1]
            places = np.ascontiguousarray(self.reals.places(indices, patterns), np.intp)
            if cells.kind is Kind.SHARES:
                self._tables.append(Shares(places, indices == REST))
            else:
                by_cell = powers[: places.shape[1]].repeat(places[0, 0].size)
                self._tables.append(Chances(places, by_cell, cells.kind is Kind.RATE))
            table = self._tables[-1]
            self.by_name[name] = Tally(
                table.table, table.counts, rows.astype(np.int32), cells.axes, cells.first_time
            )

    def fill(self, flat: Flat) -> None:
        for table in self._tables:
            table.fill(flat.values)

    def at(self, params: np.ndarray) -> dict[str, Tally]:
        self.fill(self.reals.values(params))
        return self.by_name

    def count(self, flat: Flat, sums: np.ndarray) -> None:
        for table in self._tables:
            table.count(flat.values, sums)


def _by_class(cells: Cells, records: Records) -> tuple[np.ndarray, np.ndarray]:
    """The distinct tables of indices that these records have, and each record's."""
    cohort = records.first.clip(max=cells.indices.shape[1] - 1)
    examples, pair = distinct_rows([records.group, cohort], len(records))
    n_times = records.n_occasions - (cells.kind is Kind.SURVIVAL)  # nests may end early
    indices = cells.indices[records.group[examples], cohort[examples], :n_times]
    distinct, kind = kinds_of(indices)
    return indices[distinct], kind[pair]
