"""The nodes of a quadrature at each station."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss

from markpy.arrays import ragged
from markpy.engine.sources import Calendar, Measuring
from markpy.engine.walk.quadrature import Lattice, Quadrature
from markpy.engine.walk.visits import Visits

_MOST_KEPT = 4_000_000  # numbers in a chunk's store of steps from grid to grid
_SHARP_EDGE = 30  # a reading's interval, in error SDs, beyond which even spacing is wasteful
_TAIL_PACE = 12  # nodes over which the spacing of a heavy tail first grows by a factor of e
_TAIL_BEND, _TAIL_LENGTH = 30, 6  # after that it grows ever faster, out to some 10^8 steps
_EDGE_RULE, _MIDDLE_RULE = leggauss(24), leggauss(8)


class Keeping(NamedTuple):
    """Where the fast kernel keeps the steps from grid to grid of much visited stations."""

    at: np.ndarray  # (stations,) the first of its rows in the store, or -1
    n_rows: int
    band: int  # the length of those rows


@dataclass(frozen=True, eq=False)
class Nodes:
    """With two covariates, a station's nodes stand in rows, one for each value of the first."""

    # Per station. A spacing is 0 where there is one node, or where it is uneven.
    begin: np.ndarray  # its first node; there is one more at the end
    width: np.ndarray  # the length of its rows
    spacing: np.ndarray  # along a row
    outer_spacing: np.ndarray  # between rows
    shear: np.ndarray  # how far each row starts beyond the one before
    # Per node.
    station: np.ndarray
    coordinates: Sequence[np.ndarray]
    weight: np.ndarray
    reach: float  # where Normal steps are cut off, in standard deviations
    visited: int  # nodes, summed over all visits
    keeping: Keeping | None = None

    @property
    def z(self) -> np.ndarray:
        return self.coordinates[-1]

    @property
    def most(self) -> int:
        """At one station."""
        return int(np.diff(self.begin).max())

    def at(self, stations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """All the nodes of these stations: each one's place in the list, and its number."""
        return ragged(self.begin[stations], np.diff(self.begin)[stations])

    def row_starts(self, n_states: int) -> np.ndarray:
        """The first cell of each row, in each hidden state."""
        station, row = ragged(np.zeros(len(self.width), int), np.diff(self.begin) // self.width)
        firsts = self.begin[station] + row * self.width[station]
        return np.add.outer(np.arange(n_states) * len(self.z), firsts).ravel()

    def cell_widths(self, covariate: int) -> np.ndarray:
        """Of the interval that each node stands for; 0 for an exact value."""
        if len(self.coordinates) == 1:
            return np.where(self.width[self.station] > 1, self.weight, 0)
        return np.asarray((self.outer_spacing, self.spacing)[covariate][self.station])


def on_a_line(
    calendar: Calendar, covariate: Measuring, visits: Visits, quadrature: Quadrature
) -> Nodes:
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
    if quadrature.least_df < np.inf:
        rules = [_with_tails(quadrature, step) for step in by_session]
        panels |= {s: rules[visits.session[s]] for s in np.flatnonzero(visits.is_grid)}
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

    reach, lengths = 7 + quadrature.level / 2, calendar.intervals[calendar.intervals > 0]
    band = int((2 * reach * quadrature.most_sd * np.sqrt(lengths) / by_session[1:]).max()) + 3
    band += -band % 4  # the kernel's sums run four abreast
    kept = sizes * visits.is_grid * (np.bincount(visits.station) > 2)
    kept[kept.cumsum() * float(band) > _MOST_KEPT] = 0
    kept_at = np.where(kept > 0, kept.cumsum() - kept, -1).astype(np.intp)
    no_rows, visited = np.zeros(len(sizes)), int(sizes[visits.station].sum())
    by_station = (begin, sizes.astype(np.int32), spacing, no_rows, no_rows)
    keeping = Keeping(kept_at, int(kept.sum()), band)
    return Nodes(*by_station, station, [z], weight, reach, visited, keeping)


def on_a_lattice(
    calendar: Calendar, covariates: Sequence[Measuring], visits: Visits, lattice: Lattice
) -> Nodes:
    """All grids have one spacing, so that one stencil of steps serves many nodes."""
    rows, columns, weighings = lattice.rows, lattice.columns, visits.weighings
    first, second = np.full((2, len(visits.session)), np.nan)
    for z, covariate, values in zip((first, second), covariates, weighings.outcome.T, strict=True):
        np.fmax.at(z, weighings.station, covariate.interval(values)[0])
    outer_step, step = rows.spacings(calendar).min(), columns.spacings(calendar).min()
    alone = replace(rows, least_sd=lattice.least_sd_alone).spacings(calendar).min()
    outer_spacing = np.isnan(first) * np.where(np.isnan(second), outer_step, alone)
    spacing = np.isnan(second) * step
    with np.errstate(divide="ignore"):
        n_rows = np.where(outer_spacing, np.ceil((rows.high - rows.low) / outer_spacing) + 1, 1)
    width = np.where(spacing, np.ceil((columns.high - columns.low) / step) + 1, 1).astype(np.int32)
    shear = lattice.shear * outer_spacing * np.isnan(second)
    first = np.where(np.isnan(first), rows.low, first)
    second = np.where(np.isnan(second), columns.low + lattice.shear * first, second)

    sizes = n_rows.astype(int) * width
    station, position = ragged(np.zeros(len(sizes), int), sizes)
    row, column = np.divmod(position, width[station])
    outer = first[station] + row * outer_spacing[station]
    inner = second[station] + row * shear[station] + column * spacing[station]
    weight = (np.where(outer_spacing, outer_spacing, 1) * np.where(spacing, spacing, 1))[station]
    by_station = (np.r_[0, sizes.cumsum()].astype(np.int32), width, spacing, outer_spacing, shear)
    visited = int(sizes[visits.station].sum())
    return Nodes(*by_station, station, [outer, inner], weight, 7 + rows.level / 2, visited)


def _with_tails(quadrature: Quadrature, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """The trapezoid rule after a smooth change of variable, which is even from `low` to `high`."""
    size, pace = (
        np.ceil((quadrature.high - quadrature.low) / spacing),
        _TAIL_PACE * quadrature.fineness,
    )
    u = np.arange(-np.ceil(_TAIL_LENGTH * pace), size + np.ceil(_TAIL_LENGTH * pace) + 1)
    below, above = np.exp(-u / pace), np.exp((u - size) / pace)
    stretch = _TAIL_BEND * (np.expm1(above / _TAIL_BEND) - np.expm1(below / _TAIL_BEND))
    slope = 1 + above * np.exp(above / _TAIL_BEND) + below * np.exp(below / _TAIL_BEND)
    return quadrature.low + spacing * (u + pace * stretch), spacing * slope


def _readings(
    covariate: Measuring, visits: Visits, stations: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For measured stations: the interval that their readings point to, and how many there are."""
    weighings = visits.weighings
    firsts = np.searchsorted(weighings.station, stations)
    low, high = covariate.interval(weighings.outcome[:, 0])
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
