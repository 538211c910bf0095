"""Dead recoveries, alone (Seber, Brownie) or with live recaptures (Burnham)."""

from markpy.data.encounters import Encounters
from markpy.data.study import Study
from markpy.errors import MarkpyError, known_options, listing, one_of
from markpy.families.model import Model
from markpy.formula.statements import Formula
from markpy.models.compiled import Compiled
from markpy.models.life import Life
from markpy.models.parts.entry.first_capture import FirstCapture
from markpy.models.parts.interfaces import Parts
from markpy.models.parts.observation.capture import Capture, P
from markpy.models.parts.observation.recoveries import BrownieRecovery, SeberRecovery
from markpy.models.parts.state.alive import SURVIVAL, Alive
from markpy.models.parts.state.emigration import PermanentEmigration
from markpy.models.parts.timing import without_last_interval
from markpy.models.records import marked_animals

FORMS = ("Seber", "Brownie", "Burnham")


class Recovery(Model):
    """Survival `phi`, with reporting `r` (Seber), recovery `f` (Brownie), or `p`, `r` and fidelity
    `F` (Burnham).

    Parameters
    ----------
    formula : such as "phi ~ time, r ~ 1"
    data : from `markpy.read` with live_dead=True, or a recovery matrix
    form : by default, naming f selects Brownie; live recaptures, p or F Burnham; and else Seber
    """

    @known_options
    def __init__(self, formula: str, data: Encounters, *, form: str | None = None) -> None:
        super().__init__(Compiled("Recovery", recipe, formula, data, {"form": form}))


def recipe(data: Encounters, formula: Formula, form: str | None) -> Life:
    study = marked_animals(data)
    form, entry = _form(study, formula, form), FirstCapture(study)
    if form == "Seber":
        parts = Parts(entry, Alive(SURVIVAL), [SeberRecovery()])
    elif form == "Brownie":
        parts = Parts(entry, Alive(without_last_interval(SURVIVAL, study)), [BrownieRecovery()])
    else:
        capture = Capture(without_last_interval(P, study))
        parts = Parts(entry, PermanentEmigration(study), [capture, SeberRecovery()])
    return Life(study, formula, parts, [f"This is {form}'s form."])


def _form(study: Study, formula: Formula, given: str | None) -> str:
    if study.recovered is None:
        raise MarkpyError(
            "Recovery needs dead recoveries. Read LDLD histories with live_dead=True."
        )
    if study.has_states or not study.intervals.all():
        raise MarkpyError(
            f"Recovery takes neither states ({listing(study.states)}) nor intervals of 0. "
            "Pool them."
        )
    named = {statement.target.node.value for statement in formula}  # here f and F differ
    is_recaptured = study.last > study.first
    if given is not None:
        form = one_of("form", given, FORMS)
    elif "f" in named:
        form = "Brownie"
    else:
        form = "Burnham" if is_recaptured.any() or named & {"p", "P", "F"} else "Seber"
    if ("F" if form == "Brownie" else "f") in named:
        raise MarkpyError(
            "F is Burnham's fidelity and f is Brownie's recovery. A model has one or the other."
        )
    if is_recaptured.any() and form != "Burnham":
        raise MarkpyError(
            f"{study.origin.describe(int(is_recaptured.argmax()))} was recaptured alive, which the "
            f"{form} form cannot use. Fit Burnham's, with phi, p, r and F."
        )
    return form
