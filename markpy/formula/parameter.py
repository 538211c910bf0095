"""How a model's part declares a parameter: its name, its defaults and the cells it has.

A parameter's values form a table with the dimensions (animal, time, *axes). Any dimension that
the formula does not use has length 1.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any

import numpy as np

from markpy.language.values import Column, like, raw

TIME = 1  # the position of time among a table's dimensions
_ALL = slice(None)


class Timing(Enum):
    """The occasions that have a cell."""

    INTERVAL = "interval"  # each interval from marking on, labelled by its start
    RECAPTURE = "recapture"  # each occasion after marking
    CAPTURE = "capture"  # each occasion from marking on
    MARKING = "marking"  # the occasion of marking alone
    # Where the model covers animals before they are marked, and those that never are:
    SPAN = "span"  # each interval
    OCCASION = "occasion"
    SESSION = "session"  # the first occasion of each session
    ONCE = "once"

    @property
    def is_interval(self) -> bool:
        return self in (Timing.INTERVAL, Timing.SPAN)

    @property
    def follows_marking(self) -> bool:
        return self in (Timing.INTERVAL, Timing.RECAPTURE, Timing.CAPTURE, Timing.MARKING)

    def occasions(self, n_occasions: int) -> np.ndarray:
        if self is Timing.ONCE:
            return np.arange(1)
        first = 1 if self is Timing.RECAPTURE else 0
        return np.arange(first, n_occasions - 1 if self.is_interval else n_occasions)

    def applies(self, occasion: np.ndarray, marked: np.ndarray) -> np.ndarray:
        """Whether an animal that was `marked` then has a cell on this occasion."""
        if self is Timing.MARKING:
            return occasion == marked
        if self is Timing.RECAPTURE:
            return occasion > marked
        return occasion >= (marked if self.follows_marking else np.zeros_like(marked))


@dataclass(frozen=True, eq=False)
class Axis:
    """A dimension besides time, such as the state, and the variables that are read off it."""

    name: str
    variables: Mapping[str, Column]  # a value per position; the one called `name` comes first
    always: bool = False  # part of the table even when no formula uses it
    in_rmark: bool = False  # RMark's design data has a row per position


@dataclass(frozen=True, eq=False)
class Parameter:
    name: str
    timing: Timing
    default: str = "1"
    link: str = "logit"
    axes: tuple[Axis, ...] = ()
    # Variables that depend on several axes, with a dimension for each of the table's.
    joint_variables: Mapping[str, Column] = field(default_factory=dict)
    # For shares that sum to 1 along the last axis: the cells that take what the others leave.
    reference: np.ndarray | None = None
    absent: np.ndarray | None = None  # cells that cannot occur, whose value is 0
    is_probability: bool = True
    per_unit_time: bool = False  # raised to the interval's length, as survival is
    idle: np.ndarray | None = None  # cells that do not exist, and that no kernel reads
    # (records, times): the cells that the likelihood reads, if the timing does not say.
    needed: np.ndarray | None = None
    is_rate: bool = False  # a number per animal and unit of time, which a kernel reads
    lists_reference: bool = True  # whether results show the reference cells
    subject: str | None = None  # the covariate that it describes, as in drift(mass)
    varies_by_state: bool = False  # a state adds its axes
    varies_by_class: bool = True  # False for what is no animal's own, as N is
    is_of_classes: bool = False  # it gives their shares, and no kernel reads it
    by_share: bool = False  # each share but the reference has its own coefficients
    on_entry: bool = False  # it describes an animal as it enters
    typical: float | None = None  # a real value to start from, if a middling one would not do
    unit: float = 1.0  # a usual change of its linear predictor

    @property
    def ndim(self) -> int:
        return TIME + 1 + len(self.axes)

    @property
    def kind(self) -> str:
        """Its name without the covariate that tells it from another, as in drift(mass)."""
        return self.name.partition("(")[0]

    def with_class_axis(self, axis: Axis) -> "Parameter":
        """It comes first, since shares must have the last."""

        def spread(table: Any) -> Any:
            return None if table is None else np.expand_dims(table, TIME + 1)

        joint = {name: like(c, spread(raw(c))) for name, c in self.joint_variables.items()}
        tables = {name: spread(getattr(self, name)) for name in ("reference", "absent", "idle")}
        return replace(self, axes=(axis, *self.axes), joint_variables=joint, **tables)

    def with_axes(self, *axes: Axis) -> "Parameter":
        """With further axes, which come last."""
        idle = None if self.idle is None else self.idle.reshape(*self.idle.shape, *[1] * len(axes))
        return replace(self, axes=(*self.axes, *axes), idle=idle)

    def along(self, dimension: int, values: np.ndarray) -> np.ndarray:
        """`values` laid along one dimension of the table."""
        return values.reshape([-1 if at == dimension % self.ndim else 1 for at in range(self.ndim)])

    def laid_along(self, dimension: int, column: Column, at: np.ndarray | slice = _ALL) -> Column:
        return like(column, self.along(dimension, raw(column)[at]))


def flag_axis(name: str) -> Axis:
    """An axis for something that has or has not happened, such as capture last time."""
    return Axis(name, {name: np.array([0.0, 1.0])})
