"""Survival where every death is known: radio-tracked animals, and nests."""

from dataclasses import replace
from typing import Any

import numpy as np

from markpy.data.encounters import Encounters
from markpy.data.study import KNOWN_FATES, NESTS, Study
from markpy.errors import MarkpyError, known_options, listing, whole_number
from markpy.families.model import Model
from markpy.formula.statements import Formula
from markpy.models.compiled import Compiled
from markpy.models.life import Life
from markpy.models.parts.entry.followed import Nests, Tracked
from markpy.models.parts.observation.fates import NestChecks, Tracking
from markpy.models.parts.state.alive import Alive
from markpy.models.recipes import as_modelled, life_of


class KnownFate(Model):
    """Survival `S` of animals that are tracked, with staggered entry and censoring.

    Parameters
    ----------
    formula : such as "S ~ time + mass"
    data : from `markpy.read`: a table of entry, exit and fate, MARK's summary, or LD histories
    mixtures : the number of hidden classes, as in `CJS`
    """

    @known_options
    def __init__(self, formula: str, data: Encounters, *, mixtures: int | None = None) -> None:
        super().__init__(Compiled("KnownFate", known_fate, formula, data, {"mixtures": mixtures}))


class NestSurvival(Model):
    """Daily survival `S` of nests that are checked from time to time.

    Parameters
    ----------
    formula : such as "S ~ Time + NestAge"
    data : from `markpy.read`: MARK's nest file, or a table with RMark's columns
    period : the days that a nest must live from its start. It adds the derived "success".
    mixtures : the number of hidden classes, as in `CJS`
    """

    @known_options
    def __init__(
        self,
        formula: str,
        data: Encounters,
        *,
        period: int | None = None,
        mixtures: int | None = None,
    ) -> None:
        options = {"period": period, "mixtures": mixtures}
        super().__init__(Compiled("NestSurvival", nest_survival, formula, data, options))


def known_fate(data: Encounters, formula: Formula, **options: Any) -> Life:
    study = _as_tracked(as_modelled(data, formula, options, has_fates=True))
    entry = Tracked(study)
    return life_of(study, formula, options, entry, Alive(entry.survival), [Tracking()])


def nest_survival(data: Encounters, formula: Formula, period: int | None, **options: Any) -> Life:
    study = as_modelled(data, formula, options, has_fates=True)
    if study.fates != NESTS:
        raise MarkpyError(
            "NestSurvival needs MARK's nest file, or a table with the columns FirstFound, "
            "LastPresent, LastChecked and Fate."
        )
    _require_time_to_pass(study)
    if period is not None and (period := whole_number("period", period, 1)) >= study.n_occasions:
        raise MarkpyError(
            f"period={period} is longer than the season's {study.n_occasions - 1} days. Read the "
            f"data with occasions={period + 1}, if the formula holds for later days too."
        )
    entry = Nests(study, period)
    return life_of(study, formula, options, entry, Alive(entry.survival), [NestChecks()])


def _as_tracked(study: Study) -> Study:
    """The study as one of known fates. Histories that cannot be such are refused."""
    if study.recovered is None:
        raise MarkpyError(
            "KnownFate needs a table of entry, exit and fate, MARK's summary, or LD histories read "
            "with live_dead=True."
        )
    if study.has_states:
        raise MarkpyError(f"KnownFate has no states ({listing(study.states)}). Write each as 1.")
    _require_time_to_pass(study)
    faults = {
        "has a death in an interval in which it was not tracked (01). Write 11, or fit Recovery": (
            study.recovered > study.last
        ),
        "has a negative frequency. To censor an animal, end its history with 00": study.lost,
    }
    for fault, records in faults.items():
        if records.any():
            raise MarkpyError(f"{study.origin.describe(int(np.argmax(records)))} {fault}.")
    return replace(study, fates=KNOWN_FATES)


def _require_time_to_pass(study: Study) -> None:
    if not study.intervals.all():
        raise MarkpyError("Known fates and nests take no intervals of 0. Correct intervals=.")
