"""Picks the cells of some points out of a parameter's tables."""

from typing import NamedTuple

import numpy as np

from markpy.engine.sources import Points
from markpy.formula.designs.cells import Cells
from markpy.formula.parameter import TIME


class Picker(NamedTuple):
    places: dict[int, np.ndarray]  # by the dimension on which each point has one place
    ndim: int  # of what is left of a table; 1 if it is flat

    @classmethod
    def of(cls, cells: Cells, points: Points, is_flat: bool) -> "Picker":
        """A flat table has an axis's first place, if the points have none."""
        places, first = {}, np.zeros(len(points.records), int)
        if points.occasions is not None:
            since_first = points.occasions - cells.occasions.flat[0]
            places[TIME] = since_first.clip(0, cells.occasions.size - 1)
        elif is_flat:
            places[TIME] = first
        for dimension, axis in enumerate(cells.parameter.axes, TIME + 1):
            if is_flat or axis.name in points.places:
                places[dimension] = points.places.get(axis.name, first)
        return cls(places, 1 if is_flat else cells.parameter.ndim - len(places.keys() - {TIME}))

    def take(self, points: np.ndarray) -> "Picker":
        return Picker({dimension: at[points] for dimension, at in self.places.items()}, self.ndim)

    def places_that_matter(self, *tables: np.ndarray | None) -> list[np.ndarray]:
        """Time always does, since intervals may differ in length."""
        shapes = [table.shape for table in tables if table is not None]
        return [at for d, at in self.places.items() if d == TIME or any(s[d] > 1 for s in shapes)]

    def picked(self, table: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """With a row per point. Time keeps its dimension unless the table is flat."""
        places = {0: rows, **self.places}
        index = [
            places[d] * (n > 1) if d in places else slice(None) for d, n in enumerate(table.shape)
        ]
        cells = table[tuple(index)]
        return np.expand_dims(cells, TIME) if cells.ndim < self.ndim else cells

    def as_table(self, by_point: np.ndarray) -> np.ndarray:
        return by_point.reshape(-1, *[1] * (self.ndim - 1))
