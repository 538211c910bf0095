"""Kendall's robust design: closed sessions, with survival and temporary emigration between them."""

from typing import Any

from markpy.data.encounters import Encounters
from markpy.errors import MarkpyError, known_options
from markpy.families.model import Model
from markpy.formula.statements import Formula
from markpy.models.compiled import Compiled
from markpy.models.life import Life
from markpy.models.parts.entry.closed_sessions import ClosedSessions, with_closed_sessions
from markpy.models.parts.observation.capture import SessionCaptures
from markpy.models.parts.state.emigration import TemporaryEmigration
from markpy.models.parts.timing import Sessions
from markpy.models.recipes import as_modelled, life_of


class RobustDesign(Model):
    """Survival `phi`, being away (`GammaDoublePrime`, `GammaPrime`), capture `p` and `c`, and `f0`.

    Parameters
    ----------
    formula : such as "phi ~ 1, p ~ session". Left out, GammaPrime shares GammaDoublePrime's
        coefficients, and c shares p's.
    data : from `markpy.read`, with intervals of 0 within each session
    conditional : Huggins's likelihood, which has no f0 and allows individual covariates on p and c
    mixtures : the number of hidden classes, as in `CJS`
    """

    @known_options
    def __init__(
        self,
        formula: str,
        data: Encounters,
        *,
        conditional: bool = False,
        mixtures: int | None = None,
    ) -> None:
        options = {"conditional": conditional, "mixtures": mixtures}
        super().__init__(Compiled("RobustDesign", recipe, formula, data, options))


def recipe(data: Encounters, formula: Formula, **options: Any) -> Life:
    study, conditional = as_modelled(data, formula, options), options["conditional"]
    if study.intervals.all() or not study.intervals.any():
        raise MarkpyError(
            "A robust design has two or more sessions of several occasions. Read the data with "
            "intervals= that are 0 within a session, such as [0, 0, 1, 0, 0]."
        )
    study = with_closed_sessions(study, formula, conditional)
    sessions = Sessions(study.session_starts, study.n_occasions)
    entry = ClosedSessions(study, sessions, is_full=not conditional)
    captures = SessionCaptures(study, formula, sessions)
    return life_of(study, formula, options, entry, TemporaryEmigration(study, formula), [captures])
