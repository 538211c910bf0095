"""How many restarts a model gets by default, from what its data suggest of several maxima."""

import numpy as np

from markpy.data.study import Study, once_per_study
from markpy.inference.maximising.search import Effort
from markpy.models.parts.interfaces import Parts
from markpy.models.parts.state.strata import Strata

_ENOUGH_RECAPTURES, _ENOUGH_PER_INTERVAL = 75, 10  # in each state; see docs/simulations.md


def effort_for(study: Study, parts: Parts) -> Effort:
    """More for hidden classes and for states, and less for plenty of plain recaptures."""
    effort, state = Effort(), parts.state
    if isinstance(state, Strata) and study.has_states:
        effort = Effort.with_states(state.is_latent)
    always = max([effort.always, *(classes.restarts for classes in parts.classes)])
    hides_more = always or parts.classes or parts.walk or study.recovered is not None
    if parts.entry.is_capture and not hides_more and is_well_observed(study):
        return effort._replace(on_signs=2, for_edges=2)
    return effort._replace(always=always)


@once_per_study
def is_well_observed(study: Study) -> bool:
    """Whether each state has so many recaptures that starts which agree can be trusted."""
    first_state = study.codes[np.arange(study.n_records), study.first]
    enough = max(_ENOUGH_RECAPTURES, _ENOUGH_PER_INTERVAL * (study.n_occasions - 1))
    return all(
        study.freq @ (np.count_nonzero(study.codes == code, axis=1) - (first_state == code))
        >= enough
        for code in range(1, len(study.states) + 1)
    )
