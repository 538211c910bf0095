"""The drift model: survival and capture depend on a covariate that is known only on capture."""

from typing import Any

from markpy.data.encounters import Encounters
from markpy.errors import known_options
from markpy.families.model import Model
from markpy.formula.statements import Formula
from markpy.models.compiled import Compiled
from markpy.models.life import Life
from markpy.models.parts.entry import first_capture
from markpy.models.parts.interfaces import Parts
from markpy.models.parts.observation.capture import Capture
from markpy.models.parts.observation.measurement import MeasurementError
from markpy.models.parts.state.drifting.covariate import Covariate, with_drifting
from markpy.models.parts.state.drifting.part import Drifting
from markpy.models.records import marked_animals


class Drift(Model):
    """Survival `phi` and recapture `p`, with a covariate that changes by Normal steps.

    `drift` and `variance` are the steps' mean and variance per unit time. `error` is the variance
    of a measurement; with it come `initial` and `initial_variance`, for the first true value.

    Parameters
    ----------
    formula : such as "phi ~ mass + time, p ~ sex, drift(mass) ~ sex"
    data : from `markpy.read`
    covariate : the one that drifts, if the formula does not show it
    rounding : the step to which measurements were rounded
    limit : the scale's highest reading, which stands for all above it; or (lowest, highest)
    """

    @known_options
    def __init__(
        self,
        formula: str,
        data: Encounters,
        *,
        covariate: str | None = None,
        rounding: float | None = None,
        limit: Any = None,
    ) -> None:
        options = {"covariate": covariate, "rounding": rounding, "limit": limit}
        super().__init__(Compiled("Drift", recipe, formula, data, options))


def recipe(data: Encounters, formula: Formula, covariate: str | None, **scale: Any) -> Life:
    study = marked_animals(data)
    first_capture.require_open_design(study)
    study, notes = first_capture.from_first_measurement(with_drifting(study, formula, covariate))
    measured = Covariate.of(study, formula, **scale)
    error = MeasurementError.if_any(study, formula, measured)
    state = Drifting(study, formula, measured, has_initial=bool(error))
    parts = Parts(first_capture.FirstCapture(study), state, [Capture(), *error])
    return Life(study, formula, parts, notes)
