"""The recaptures that a continuous-time study could have made, from which parameters are counted.

A release at s that is next caught at u has the log density

    ln capture(u) - integral from s to u of (mortality + capture).

Never being caught again has whatever chance these leave, so it adds nothing to their rank.
"""

import numpy as np
from numpy.random import Generator

from markpy.inference.uncertainty.counting import EXACT
from markpy.models.hazards.baselines import CAPTURE, over_gears
from markpy.models.hazards.designs import HazardDesigns

_PER_PIECE = 2


class PossibleRecaptures:
    """Each lies in a `segment` and a `piece` of the grid, after a `share` of that piece."""

    tolerance = EXACT

    def __init__(self, designs: HazardDesigns, size: int, random: Generator) -> None:
        segments, grid, lengths = designs.segments, designs.grid, designs.lengths
        self.segments, self.tables, self.lengths = segments, designs.tables, lengths
        self.start, self.end = segments.places_on(grid)
        watched = np.flatnonzero(segments.is_watched & (self.end > self.start))
        open_pieces = np.flatnonzero(lengths[1] > 0)
        # Some in every segment, at any time when there was fieldwork.
        segment = np.repeat(watched, max(size // max(len(watched), 1), 2))
        low, high = (np.searchsorted(open_pieces, at[segment]) for at in (self.start, self.end))
        segment, low, high = (part[low < high] for part in (segment, low, high))
        piece = open_pieces[random.integers(low, high)]
        # And some in every piece, however short, by the segment there that lasts longest.
        longest = np.zeros(len(grid), int)
        order = watched[np.argsort(self.end[watched], kind="stable")]
        np.maximum.at(longest, self.start[order], np.arange(1, len(order) + 1))
        covering = np.r_[-1, order][np.maximum.accumulate(longest)[open_pieces]]
        is_covered = (covering >= 0) & (self.end[covering] > open_pieces)
        self.segment = np.r_[segment, covering[is_covered].repeat(_PER_PIECE)]
        self.piece = np.r_[piece, open_pieces[is_covered].repeat(_PER_PIECE)]
        self.gear = np.arange(designs.n_gears).repeat(len(self.piece))
        self.segment, self.piece = np.tile([self.segment, self.piece], designs.n_gears)
        self.share = random.random(len(self.piece))

    def admits(self, params: np.ndarray) -> bool:
        return all(
            np.abs(np.concatenate(t.values(params))).max() < 50 for t in self.tables.values()
        )

    def random_scores(self, params: np.ndarray, count: int, random: Generator) -> np.ndarray:
        weights = (random.normal(size=len(self.piece)) for _ in range(count))
        return np.array([self._score(params, each) for each in weights])

    def _score(self, params: np.ndarray, weights: np.ndarray) -> np.ndarray:
        segments, n_segments, n_pieces = self.segments, len(self.start), self.lengths.shape[1]
        in_segment = np.bincount(self.segment, weights, n_segments)
        # A recapture also means living unseen through the earlier segments of its spell.
        so_far = in_segment.cumsum()
        passing = so_far[np.flatnonzero(segments.is_final)][segments.spell] - so_far
        segment = np.r_[self.segment, np.arange(n_segments)]
        end, share = np.r_[self.piece, self.end], np.r_[self.share, np.zeros(n_segments)]
        score = np.zeros(len(params))
        for which, table in self.tables.items():
            by_gear, log_rates, _ = table.values(params)
            lengths, is_capture = self.lengths[which], which == CAPTURE
            log_factors, shares = over_gears(by_gear, n_segments)
            hazards = np.r_[np.exp(log_rates) * lengths, 0]
            totals = np.r_[0, hazards.cumsum()]
            factors = np.exp(log_factors) * (segments.is_watched if is_capture else 1)
            pull = np.r_[weights, passing] * factors[segment]
            start = self.start[segment]
            exposure = totals[end] - totals[start] + share * hazards[end]
            by_segment = -(np.bincount(segment, pull * exposure, n_segments) * shares).ravel()
            arriving = np.bincount(start, pull, n_pieces + 1)
            leaving = np.bincount(end, pull, n_pieces + 1)
            partly = np.bincount(end, pull * share, n_pieces + 1)
            by_piece = -(((arriving - leaving).cumsum() + partly) * hazards)[:-1]
            if is_capture:
                by_segment += np.bincount(
                    self.gear * n_segments + self.segment, weights, shares.size
                )
                by_piece += np.bincount(self.piece, weights, n_pieces)
            by_column = by_segment @ table.by_segment + by_piece @ table.by_piece
            score[table.coefficients] += by_column[:-1]  # the last column holds the offsets
        return score
