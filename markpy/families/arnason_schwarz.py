"""The Arnason-Schwarz model: survival, movement between states, and recapture."""

from typing import Any

from markpy.data.encounters import Encounters
from markpy.errors import known_options
from markpy.families.model import Model
from markpy.formula.statements import Formula
from markpy.models.compiled import Compiled
from markpy.models.life import Life
from markpy.models.parts.entry.first_capture import FirstCapture, require_open_design
from markpy.models.parts.observation.capture import Capture
from markpy.models.recipes import as_modelled, life_of, strata_of


class ArnasonSchwarz(Model):
    """Survival `phi` in the state left, then movement `psi`, then recapture `p`.

    With unknown states there are also `delta` and `pi`; with `prevstratum`, `piprev`.

    Parameters
    ----------
    formula : such as "phi ~ stratum + time, p ~ stratum, psi ~ distance"
    data : from `markpy.read`. Occasions may be nested in sessions, by intervals of 0.
    states : all the states in order, including any that are never seen
    reference : for each state that cannot be stayed in, the move that takes what the others
        leave, as in {"juvenile": "adult"}
    mixtures : the number of hidden classes, as in `CJS`
    """

    @known_options
    def __init__(
        self,
        formula: str,
        data: Encounters,
        *,
        states: Any = None,
        reference: Any = None,
        mixtures: int | None = None,
    ) -> None:
        options = {"states": states, "reference": reference, "mixtures": mixtures}
        super().__init__(Compiled("ArnasonSchwarz", recipe, formula, data, options))


def recipe(data: Encounters, formula: Formula, **options: Any) -> Life:
    study = as_modelled(data, formula, options)
    require_open_design(study, formula)
    strata = strata_of(study, formula, options)
    return life_of(study, formula, options, FirstCapture(study), strata, [Capture()])
