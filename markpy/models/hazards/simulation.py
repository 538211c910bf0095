"""Lives in continuous time, drawn from the hazards."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from markpy.data.names import formula_name
from markpy.data.timeline import Timeline
from markpy.errors import MarkpyError
from markpy.formula.designs import frames
from markpy.models.hazards.baselines import CAPTURE, T, linear, rows_at
from markpy.models.hazards.designs import HazardDesigns
from markpy.models.hazards.spells import Segments, to_scale

_MOST_CAPTURES = 20_000_000


def simulated(designs: HazardDesigns, params: np.ndarray, random: Generator) -> Timeline:
    """Recaptures are kept at the real rate."""
    timeline, times = designs.timeline, designs.grid
    lives = Segments.of(timeline, designs.used, designs.by_age, whole_lives=True)
    factors, shift = _factors(designs, lives, params), to_scale(timeline, designs.by_age)
    baselines = np.exp([linear(t.by_piece, params[t.coefficients]) for t in designs.tables])
    totals = np.pad((baselines * designs.lengths).cumsum(axis=1), ((0, 0), (1, 0)))
    again = ~timeline.is_first
    kept_share = (again & ~timeline.is_released).sum() / max(again.sum(), 1)
    lost = ~timeline.is_released[timeline.is_first]
    found = [(np.arange(len(lost)), timeline.time[timeline.is_first])]
    segment = np.unique(lives.spell, return_index=True)[1]
    now, recaptured = lives.start[segment], np.zeros(len(segment), int)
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
        kept = caught & (random.random(len(segment)) < kept_share)
        animal = lives.animal[segment]
        found.append((animal[caught], (capture - shift[animal])[caught]))
        lost[animal[kept]] = True
        if caught.sum() * len(found) > _MOST_CAPTURES:
            raise MarkpyError(
                "These hazards give too many captures to simulate. Check their units."
            )
        goes_on = np.where(caught, ~kept, (death > lives.end[segment]) & ~lives.is_final[segment])
        now = np.where(caught, capture, lives.end[segment])[goes_on]
        segment, recaptured = (segment + ~caught)[goes_on], (recaptured | caught)[goes_on]
    animal, time = (np.concatenate(part) for part in zip(*found, strict=True))
    order = np.lexsort([time, animal])
    changes = {name: replace(change, on_capture=False) for name, change in timeline.changes.items()}
    captures = replace(timeline, animal=animal[order], time=time[order], lost=lost)
    return replace(captures, changes=changes, notes=("These data are simulated.",))


def _factors(designs: HazardDesigns, lives: Segments, params: np.ndarray) -> np.ndarray:
    """(recaptured or not, hazard, segments): what multiplies the baselines."""
    factors = np.zeros((2, 2, len(lives.spell)))
    cells = lives.covariates.rename(columns=formula_name).assign(**{T: designs.grid[:2].mean()})
    for name, column in designs.study.column_named.items():
        if formula_name(column) in cells:
            cells[name] = cells[formula_name(column)]
    for recaptured, which in np.ndindex(2, 2):
        design, table = designs.blocks.designs[which], designs.tables[which]
        rows = rows_at(design, *frames.asked_cells(design, cells.assign(recaptured=recaptured)))
        log_factors = linear(rows - table.by_piece[0], params[table.coefficients])
        factors[recaptured, which] = np.exp(log_factors)
    return factors
