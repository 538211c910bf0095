"""Each animal's history is taken as given up to its first capture (Cormack 1964).

With drifting covariates, that is its first capture with all of them measured.
"""

import numpy as np
from numpy.random import Generator

from markpy.data.study import Study
from markpy.engine.possible import KernelHistories
from markpy.engine.sources import Points
from markpy.errors import MarkpyError, warn
from markpy.formula.statements import Formula
from markpy.language.levels import plain_number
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
            first = study.is_measured[records].argmax(axis=1)
        return first, first

    def saturated(self, blocks: Blocks) -> float:
        if self.study.drifting:
            return 0.0
        return saturated_neg2lnl(
            self.study, blocks.designs, by_first_state=self.study.unknown is None
        )

    def simulate(self, lives: Lives, params: np.ndarray, random: Generator) -> Study:
        animals = simulation.animals_of(self.study, lives.blocks.designs)
        drawn = lives.draw(params, Points(animals), random)
        return simulation.with_losses(self.study, animals, drawn, self.occasions, random)

    def possible_histories(self, lives: Lives, size: int, random: Generator) -> KernelHistories:
        study, designs, examples = self.study, lives.blocks.designs, lives.pool.examples
        marked, size = self.occasions[examples], size // lives.cost
        records = possible.releases(study, designs, examples, marked, size, random)
        records, drawn = possible.distinct(records, lives.draw_possible(records, random))
        histories = possible.as_study(study, designs, records, drawn, self.occasions)
        return lives.scores_of(records, histories)


def require_open_design(study: Study, formula: Formula) -> None:
    """What any model of survival between occasions needs."""
    if study.recovered is not None:
        raise MarkpyError("These data have dead recoveries. Fit them with Recovery.")
    if study.n_occasions < 2 or not releases(study) > 0:
        raise MarkpyError(
            "No animal was released before the last occasion, so the data say nothing about "
            "survival. Check that the histories have two or more occasions."
        )
    if not study.intervals.any():
        raise MarkpyError("These data have one session, so nothing arrives or dies. Fit Closed.")
    for node in formula.variables():
        if node.value == "seen_now" and not study.intervals.all():
            raise node.error(
                "seen_now cannot be used with sessions. Pool each session's occasions."
            )


def from_first_measurement(study: Study) -> tuple[Study, list[str]]:
    """The animals whose drifting covariates were ever measured, and a note on the others."""
    if not study.drifting:
        return study, []
    ever, notes = study.is_measured.any(axis=1), []
    late = plain_number(study.freq @ (study.is_measured.argmax(axis=1) > study.first))
    if late or not ever.all():
        notes.append(
            f"An animal enters at its first capture with {' and '.join(study.drifting)} measured. "
            f"{late:,} entered after their first capture, and "
            f"{plain_number(study.freq @ ~ever):,} were never measured and add nothing."
        )
        warn(notes[0])
    return study.take(np.flatnonzero(ever)), notes
