"""Parametric baselines, written as terms in the time `t`, and their part of the likelihood."""

import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from markpy.engine.tables.linear import Table
from markpy.errors import MarkpyError, one_of, whole_number
from markpy.formula.designs import frames
from markpy.formula.designs.design import Design
from markpy.formula.designs.grid import Grid
from markpy.formula.designs.prediction import CellRows
from markpy.models.blocks import Block

KINDS = ("nonparametric", "constant", "piecewise", "seasonal", "spline", "weibull")
T = "t"  # the variable for time
HAZARDS = ("mortality", "capture")
MORTALITY, CAPTURE = 0, 1  # their positions in any pair
SOONEST = 1e-12  # of the study's length: a Weibull hazard is held steady before then
_KNOT_ROUNDING = 0.01  # of the study's length: the most that it may move a knot


class Baselines(NamedTuple):
    kinds: dict[str, str]  # by hazard
    is_parametric: bool
    breaks: Any  # these three are as the user gave them
    period: Any
    df: Any

    @classmethod
    def of(cls, baseline: Any, breaks: Any, period: Any, df: Any) -> "Baselines":
        chosen = baseline if isinstance(baseline, Mapping) else dict.fromkeys(HAZARDS, baseline)
        kinds = dict.fromkeys(HAZARDS, "constant")
        kinds |= {one_of("baseline", hazard, HAZARDS): kind for hazard, kind in chosen.items()}
        is_parametric = any(kind != "nonparametric" for kind in kinds.values())
        if is_parametric and "nonparametric" in kinds.values():
            raise MarkpyError("Both baselines must be nonparametric, or neither.")
        for name, value, kind in (("breaks", breaks, "piecewise"), ("period", period, "seasonal")):
            if value is not None and kind not in kinds.values():
                raise MarkpyError(
                    f'{name}= belongs to baseline="{kind}". Add that, or leave it out.'
                )
        return cls(kinds, is_parametric, breaks, period, df)


def piecewise_terms(breaks: np.ndarray, span: tuple[float, float]) -> str:
    if not len(breaks) or breaks.min() <= span[0] or breaks.max() >= span[1]:
        raise MarkpyError(
            "A piecewise baseline needs breaks=, the times within the study at which it changes."
        )
    return f"cut(t, {_listed([-np.inf, *breaks, np.inf])})"


def seasonal_terms(period: Any) -> str:
    is_number = isinstance(period, numbers.Real) and not isinstance(period, bool)
    if not (is_number and 0 < period < np.inf):
        raise MarkpyError("A seasonal baseline needs period=, the length of a year in your units.")
    return " + ".join(f"{wave}(2 * pi * t / {period:.12g})" for wave in ("sin", "cos"))


def spline_terms(df: int, recaptures: np.ndarray, span: tuple[float, float]) -> str:
    shares = np.linspace(0, 1, whole_number("df", df, 2) + 1)[1:-1]
    knots = np.quantile(recaptures if len(recaptures) else span, shares)
    # Knots are rounded to be readable. Times far from 0, such as Julian days, need more digits.
    for digits in range(6, 13):
        rounded = [float(f"{knot:.{digits}g}") for knot in knots]
        if np.abs(knots - rounded).max() < _KNOT_ROUNDING * (span[1] - span[0]):
            break
    return f"ns(t, knots = {_listed(rounded)}, Boundary.knots = {_listed(span)})"


def weibull_terms(origin: float, end: float) -> str:
    """The hazard is in proportion to (t - origin)^(shape - 1)."""
    since = f"t - {origin:.15g}" if origin > 0 else f"t + {-origin:.15g}" if origin else "t"
    return f"log(pmax({since}, {SOONEST * (end - origin):.1g}))"


def _listed(values: Iterable[float]) -> str:
    return f"c({', '.join(f'{value:.12g}'.replace('inf', 'Inf') for value in values)})"


def rows_at(design: Design, frame: frames.Flat, size: int) -> np.ndarray:
    """The design matrix, with the offsets as a last column."""
    rows = CellRows.of(design, frame, size)
    return np.column_stack([rows.matrix[:, 0], rows.offset[:, 0]])


def linear(matrix: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    return matrix @ np.append(coefficients, 1)


def over_gears(log_factors: np.ndarray, n_segments: int) -> tuple[np.ndarray, np.ndarray]:
    """Competing hazards add up. Returns the logarithm of each segment's sum, and (gears, segments)
    each gear's share."""
    by_gear = log_factors.reshape(-1, n_segments)
    total = by_gear[0] if len(by_gear) == 1 else np.logaddexp.reduce(by_gear, axis=0)
    return total, np.exp(by_gear - total)


@dataclass(eq=False)
class HazardTable(Table):
    """Log hazards are a segment's part plus a piece's. The values hold both, and those at events.
    With several gears, the segments come once for each.

    The counts are each value's derivative, and a rough expected number of events.
    """

    by_segment: np.ndarray
    by_piece: np.ndarray
    at_events: np.ndarray
    coefficients: slice

    def __post_init__(self) -> None:
        self.matrix = np.vstack([self.by_segment, self.by_piece, self.at_events])
        self.cuts = np.cumsum([len(self.by_segment), len(self.by_piece)])

    def values(self, params: np.ndarray) -> list[np.ndarray]:
        return np.split(linear(self.matrix, params[self.coefficients]), self.cuts)

    def no_counts(self, values: Any) -> np.ndarray:
        return np.zeros((2, len(self.matrix)))

    def complete_loglike(self, values: Any, counts: np.ndarray) -> float:
        raise MarkpyError("This model has no complete-data likelihood.")

    def add_score(self, values: Any, counts: np.ndarray, score: np.ndarray) -> None:
        score[self.coefficients] += (counts[0] @ self.matrix)[:-1]

    def add_information(self, values: Any, counts: np.ndarray, matrix: np.ndarray) -> None:
        events, by_piece, _ = np.split(counts[1], self.cuts)
        shares = by_piece / max(by_piece.sum(), 1e-300)
        typical = shares @ self.by_piece
        of_segments = (self.by_segment + typical, events)
        for rows, weights in (of_segments, (self.by_piece - typical, shares * events.sum())):
            matrix[self.coefficients, self.coefficients] += ((rows.T * weights) @ rows)[:-1, :-1]


@dataclass(frozen=True, eq=False)
class OverTime(Block):
    """A hazard that changes with `t` is listed at several times."""

    times: np.ndarray

    def cells_among(self, grid: Grid) -> tuple[frames.Flat, int]:
        frame, size = super().cells_among(grid)
        if T not in frame:
            return frame, size
        frame = frames.taken(frame, np.arange(size).repeat(len(self.times)))
        return frame | {T: np.tile(self.times, size)}, size * len(self.times)
