"""Dead recoveries, alone (Seber, Brownie) or with live recaptures (Burnham)."""

from collections.abc import Sequence
from typing import Any

from markpy.data.encounters import Encounters
from markpy.data.study import Study
from markpy.errors import MarkpyError, known_options, listing, one_of
from markpy.families.model import Model
from markpy.formula.statements import Formula
from markpy.models.compiled import Compiled
from markpy.models.life import Life
from markpy.models.parts.entry.first_capture import FirstCapture, from_first_measurement
from markpy.models.parts.interfaces import Observation, State
from markpy.models.parts.observation.capture import Capture, P
from markpy.models.parts.observation.recoveries import BrownieRecovery, SeberRecovery
from markpy.models.parts.state.alive import SURVIVAL, Alive
from markpy.models.parts.state.emigration import PermanentEmigration
from markpy.models.parts.timing import without_last_interval
from markpy.models.recipes import as_modelled, life_of, strata_of

FORMS = ("Seber", "Brownie", "Burnham")


class Recovery(Model):
    """Survival `phi`, with reporting `r` (Seber), recovery `f` (Brownie), or `p`, `r` and fidelity
    `F` (Burnham).

    With states, Burnham's form has `psi` and no `F`. It may have drifting covariates too.

    Parameters
    ----------
    formula : such as "phi ~ time, r ~ 1"
    data : from `markpy.read` with live_dead=True, or a recovery matrix
    form : by default, naming f selects Brownie; live recaptures, p or F Burnham; and else Seber
    states, reference : as in `ArnasonSchwarz`
    covariate, rounding, limit, steps : as in `Drift`
    mixtures : the number of hidden classes, as in `CJS`
    """

    @known_options
    def __init__(
        self,
        formula: str,
        data: Encounters,
        *,
        form: str | None = None,
        states: Any = None,
        reference: Any = None,
        covariate: str | Sequence[str] | None = None,
        rounding: float | None = None,
        limit: Any = None,
        steps: str | None = None,
        mixtures: int | None = None,
    ) -> None:
        options = {"states": states, "reference": reference, "covariate": covariate, "steps": steps}
        options |= {"rounding": rounding, "limit": limit, "mixtures": mixtures}
        super().__init__(Compiled("Recovery", recipe, formula, data, options | {"form": form}))


def recipe(data: Encounters, formula: Formula, **options: Any) -> Life:
    study, notes = from_first_measurement(as_modelled(data, formula, options))
    form = _form(study, formula, options["form"])
    state: State
    observations: list[Observation]
    if form == "Seber":
        state, observations = Alive(SURVIVAL), [SeberRecovery()]
    elif form == "Brownie":
        state, observations = Alive(without_last_interval(SURVIVAL, study)), [BrownieRecovery()]
    else:
        state = (
            strata_of(study, formula, options) if study.has_states else PermanentEmigration(study)
        )
        observations = [Capture(without_last_interval(P, study)), SeberRecovery()]
    in_place_of_fidelity = ", with states in place of F" if study.has_states else ""
    notes.append(f"This is {form}'s form{in_place_of_fidelity}.")
    return life_of(study, formula, options, FirstCapture(study), state, observations, notes)


def _form(study: Study, formula: Formula, asked: str | None) -> str:
    if study.recovered is None:
        raise MarkpyError(
            "Recovery needs dead recoveries. Read LDLD histories with live_dead=True."
        )
    if not study.intervals.all():
        raise MarkpyError("Recovery takes no intervals of 0. Pool each session's occasions.")
    named = {statement.target.node.value for statement in formula}  # here f and F differ
    is_recaptured = study.last > study.first
    if asked is not None:
        form = one_of("form", asked, FORMS)
    elif "f" in named:
        form = "Brownie"
    elif is_recaptured.any() or study.has_states or named & {"p", "P", "F"}:
        form = "Burnham"
    else:
        form = "Seber"
    if ("F" if form == "Brownie" else "f") in named:
        raise MarkpyError(
            "F is Burnham's fidelity and f is Brownie's recovery. A model has one or the other."
        )
    if study.has_states and form != "Burnham":
        raise MarkpyError(
            f"The {form} form has no states ({listing(study.states)}). Fit Burnham's, or pool them."
        )
    if is_recaptured.any() and form != "Burnham":
        raise MarkpyError(
            f"{study.origin.describe(int(is_recaptured.argmax()))} was recaptured alive, which the "
            f"{form} form cannot use. Fit Burnham's, with phi, p, r and F."
        )
    return form
