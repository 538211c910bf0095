"""Lives in continuous time, drawn from the hazards."""

import itertools
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from markpy.data.timeline import Timeline
from markpy.engine.paths import pick
from markpy.errors import MarkpyError
from markpy.models.hazards.baselines import CAPTURE, linear, over_gears
from markpy.models.hazards.designs import HazardDesigns
from markpy.models.hazards.spells import Segments, to_scale

_MOST_CAPTURES = 20_000_000


def simulated(
    designs: HazardDesigns, params: np.ndarray, random: Generator, timeline: Timeline | None = None
) -> Timeline:
    """New recaptures, of which as many are not released as in the real study.

    `timeline` has the releases, if they are not the real ones.
    """
    real, times = designs.timeline, designs.grid
    timeline = timeline or real
    lives = Segments.of(timeline, designs.used, designs.by_age, whole_lives=True)
    (factors, shares), shift = _factors(designs, lives, params), to_scale(timeline, designs.by_age)
    baselines = np.zeros_like(designs.lengths)
    for which, table in designs.tables.items():
        baselines[which] = np.exp(linear(table.by_piece, params[table.coefficients]))
    totals = np.pad((baselines * designs.lengths).cumsum(axis=1), ((0, 0), (1, 0)))
    is_recapture = ~real.is_first
    loss_rate = (is_recapture & ~real.is_released).sum() / max(is_recapture.sum(), 1)
    lost = ~timeline.is_released[timeline.is_first]
    rounds = [(np.arange(len(lost)), timeline.time[timeline.is_first], np.full(len(lost), -1))]
    segment = np.unique(lives.spell, return_index=True)[1]
    now, recaptured = lives.start[segment], np.zeros(len(segment), int)
    # In each round, every animal at large goes on until its death, its next capture or its
    # segment's end. The waits are Exponential on the scale of the cumulative baselines.
    while len(segment):
        rates = factors[recaptured, :, segment].T
        rates[CAPTURE] *= lives.is_watched[segment]
        with np.errstate(divide="ignore"):
            waits = random.exponential(size=rates.shape) / rates
        death, capture = (
            np.interp(np.interp(now, times, total) + wait, total, times, right=np.inf)
            for total, wait in zip(totals, waits, strict=True)
        )
        caught = (capture < death) & (capture <= lives.end[segment])
        is_removed = caught & (random.random(len(segment)) < loss_rate)
        animal = lives.animal[segment]
        gear = (
            pick(shares[recaptured, :, segment], random)
            if designs.gears
            else np.zeros_like(segment)
        )
        rounds.append((animal[caught], (capture - shift[animal])[caught], gear[caught]))
        lost[animal[is_removed]] = True
        if caught.sum() * len(rounds) > _MOST_CAPTURES:
            raise MarkpyError(
                "These hazards give too many captures to simulate. Check their units."
            )
        goes_on = np.where(
            caught, ~is_removed, (death > lives.end[segment]) & ~lives.is_final[segment]
        )
        now = np.where(caught, capture, lives.end[segment])[goes_on]
        segment, recaptured = (segment + ~caught)[goes_on], (recaptured | caught)[goes_on]
    animal, time, gear = (np.concatenate(part) for part in zip(*rounds, strict=True))
    order = np.lexsort([time, animal])
    changes = {name: replace(change, on_capture=False) for name, change in timeline.changes.items()}
    captures = replace(timeline, animal=animal[order], time=time[order], lost=lost)
    captures = replace(captures, changes=changes, notes=("These data are simulated.",))
    return designs.gears.added_to(captures, gear[order]) if designs.gears else captures


def _factors(
    designs: HazardDesigns, lives: Segments, params: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By whether recaptured: (hazards, segments) what multiplies the baselines, and (gears,
    segments) the shares of the captures."""
    size = len(lives.spell)
    factors, shares = np.zeros((2, 2, size)), np.zeros((2, designs.n_gears, size))
    for recaptured, which in itertools.product((0, 1), designs.hazards):
        rows = designs.rows_for_lives(which, lives, recaptured)
        log_factors, by_gear = over_gears(
            linear(rows, params[designs.tables[which].coefficients]), size
        )
        factors[recaptured, which] = np.exp(log_factors)
        if which == CAPTURE:
            shares[recaptured] = by_gear
    return factors, shares
