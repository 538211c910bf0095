"""The hidden differences between animals that a formula and its options ask for."""

from markpy.data.study import Study
from markpy.formula.statements import Formula
from markpy.models.parts.classes.blanks import Blanks
from markpy.models.parts.classes.individual import IndividualEffects
from markpy.models.parts.classes.mixture import Mixture
from markpy.models.parts.interfaces import Classes, State


def classes_of(
    study: Study, formula: Formula, mixtures: int | None, state: State, is_closed: bool = False
) -> list[Classes]:
    """Blanks come first, since a mixture's shares may depend on them."""
    mixture = Mixture.if_any(study, formula, mixtures, state.draws_first_state, is_closed)
    return [*Blanks.of(study, formula), *mixture, *IndividualEffects.if_any(study, formula)]
