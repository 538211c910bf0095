"""POPAN: an open population with births, and with states or a drifting covariate if it has them."""

from typing import Any

from markpy.data.encounters import Encounters
from markpy.errors import MarkpyError, known_options
from markpy.families.model import Model
from markpy.formula.statements import Formula
from markpy.models.compiled import Compiled
from markpy.models.life import Life
from markpy.models.parts.entry.births import Births, with_births
from markpy.models.parts.interfaces import Parts, State
from markpy.models.parts.observation.capture import Capture
from markpy.models.parts.observation.measurement import MeasurementError
from markpy.models.parts.observation.unknown_states import UnknownStates
from markpy.models.parts.state.drifting.covariate import Covariate, is_asked_for, with_drifting
from markpy.models.parts.state.drifting.part import Drifting
from markpy.models.parts.state.strata import Strata, with_states
from markpy.models.records import marked_animals


class POPAN(Model):
    """Survival `phi`, capture `p`, entry `pent`, and the number `N` that were ever there.

    With states it has those of `ArnasonSchwarz` too, with `pi` for the state on entry. With a
    drifting covariate it has those of `Drift`, with `initial` for the value on entry.

    Parameters
    ----------
    formula : such as "phi ~ 1, p ~ 1, pent ~ time"
    data : from `markpy.read`. Occasions may be nested in sessions, by intervals of 0.
    states, reference : as in `ArnasonSchwarz`
    covariate, rounding, limit : as in `Drift`
    """

    @known_options
    def __init__(
        self,
        formula: str,
        data: Encounters,
        *,
        states: Any = None,
        reference: Any = None,
        covariate: str | None = None,
        rounding: float | None = None,
        limit: Any = None,
    ) -> None:
        options = {"states": states, "reference": reference, "covariate": covariate}
        options |= {"rounding": rounding, "limit": limit}
        super().__init__(Compiled("POPAN", recipe, formula, data, options))


def recipe(data: Encounters, formula: Formula, states: Any, reference: Any, **walk: Any) -> Life:
    study = marked_animals(data)
    state: State
    if is_asked_for(study, formula, walk):
        if states is not None or reference is not None:
            raise MarkpyError("A model can have states or a drifting covariate, not both.")
        study = with_births(with_drifting(study, formula, walk["covariate"]), formula)
        measured = Covariate.of(study, formula, walk["rounding"], walk["limit"])
        state = Drifting(study, formula, measured, has_initial=True)
        revealing = MeasurementError.if_any(study, formula, measured)
    else:
        study = with_births(with_states(study, states), formula)
        state = Strata(study, formula, reference, first="unseen")
        revealing = UnknownStates.if_any(study, state.now)
    return Life(study, formula, Parts(Births(study, formula), state, [Capture(), *revealing]))
