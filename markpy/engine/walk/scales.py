"""What the walk's engine needs to know of a study's times, and of its measurements."""

from typing import Protocol

import numpy as np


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
