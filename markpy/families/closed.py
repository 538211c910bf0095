"""Closed populations: how many animals are there, when none arrive, leave or die?"""

import numpy as np

from markpy import limits
from markpy.data.encounters import Encounters
from markpy.errors import MarkpyError, known_options, whole_number
from markpy.families.model import Model
from markpy.formula.statements import Formula
from markpy.inference.maximising.search import Effort
from markpy.models.compiled import Compiled
from markpy.models.life import Life
from markpy.models.parts.classes.mixture import Mixture
from markpy.models.parts.entry.closed_sessions import ClosedSessions, with_closed_sessions
from markpy.models.parts.interfaces import Classes, Parts
from markpy.models.parts.observation.capture import SessionCaptures
from markpy.models.parts.state.alive import Alive
from markpy.models.parts.timing import Sessions
from markpy.models.records import marked_animals


class Closed(Model):
    """First capture `p`, recapture `c`, and the number never seen, `f0`.

    Parameters
    ----------
    formula : such as "p ~ time" (Mt) or "p ~ 1, c ~ 1" (Mb). Left out, c shares p's coefficients.
    data : from `markpy.read`
    mixtures : the number of hidden classes. It adds their shares `pi`, and the variable `mixture`.
    conditional : Huggins's likelihood, which has no f0 and allows individual covariates
    """

    @known_options
    def __init__(
        self, formula: str, data: Encounters, *, mixtures: int = 1, conditional: bool = False
    ) -> None:
        whole_number("mixtures", mixtures, 1)
        limits.within(mixtures, limits.STATES, "mixtures", "Use two or three.")
        options = {"mixtures": mixtures, "conditional": conditional}
        super().__init__(Compiled("Closed", recipe, formula, data, options))


def recipe(data: Encounters, formula: Formula, mixtures: int, conditional: bool) -> Life:
    study = marked_animals(data)
    if study.intervals.any() and not study.intervals.all():
        raise MarkpyError("These data have several sessions. Fit them with RobustDesign.")
    study = with_closed_sessions(study, formula, conditional)
    sessions = Sessions(np.zeros(1, int), study.n_occasions)
    entry = ClosedSessions(study, sessions, is_full=not conditional)
    classes = Mixture(formula, mixtures, varied=("p", "c")) if mixtures > 1 else Classes()
    parts = Parts(entry, Alive(survival=None), [SessionCaptures(study, formula, sessions)], classes)
    return Life(study, formula, parts, effort=Effort(always=8 if mixtures > 1 else 0))
