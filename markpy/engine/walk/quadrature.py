"""Quadrature nodes for the unknown values, chosen from the coefficients alone.

The trapezoid rule converges geometrically on Gaussian steps, so a spacing of about the integrand's
standard deviation is enough. All sizes are rounded to a ladder in the covariate's own units, so
that nearby coefficients share one quadrature and the units of measurement do not matter.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import leggauss

from markpy.arrays import ragged
from markpy.engine.sources import Calendar, Measuring
from markpy.engine.walk.visits import Visits

MOST_NODES = 3_000  # in a grid, before any refinement
_MOST_KEPT = 4_000_000  # numbers in a chunk's store of steps from grid to grid
_SHARP_EDGE = 30  # a reading's interval, in error SDs, beyond which even spacing is wasteful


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

    @property
    def fineness(self) -> float:
        return float(1.5**self.level)

    def spacings(self, calendar: Calendar) -> np.ndarray:
        """Per session. The integrand is the product of a step in, or an entry, and a step out."""
        lengths = np.r_[np.inf, calendar.intervals[calendar.intervals > 0], np.inf]
        steps = np.minimum(lengths[:-1], lengths[1:]) * self.least_sd**2
        precision = 1 / steps + 1 / np.minimum(steps, self.least_initial**2)
        return precision**-0.5 / self.fineness

    def n_nodes(self, calendar: Calendar) -> float:
        return float((self.high - self.low) / self.spacings(calendar).min())


def rung(value: float, unit: float, per_octave: int, up: bool) -> float:
    with np.errstate(all="ignore"):
        steps = np.log2(value / unit) * per_octave + 0.37  # starting values are not on a rung
        return float(unit * 2 ** (((np.ceil if up else np.floor)(steps) - 0.37) / per_octave))


@dataclass(frozen=True, eq=False)
class Nodes:
    begin: np.ndarray  # (stations + 1,) each station's first node
    spacing: np.ndarray  # (stations,) 0 where it is uneven
    station: np.ndarray  # per node, as are the next two
    z: np.ndarray
    weight: np.ndarray
    reach: float  # where steps are cut off, in standard deviations
    visited: int  # nodes, summed over all visits
    most: int  # at one station
    kept_at: np.ndarray  # (stations,) the first of its rows in the kernel's store, or -1
    n_kept: int
    band: int  # the length of those rows

    @classmethod
    def of(
        cls, calendar: Calendar, covariate: Measuring, visits: Visits, quadrature: Quadrature
    ) -> "Nodes":
        by_session = quadrature.spacings(calendar)
        spacing = by_session[visits.session]
        start, end = (np.full(len(spacing), bound) for bound in (quadrature.low, quadrature.high))
        at = np.flatnonzero(visits.is_grid == 0)
        low, high, repeats = _readings(covariate, visits, at)
        panels = {}
        if quadrature.most_error:
            margin = (8 + quadrature.level) * quadrature.most_error
            lowest = np.minimum(quadrature.low, high - margin)
            highest = np.maximum(quadrature.high, low + margin)
            start[at] = np.where(np.isfinite(low), low - margin, lowest)
            end[at] = np.where(np.isfinite(high), high + margin, highest)
            smooth = spacing[at]
            sharpness = smooth**-2 + repeats * (quadrature.fineness / quadrature.least_error) ** 2
            spacing[at] = sharpness**-0.5
            sharp = end[at] - start[at] > 2 * margin + _SHARP_EDGE * quadrature.most_error
            for k in np.flatnonzero(sharp & (spacing[at] < smooth / 2)):
                inside = (max(low[k], start[at[k]]), min(high[k], end[at[k]]))
                panels[at[k]] = _panels(inside, smooth[k], quadrature)
        else:
            start[at] = end[at] = low
        sizes = np.ceil((end - start) / spacing).astype(int) + 1
        sizes[list(panels)] = [len(z) for z, _ in panels.values()]
        begin = np.r_[0, sizes.cumsum()].astype(np.int32)
        station, position = ragged(np.zeros(len(sizes), int), sizes)
        z = start[station] + position * spacing[station]
        spacing[sizes == 1] = 0
        weight = np.where(sizes == 1, 1.0, spacing)[station]
        for s, (points, weights) in panels.items():
            z[begin[s] : begin[s + 1]], weight[begin[s] : begin[s + 1]] = points, weights
            spacing[s] = 0

        reach = 7 + quadrature.level / 2
        lengths = calendar.intervals[calendar.intervals > 0]
        band = int((2 * reach * quadrature.most_sd * np.sqrt(lengths) / by_session[1:]).max()) + 3
        band += -band % 4
        kept = sizes * visits.is_grid * (np.bincount(visits.station) > 2)
        kept[kept.cumsum() * float(band) > _MOST_KEPT] = 0
        kept_at = np.where(kept > 0, kept.cumsum() - kept, -1).astype(np.intp)
        totals = int(sizes[visits.station].sum()), int(sizes.max())
        n_kept = int(kept.sum())
        return cls(begin, spacing, station, z, weight, reach, *totals, kept_at, n_kept, band)

    def at(self, stations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """All the nodes of these stations: each one's place in the list, and its number."""
        return ragged(self.begin[stations], np.diff(self.begin)[stations])


def _readings(
    covariate: Measuring, visits: Visits, stations: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For measured stations: the interval that their readings point to, and how many there are."""
    weighings = visits.weighings
    firsts = np.searchsorted(weighings.station, stations)
    low, high = covariate.interval(weighings.outcome)
    if not len(firsts):
        return low, high, firsts
    # Where readings disagree, the true value lies between them.
    ends = np.maximum.reduceat(low, firsts), np.minimum.reduceat(high, firsts)
    return np.minimum(*ends), np.maximum(*ends), np.diff(np.r_[firsts, len(low)])


def _panels(
    inside: tuple[float, float], spacing: float, quadrature: Quadrature
) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre rules for an interval whose edges are blurred only slightly."""
    blur, (low, high) = 6 * quadrature.most_error, inside
    edge = int(np.ceil(quadrature.fineness * quadrature.most_error / quadrature.least_error / 1.25))
    middle = int(np.ceil((high - low - 2 * blur) / (3 * spacing)))
    pieces = [
        (np.linspace(low - blur, low + blur, edge + 1), _EDGE_RULE),
        (np.linspace(low + blur, high - blur, middle + 1), _MIDDLE_RULE),
        (np.linspace(high - blur, high + blur, edge + 1), _EDGE_RULE),
    ]
    points, weights = [], []
    for cuts, (x, w) in pieces:
        half = np.diff(cuts)[:, None] / 2
        points.append((cuts[:-1, None] + half * (x + 1)).ravel())
        weights.append((half * w).ravel())
    return np.concatenate(points), np.concatenate(weights)


_EDGE_RULE, _MIDDLE_RULE = leggauss(24), leggauss(8)
