"""POPAN: an open population with births, and with any states and drifting covariates."""

from collections.abc import Sequence
from typing import Any

from markpy.data.encounters import Encounters
from markpy.errors import known_options
from markpy.families.model import Model
from markpy.formula.statements import Formula
from markpy.models.compiled import Compiled
from markpy.models.life import Life
from markpy.models.parts.entry.births import Births, with_births
from markpy.models.parts.observation.capture import Capture
from markpy.models.parts.state.strata import Strata
from markpy.models.recipes import as_modelled, life_of


class POPAN(Model):
    """Survival `phi`, capture `p`, entry `pent`, and the number `N` that were ever there.

    With states it has those of `ArnasonSchwarz` too, with `pi` for the state on entry. With a
    drifting covariate it has those of `Drift`, with `initial` for the value on entry.

    Parameters
    ----------
    formula : such as "phi ~ 1, p ~ 1, pent ~ time"
    data : from `markpy.read`. Occasions may be nested in sessions, by intervals of 0.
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
        super().__init__(Compiled("POPAN", recipe, formula, data, options))


def recipe(data: Encounters, formula: Formula, **options: Any) -> Life:
    study = with_births(as_modelled(data, formula, options), formula)
    strata = Strata(study, formula, options["reference"], first="unseen")
    return life_of(study, formula, options, Births(study, formula), strata, [Capture()])
