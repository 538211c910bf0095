"""Pradel's model: survival and recruitment, given that an animal was seen at all."""

from dataclasses import replace
from typing import Any

from markpy.data.encounters import Encounters
from markpy.errors import MarkpyError, known_options, listing, one_of
from markpy.families.model import Model
from markpy.formula.parameter import Timing
from markpy.formula.statements import Formula
from markpy.models.compiled import Compiled
from markpy.models.life import Life
from markpy.models.parts.entry.growth import NAMES
from markpy.models.parts.entry.population import require_live_histories
from markpy.models.parts.entry.recruitment import Recruitment
from markpy.models.parts.observation.capture import Capture, P
from markpy.models.parts.state.alive import SURVIVAL, Alive
from markpy.models.recipes import as_modelled, life_of

FORMS = ("Pradel", "LinkBarker")


class Pradel(Model):
    """Survival `phi`, capture `p`, and one of recruitment `f`, growth `Lambda` and seniority
    `Gamma`. The other two are derived.

    Parameters
    ----------
    formula : such as "phi ~ 1, p ~ time, Lambda ~ 1". By default it has f.
    data : from `markpy.read`
    form : "LinkBarker" takes the animals lost on capture out of the population
    mixtures : the number of hidden classes, as in `CJS`
    """

    @known_options
    def __init__(
        self, formula: str, data: Encounters, *, form: str = "Pradel", mixtures: int | None = None
    ) -> None:
        options = {"form": form, "mixtures": mixtures}
        super().__init__(Compiled("Pradel", recipe, formula, data, options))


def recipe(data: Encounters, formula: Formula, form: str, **options: Any) -> Life:
    study = as_modelled(data, formula, options)
    require_live_histories(study)
    if study.has_states or not study.intervals.all():
        raise MarkpyError("Pradel takes no states or sessions. Pool them, or fit POPAN.")
    named = [name for name in NAMES if name.casefold() in formula.targets] or ["f"]
    if len(named) > 1:
        raise MarkpyError(
            f"Each of {listing(named)} follows from another and phi. Name one of them."
        )
    entry = Recruitment(study, named[0], counts_losses=one_of("form", form, FORMS) == "LinkBarker")
    capture = Capture(entry.everywhere(replace(P, timing=Timing.OCCASION, axes=())))
    return life_of(study, formula, options, entry, Alive(entry.everywhere(SURVIVAL)), [capture])
