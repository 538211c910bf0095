"""The Arnason-Schwarz model: survival, movement between states, and recapture."""

from typing import Any

from markpy.data.encounters import Encounters
from markpy.data.study import Study
from markpy.errors import known_options
from markpy.formula.parameter import Parameter
from markpy.formula.statements import Statement
from markpy.inference.maximising.search import Effort
from markpy.models import records
from markpy.models.cjs import P, require_open_design
from markpy.models.strata import StrataModel, with_states


class ArnasonSchwarz(StrataModel):
    """Survival `phi` in the state left, then movement `psi`, then recapture `p`.

    With unknown states there are also `delta` and `pi`; with `prevstratum`, `piprev`.

    Parameters
    ----------
    formula : such as "phi ~ stratum + time, p ~ stratum, psi ~ distance"
    data : from `markpy.read`
    states : all the states in order, including any that are never seen
    reference : for each state that cannot be stayed in, the move that takes what the others
        leave, as in {"juvenile": "adult"}
    """

    _family = "ArnasonSchwarz"

    @known_options
    def __init__(
        self, formula: str, data: Encounters, *, states: Any = None, reference: Any = None
    ) -> None:
        super().__init__(formula, data, states=states, reference=reference)

    def _prepare(self, study: Study, statements: list[Statement]) -> Study:
        require_open_design(study)
        return with_states(study, self._options["states"])

    def _parameters(self, statements: list[Statement]) -> list[Parameter]:
        return self._strata_parameters(statements, P)

    def _effort(self) -> Effort:
        study = self._study
        unseen = len(study.states) > len(set(study.codes[study.codes > 0].tolist()))
        latent = unseen or study.unknown is not None or "piprev" in self._blocks
        return Effort(always=12 * latent, on_signs=12, patience=12, most=60)

    def _saturated(self) -> float:
        return records.saturated_neg2lnl(self._study, self._designs, "pi" not in self._blocks)
