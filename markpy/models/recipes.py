"""What the families' recipes have in common: the parts that the data and the options ask for."""

from collections.abc import Mapping, Sequence
from typing import Any

from markpy.data.encounters import Encounters
from markpy.data.study import Study
from markpy.formula.statements import Formula
from markpy.models.life import Life
from markpy.models.parts.classes.blanks import with_blanks
from markpy.models.parts.classes.choice import classes_of
from markpy.models.parts.interfaces import Entry, Observation, Parts, State
from markpy.models.parts.observation.measurement import MeasurementError
from markpy.models.parts.observation.unknown_states import UnknownStates
from markpy.models.parts.state.drifting.covariate import is_asked_for, with_drifting
from markpy.models.parts.state.drifting.part import Drifting
from markpy.models.parts.state.strata import Strata, state_axis, with_states
from markpy.models.records import marked_animals

Options = Mapping[str, Any]


def as_modelled(
    data: Encounters,
    formula: Formula,
    options: Options,
    must_drift: bool = False,
    has_fates: bool = False,
) -> Study:
    """The marked animals, with their states, and knowing which covariates drift or may be blank."""
    study = with_blanks(marked_animals(data, has_fates), formula)
    study = with_states(study, options.get("states"))
    if must_drift or ("covariate" in options and is_asked_for(study, formula, options)):
        study = with_drifting(study, formula, options["covariate"])
    return study


def strata_of(study: Study, formula: Formula, options: Options) -> Strata:
    """Given the first capture."""
    return Strata(
        study, formula, options["reference"], first="uncertain" if study.unknown else "known"
    )


def life_of(
    study: Study,
    formula: Formula,
    options: Options,
    entry: Entry,
    state: State,
    observations: Sequence[Observation],
    notes: Sequence[str] = (),
) -> Life:
    """With any drifting covariates and hidden classes, and what reveals a state or a covariate."""
    walk = Drifting.if_any(study, formula, options, enters_unseen=not entry.is_capture)
    revealing = [
        *UnknownStates.if_any(study, state_axis(study)),
        *MeasurementError.if_any(study, walk),
    ]
    classes = classes_of(study, formula, options["mixtures"], state, is_closed=entry.is_closed)
    return Life(
        study, formula, Parts(entry, state, [*observations, *revealing], classes, walk), notes
    )
