"""The Cormack-Jolly-Seber model: survival and recapture, conditional on first capture."""

from markpy.data.encounters import Encounters
from markpy.errors import known_options, listing
from markpy.families.model import Model
from markpy.formula.statements import Formula
from markpy.models.compiled import Compiled
from markpy.models.life import Life
from markpy.models.parts.classes.individual import IndividualEffects
from markpy.models.parts.entry.first_capture import FirstCapture, require_open_design
from markpy.models.parts.interfaces import Parts
from markpy.models.parts.observation.capture import Capture
from markpy.models.parts.state.alive import Alive, without_states
from markpy.models.records import marked_animals


class CJS(Model):
    """Apparent survival `phi` and recapture probability `p`.

    Parameters
    ----------
    formula : such as "phi ~ time, p ~ sex"
    data : from `markpy.read`
    pool_states : for multistate data, count a capture in any state as a plain capture
    """

    @known_options
    def __init__(self, formula: str, data: Encounters, *, pool_states: bool = False) -> None:
        super().__init__(Compiled("CJS", recipe, formula, data, {"pool_states": pool_states}))


def recipe(data: Encounters, formula: Formula, pool_states: bool) -> Life:
    study, notes = marked_animals(data), []
    require_open_design(study)
    if study.has_states:
        notes.append(f"The states {listing(study.states)} were pooled.")
        study = without_states(study, pool_states)
    classes = IndividualEffects(study, formula, allowed=("phi", "p"))
    return Life(study, formula, Parts(FirstCapture(study), Alive(), [Capture()], classes), notes)
