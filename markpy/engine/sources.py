"""What the engine asks of a design, of a study's times, and of its measurements."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple, Protocol

import numpy as np

from markpy.engine.chain.tallies import FLAGS
from markpy.engine.tables.linear import LinearTable
from markpy.engine.tables.normal import Linear


class Points(NamedTuple):
    """Animals as a design sees them: at one occasion each, or over their whole lives."""

    records: np.ndarray
    occasions: np.ndarray | None = None
    places: Mapping[str, np.ndarray] = MappingProxyType({})  # on some of the parameters' axes
    values: Mapping[str, np.ndarray] = MappingProxyType({})  # in place of the study's, by column

    def take(self, at: np.ndarray) -> "Points":
        places, values = (
            {n: v[at] for n, v in each.items()} for each in (self.places, self.values)
        )
        occasions = None if self.occasions is None else self.occasions[at]
        return Points(self.records[at], occasions, places, values)

    def on(self, occasions: np.ndarray | int) -> "Points":
        return self._replace(occasions=np.broadcast_to(occasions, len(self.records)))

    def placed(self, places: Mapping[str, np.ndarray]) -> "Points":
        return self._replace(places={**self.places, **places})

    def flagged(self, flags: np.ndarray) -> "Points":
        return self.placed(dict.fromkeys(FLAGS, flags.astype(int)))

    def valued(self, values: Mapping[str, np.ndarray]) -> "Points":
        return self._replace(values={**self.values, **values})


class TableSource(Protocol):
    def table(self, points: Points) -> tuple[LinearTable, np.ndarray]:
        """A probability's table, less the axes on which the points have places; and their rows."""

    def linear_at(self, points: Points) -> Linear:
        """Any parameter's value at each point."""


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
