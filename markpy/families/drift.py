"""The drift model: survival and capture depend on a covariate that is known only on capture."""

from collections.abc import Sequence
from typing import Any

from markpy.data.encounters import Encounters
from markpy.errors import known_options
from markpy.families.model import Model
from markpy.formula.statements import Formula
from markpy.models.compiled import Compiled
from markpy.models.life import Life
from markpy.models.parts.entry.first_capture import (
    FirstCapture,
    from_first_measurement,
    require_open_design,
)
from markpy.models.parts.observation.capture import Capture
from markpy.models.parts.state.alive import Alive
from markpy.models.recipes import as_modelled, life_of, strata_of
from markpy.models.records import marked_animals


class Drift(Model):
    """Survival `phi` and recapture `p`, with one or two covariates that take random steps.

    `drift` and `variance` are the steps' mean and variance per unit time. `error` is the variance
    of a measurement; with it come `initial` and `initial_variance`, for the first true value.
    Two covariates' steps have a `correlation`. States add `ArnasonSchwarz`'s parameters.

    Parameters
    ----------
    formula : such as "phi ~ mass + time, p ~ sex, drift(mass) ~ sex"
    data : from `markpy.read`. Occasions may be nested in sessions, by intervals of 0.
    covariate : the one or two that drift, if the formula does not show it
    rounding : the step to which measurements were rounded
    limit : the scale's highest reading, which stands for all above it; or (lowest, highest)
    steps : "normal", or "t" for heavy tails with `df` degrees of freedom. Naming df implies "t".
    states, reference : as in `ArnasonSchwarz`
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
        covariate: str | Sequence[str] | None = None,
        rounding: float | None = None,
        limit: Any = None,
        steps: str | None = None,
        mixtures: int | None = None,
    ) -> None:
        options = {"states": states, "reference": reference, "covariate": covariate, "steps": steps}
        options |= {"rounding": rounding, "limit": limit, "mixtures": mixtures}
        super().__init__(Compiled("Drift", recipe, formula, data, options))


def recipe(data: Encounters, formula: Formula, **options: Any) -> Life:
    require_open_design(marked_animals(data), formula)
    study, notes = from_first_measurement(as_modelled(data, formula, options, must_drift=True))
    state = strata_of(study, formula, options) if study.has_states else Alive()
    return life_of(study, formula, options, FirstCapture(study), state, [Capture()], notes)
