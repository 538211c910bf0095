"""The Cormack-Jolly-Seber model: survival and recapture, conditional on first capture."""

from typing import Any

from markpy.data.encounters import Encounters
from markpy.errors import MarkpyError, known_options, listing
from markpy.families.model import Model
from markpy.formula.statements import Formula
from markpy.language.levels import label
from markpy.models.compiled import Compiled
from markpy.models.life import Life
from markpy.models.parts.entry.first_capture import FirstCapture, require_open_design
from markpy.models.parts.observation.capture import Capture
from markpy.models.parts.state.alive import Alive, without_states
from markpy.models.recipes import as_modelled, life_of


class CJS(Model):
    """Apparent survival `phi` and recapture probability `p`.

    Parameters
    ----------
    formula : such as "phi ~ time, p ~ sex"
    data : from `markpy.read`
    pool_states : for multistate data, count a capture in any state as a plain capture
    mixtures : the number of hidden classes; by default 2 if the formula uses `mixture`. It adds
        their shares `pi`.
    """

    @known_options
    def __init__(
        self,
        formula: str,
        data: Encounters,
        *,
        pool_states: bool = False,
        mixtures: int | None = None,
    ) -> None:
        options = {"pool_states": pool_states, "mixtures": mixtures}
        super().__init__(Compiled("CJS", recipe, formula, data, options))


def recipe(data: Encounters, formula: Formula, **options: Any) -> Life:
    study, notes = as_modelled(data, formula, options), []
    require_open_design(study, formula)
    if not study.intervals.all():
        time = label(study.times[int(study.intervals.argmin())])
        raise MarkpyError(
            f"The interval after time {time} is 0, which marks a robust design. Fit "
            "RobustDesign or POPAN, or pool each session's occasions into one."
        )
    if study.has_states:
        notes.append(f"The states {listing(study.states)} were pooled.")
        study = without_states(study, options["pool_states"])
    return life_of(study, formula, options, FirstCapture(study), Alive(), [Capture()], notes)
