"""Quadrature nodes for the unknown values, chosen from the coefficients alone.

The trapezoid rule converges geometrically on Gaussian steps, so a spacing of about the integrand's
standard deviation is enough. All sizes are rounded to a ladder in the covariate's own units, so
that nearby coefficients share one quadrature and the units of measurement do not matter.
"""

from dataclasses import dataclass

import numpy as np

from markpy.engine.sources import Calendar

MOST_NODES = 3_000  # in a grid, before any refinement


@dataclass(frozen=True)
class Quadrature:
    low: float
    high: float
    least_sd: float  # of a step of unit length
    most_sd: float
    least_error: float  # standard deviations; 0 for exact measurements
    most_error: float
    least_initial: float  # inf if the first value has no distribution
    level: int  # of refinement
    least_df: float = np.inf  # of heavy-tailed steps

    @property
    def fineness(self) -> float:
        return float(1.5**self.level)

    def spacings(self, calendar: Calendar) -> np.ndarray:
        """Per session. The integrand is the product of a step in, or an entry, and a step out."""
        lengths = np.r_[np.inf, calendar.intervals[calendar.intervals > 0], np.inf]
        steps = np.minimum(lengths[:-1], lengths[1:]) * self.least_sd**2
        precision = 1 / steps + 1 / np.minimum(steps, self.least_initial**2)
        # A t density has poles that near the axis as its df falls, and they slow the convergence.
        return np.asarray(precision**-0.5 * min(0.4 * self.least_df**0.5, 1) / self.fineness)

    def n_nodes(self, calendar: Calendar) -> float:
        return float((self.high - self.low) / self.spacings(calendar).min())

    def size(self, calendar: Calendar) -> float:
        return self.n_nodes(calendar)


@dataclass(frozen=True)
class Lattice:
    """For two covariates. A grid's rows are values of the first, and its columns are values of the
    second less `shear` times the first. The steps are then nearly independent along the two."""

    rows: Quadrature
    columns: Quadrature
    shear: float
    least_sd_alone: float  # of the first's step, given the second's

    def n_nodes(self, calendar: Calendar) -> float:
        """Along the longer side."""
        return max(self.rows.n_nodes(calendar), self.columns.n_nodes(calendar))

    def size(self, calendar: Calendar) -> float:
        return self.rows.n_nodes(calendar) * self.columns.n_nodes(calendar)


def rung(value: float, unit: float, per_octave: int, up: bool) -> float:
    """The value, rounded up or down to a ladder that has `per_octave` rungs to a doubling."""
    with np.errstate(all="ignore"):
        steps = np.log2(value / unit) * per_octave + 0.37  # starting values are not on a rung
        return float(unit * 2 ** (((np.ceil if up else np.floor)(steps) - 0.37) / per_octave))
