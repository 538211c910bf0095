"""Lives in continuous time, drawn from the hazards."""

from dataclasses import replace

import numpy as np

from markpy.data.timeline import Timeline
from markpy.errors import MarkpyError
from markpy.models.hazards.spells import Segments

_MOST_CAPTURES = 20_000_000


def simulated(
    timeline: Timeline,
    lives: Segments,
    shift: np.ndarray,
    times: np.ndarray,
    baselines: np.ndarray,
    factors: np.ndarray,
    random: np.random.Generator,
) -> Timeline:
    """`factors` is (recaptured, hazard, segments). Recaptures are kept at the real rate."""
    totals = np.pad(baselines.cumsum(axis=1), ((0, 0), (1, 0)))
    again = ~timeline.is_first
    kept_share = (again & ~timeline.is_released).sum() / max(again.sum(), 1)
    lost = ~timeline.is_released[timeline.is_first]
    found = [(np.arange(len(lost)), timeline.time[timeline.is_first])]
    segment = np.unique(lives.spell, return_index=True)[1]
    now, recaptured = lives.start[segment], np.zeros(len(segment), int)
    while len(segment):
        rates = factors[recaptured, :, segment].T * [
            np.ones(len(segment)),
            lives.is_watched[segment],
        ]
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
        if sum(len(who) for who, _ in found[-1:]) * len(found) > _MOST_CAPTURES:
            raise MarkpyError(
                "These hazards give too many captures to simulate. Check their units."
            )
        goes_on = np.where(caught, ~kept, (death > lives.end[segment]) & ~lives.is_final[segment])
        now = np.where(caught, capture, lives.end[segment])[goes_on]
        segment, recaptured = (segment + ~caught)[goes_on], (recaptured | caught)[goes_on]
    animal, time = (np.concatenate(part) for part in zip(*found, strict=True))
    order = np.lexsort([time, animal])
    changes = {name: replace(change, on_capture=False) for name, change in timeline.changes.items()}
    return replace(
        timeline,
        animal=animal[order],
        time=time[order],
        lost=lost,
        changes=changes,
        notes=("These data are simulated.",),
    )
