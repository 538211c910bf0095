"""The Arnason-Schwarz model: survival, movement between states, and recapture."""

from typing import Any

from markpy.data.encounters import Encounters
from markpy.errors import known_options
from markpy.families.model import Model
from markpy.formula.statements import Formula
from markpy.inference.maximising.search import Effort
from markpy.models.compiled import Compiled
from markpy.models.life import Life
from markpy.models.parts.entry.first_capture import FirstCapture, require_open_design
from markpy.models.parts.interfaces import Parts
from markpy.models.parts.observation.capture import Capture
from markpy.models.parts.observation.unknown_states import UnknownStates
from markpy.models.parts.state.strata import Strata, with_states
from markpy.models.records import marked_animals


class ArnasonSchwarz(Model):
    """Survival `phi` in the state left, then movement `psi`, then recapture `p`.

    With unknown states there are also `delta` and `pi`; with `prevstratum`, `piprev`.

    Parameters
    ----------
    formula : such as "phi ~ stratum + time, p ~ stratum, psi ~ distance"
    data : from `markpy.read`
    states : all the states in order, including any that are never seen
    reference : for each state that cannot be stayed in, the move that takes what the others
        leave, as in {"juvenile": "adult"}
    """

    @known_options
    def __init__(
        self, formula: str, data: Encounters, *, states: Any = None, reference: Any = None
    ) -> None:
        options = {"states": states, "reference": reference}
        super().__init__(Compiled("ArnasonSchwarz", recipe, formula, data, options))


def recipe(data: Encounters, formula: Formula, states: Any, reference: Any) -> Life:
    study = marked_animals(data)
    require_open_design(study)
    study = with_states(study, states)
    strata = Strata(study, formula, reference, first="uncertain" if study.unknown else "known")
    observations = [Capture(), *UnknownStates.if_any(study, strata.now)]
    parts = Parts(FirstCapture(study), strata, observations)
    effort = Effort(always=12 if strata.is_latent else 0, on_signs=12, patience=12, most=60)
    return Life(study, formula, parts, effort=effort)
