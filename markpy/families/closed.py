"""Closed populations: how many animals are there, when none arrive, leave or die?"""

from typing import Any

import numpy as np

from markpy.data.encounters import Encounters
from markpy.errors import MarkpyError, known_options
from markpy.families.model import Model
from markpy.formula.statements import Formula
from markpy.models.compiled import Compiled
from markpy.models.life import Life
from markpy.models.parts.entry.closed_sessions import ClosedSessions, with_closed_sessions
from markpy.models.parts.observation.capture import SessionCaptures
from markpy.models.parts.state.alive import Alive
from markpy.models.parts.timing import Sessions
from markpy.models.recipes import as_modelled, life_of


class Closed(Model):
    """First capture `p`, recapture `c`, and the number never seen, `f0`.

    Parameters
    ----------
    formula : such as "p ~ time" (Mt) or "p ~ 1, c ~ 1" (Mb). Left out, c shares p's coefficients.
    data : from `markpy.read`
    mixtures : the number of hidden classes, as in `CJS`
    conditional : Huggins's likelihood, which has no f0 and allows individual covariates
    """

    @known_options
    def __init__(
        self,
        formula: str,
        data: Encounters,
        *,
        mixtures: int | None = None,
        conditional: bool = False,
    ) -> None:
        options = {"mixtures": mixtures, "conditional": conditional}
        super().__init__(Compiled("Closed", recipe, formula, data, options))


def recipe(data: Encounters, formula: Formula, **options: Any) -> Life:
    study = as_modelled(data, formula, options)
    if study.intervals.any() and not study.intervals.all():
        raise MarkpyError("These data have several sessions. Fit them with RobustDesign.")
    study = with_closed_sessions(study, formula, options["conditional"])
    sessions = Sessions(np.zeros(1, int), study.n_occasions)
    entry = ClosedSessions(study, sessions, is_full=not options["conditional"])
    captures = SessionCaptures(study, formula, sessions)
    return life_of(study, formula, options, entry, Alive(survival=None), [captures])
