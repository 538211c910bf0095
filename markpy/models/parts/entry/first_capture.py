"""Each animal's history is taken as given up to its first capture (Cormack 1964).

With a drifting covariate, that is its first capture with a measurement.
"""

import numpy as np
from numpy.random import Generator

from markpy.data.levels import label, plain_number
from markpy.data.study import Study
from markpy.engine.possible import KernelHistories
from markpy.errors import MarkpyError, warn
from markpy.models import possible, simulation
from markpy.models.blocks import Blocks
from markpy.models.parts.interfaces import Entry, Lives, Window
from markpy.models.records import releases, saturated_neg2lnl


class FirstCapture(Entry):
    is_capture = True

    def __init__(self, study: Study) -> None:
        self.study = study
        self.occasions = self.window(study, np.arange(study.n_records))[0]
        self.n_effective = releases(study, self.occasions if study.drifting else None)

    def window(self, study: Study, records: np.ndarray) -> Window:
        first = study.first[records]
        if study.drifting:
            first = np.isfinite(study.drifting_values[records]).argmax(axis=1)
        return first, first

    def saturated(self, blocks: Blocks) -> float:
        if self.study.drifting:
            return 0.0
        return saturated_neg2lnl(self.study, blocks.designs, by_first_state="pi" not in blocks)

    def simulate(self, lives: Lives, params: np.ndarray, random: Generator) -> Study:
        animals = simulation.animals_of(self.study, lives.blocks.designs)
        drawn = lives.draw(params, animals, random)
        return simulation.with_losses(self.study, animals, drawn, self.occasions, random)

    def possible_histories(self, lives: Lives, size: int, random: Generator) -> KernelHistories:
        study, designs, examples = self.study, lives.blocks.designs, lives.pool.examples
        marked, size = self.occasions[examples], size // lives.cost
        records = possible.releases(study, designs, examples, marked, size, random)
        drawn = lives.draw_possible(records, random)
        histories = possible.as_study(study, designs, records, drawn, self.occasions)
        return lives.scores_of(records, histories)


def require_open_design(study: Study) -> None:
    """What any model of survival between occasions needs."""
    if study.recovered is not None:
        raise MarkpyError("These data have dead recoveries. Fit them with Recovery.")
    if study.n_occasions < 2 or not releases(study) > 0:
        raise MarkpyError(
            "No animal was released before the last occasion, so the data say nothing about "
            "survival. Check that the histories have two or more occasions."
        )
    if not study.intervals.all():
        time = label(study.times[int(study.intervals.argmin())])
        raise MarkpyError(
            f"The interval after time {time} is 0, which marks a robust design. Fit "
            "RobustDesign or POPAN, or pool each session's occasions into one."
        )


def from_first_measurement(study: Study) -> tuple[Study, list[str]]:
    """The animals whose drifting covariate was ever measured, and a note on the others."""
    measured = np.isfinite(study.drifting_values)
    ever, notes = measured.any(axis=1), []
    late = plain_number(study.freq @ (measured.argmax(axis=1) > study.first))
    if late or not ever.all():
        notes.append(
            f"An animal enters at its first capture with {study.drifting} measured. {late:,} "
            f"entered after their first capture, and {plain_number(study.freq @ ~ever):,} were "
            "never measured and add nothing."
        )
        warn(notes[0])
    return study.take(np.flatnonzero(ever)), notes
