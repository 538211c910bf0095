"""The reals that a chunk of records needs, as one of the engine's tables."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from markpy._cython.reals import Linked
from markpy.engine.tables.linear import LinearTable, Table
from markpy.engine.tables.links import LINKS
from markpy.engine.tables.responses import MARGIN, Binomial, Rate, Response, Values
from markpy.engine.tables.shares import REFERENCE, Multinomial
from markpy.inference.objective import Constraint
from markpy.standin.layout import N_CONSTANTS, ONE
from markpy.standin.reals import Reals


class Flat(NamedTuple):
    """A `RealTable` at one set of betas."""

    params: np.ndarray
    values: np.ndarray  # (2, size): the reals and their slopes


class Group(NamedTuple):
    """Reals with one link."""

    link: str
    cells: np.ndarray  # of reals; -1 is an idle cell
    response: Response
    fixed: np.ndarray | None


class RealTable(Table):
    """Some reals for some rows of variables, laid out in one flat array.

    Its counts give the derivative by each: successes / real - exposure. Values and scores are
    compiled. All that is needed less often is left to an ordinary table for each link.
    """

    def __init__(self, reals: Reals, wanted: np.ndarray, variables: np.ndarray) -> None:
        """`wanted` is a mask of the reals."""
        self.reals, self.variables, self.coefficients = reals, variables, slice(0, reals.n_betas)
        self.groups, size = list(_grouped(reals, wanted)), len(reals.fixed) + N_CONSTANTS
        self._constants = np.nan_to_num(np.r_[reals.fixed, np.zeros(N_CONSTANTS)])
        self._constants[ONE] = 1
        # A real's place for row i of the variables is first + i * stride.
        self._first, self._stride = np.arange(size), np.zeros(size, int)
        self._linked: list[Linked] = []
        self._spans: list[slice] = []
        for link, cells, response, _ in self.groups:
            is_real, design = cells >= 0, reals.design
            varies = reals.is_individual[cells[is_real]].any()
            rows = variables if varies else variables[:1]
            self._first[cells[is_real]] = size + np.flatnonzero(is_real)
            self._stride[cells[is_real]] = cells.size if len(rows) > 1 else 0
            is_clipped = isinstance(response, Binomial) and response.link.passes_bounds
            margin = MARGIN / 2 if is_clipped else 0.0
            numbers, products = design.numbers[cells.ravel()], design.products[cells.ravel()]
            self._linked.append(Linked(link, margin, size, is_real, numbers, products, rows))
            self._spans.append(slice(size, size + cells.size * len(rows)))
            size = self._spans[-1].stop
        self.size = size

    def varies(self, indices: np.ndarray) -> bool:
        return bool(self._stride[indices].any())

    def places(self, indices: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """In the flat array. `rows` has a row of variables for each along the first axis."""
        rows = rows.reshape(-1, *[1] * (indices.ndim - 1))
        return np.asarray(self._first[indices] + rows * self._stride[indices])

    def by_real(self, params: np.ndarray) -> np.ndarray:
        """For the first row of variables: the reals, and then the constants."""
        return np.asarray(self.values(params).values[0, self._first])

    def values(self, params: np.ndarray) -> Flat:
        params, flat = np.ascontiguousarray(params, float), np.empty((2, self.size))
        flat[0, : len(self._constants)] = self._constants
        for linked in self._linked:
            linked.fill(params, flat)
        return Flat(params, flat)

    def no_counts(self, values: Flat) -> np.ndarray:
        return np.zeros((2, self.size))

    def add_score(self, values: Flat, counts: np.ndarray, score: np.ndarray) -> None:
        for linked in self._linked:
            linked.add_score(values.values, counts, score)

    def complete_loglike(self, values: Flat, counts: np.ndarray) -> float:
        ordinary = self._ordinary(values, counts)
        return sum(table.complete_loglike(linked, events) for table, linked, events in ordinary)

    def add_information(self, values: Flat, counts: np.ndarray, matrix: np.ndarray) -> None:
        for table, linked, events in self._ordinary(values, counts):
            table.add_information(linked, events, matrix)

    def add_pinned(self, values: Flat, counts: np.ndarray, matrix: np.ndarray) -> None:
        for table, linked, events in self._ordinary(values, counts):
            table.add_pinned(linked, events, matrix)

    def violated(self, params: np.ndarray, values: Flat, counts: np.ndarray) -> list[Constraint]:
        return [
            constraint
            for table, linked, events in self._ordinary(values, counts)
            if isinstance(table.response, Binomial)
            for constraint in table.violated(params, linked, events)
        ]

    @cached_property
    def tables(self) -> list[LinearTable]:
        """One for each of the `groups`."""
        return [
            LinearTable(
                self.reals.predictor(cells, self.variables), response, fixed, self.coefficients
            )
            for _, cells, response, fixed in self.groups
        ]

    def _ordinary(
        self, values: Flat, counts: np.ndarray
    ) -> Iterator[tuple[LinearTable, Values, np.ndarray]]:
        """Each table with its values, and with counts of its linked kind."""
        for table, span in zip(self.tables, self._spans, strict=True):
            linked = table.values(values.params)
            successes, exposure = counts[:, span].reshape(2, *linked.real.shape)
            if isinstance(table.response, Multinomial):
                # Adding the same exposure to all of a set changes no derivative.
                spared = exposure.max(axis=-1, keepdims=True) - exposure
                yield table, linked, successes + linked.real * spared
            else:
                is_rate = isinstance(table.response, Rate)
                failures = exposure if is_rate else exposure * (1 - linked.real)
                yield table, linked, np.array([successes, failures])


def _grouped(reals: Reals, wanted: np.ndarray) -> Iterator[Group]:
    """The wanted reals that are free, with the rest of their mlogit sets, by link and kind."""
    in_set = reals.sets >= 0
    wanted = (wanted | np.isin(reals.sets, reals.sets[wanted & in_set])) & reals.is_free
    traits = zip(
        reals.links.tolist(), reals.is_rate.tolist(), reals.is_individual.tolist(), strict=True
    )
    groups: dict[tuple[str, bool, bool], list[int]] = {}
    for real, (link, is_rate, is_individual) in enumerate(traits):
        if wanted[real]:
            groups.setdefault(
                (link, is_rate and LINKS[link].passes_bounds, is_individual), []
            ).append(real)
    for (link, is_rate, _), members in groups.items():
        if link != "mlogit":
            yield Group(link, np.array(members), (Rate if is_rate else Binomial)(LINKS[link]), None)
            continue
        by_set: dict[int, list[int]] = {}
        for real in members:
            by_set.setdefault(int(reals.sets[real]), []).append(real)
        # A row for each set, padded with idle cells. The last column is the reference.
        width = max(map(len, by_set.values())) + 1
        cells = np.array([each + [-1] * (width - len(each)) for each in by_set.values()])
        fixed = np.where(cells < 0, 0.0, np.nan)
        fixed[:, -1] = REFERENCE
        yield Group(link, cells, Multinomial(), fixed[None])
