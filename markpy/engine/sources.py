"""What the engine asks of a design, of a study's times, and of its measurements."""

from typing import NamedTuple, Protocol

import numpy as np

from markpy.engine.tables.linear import LinearTable
from markpy.engine.tables.normal import Linear


class Points(NamedTuple):
    """A flat list of cells, each with its own value of the drifting covariate."""

    records: np.ndarray
    occasions: np.ndarray
    flags: np.ndarray  # the position on any further axis
    values: np.ndarray


class TableSource(Protocol):
    def table(self, records: np.ndarray) -> tuple[LinearTable, np.ndarray]:
        """The table for these records, and each record's row in it."""

    def table_at(self, points: Points, lengths: np.ndarray | None = None) -> LinearTable:
        """A probability's table at a list of points, over intervals of these lengths."""

    def linear_at(self, points: Points) -> Linear:
        """The values of any parameter at a list of points."""


class Calendar(Protocol):
    """A session is a run of occasions with no time between them."""

    @property
    def intervals(self) -> np.ndarray: ...

    @property
    def session_of(self) -> np.ndarray: ...

    @property
    def session_starts(self) -> np.ndarray: ...


class Measuring(Protocol):
    """`z` is the covariate on the scale on which it walks."""

    def from_z(self, z: np.ndarray) -> np.ndarray: ...

    def interval(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest z that would be measured as each value."""
