"""Kendall's robust design: closed sessions, with survival and temporary emigration between them."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from markpy.data.encounters import Encounters
from markpy.data.study import Study
from markpy.errors import MarkpyError, known_options
from markpy.formula.parameter import Parameter, Timing
from markpy.formula.statements import Statement
from markpy.models import records
from markpy.models.chain import Hidden, Histories, Wiring, counts_of, derived_lookup
from markpy.models.discrete import Slots
from markpy.models.unseen.population import from_the_start
from markpy.models.unseen.sessions import SessionModel
from markpy.models.unseen.sharing import Joined, Pair


class RobustDesign(SessionModel):
    """Survival `phi`, being away (`GammaDoublePrime`, `GammaPrime`), capture `p` and `c`, and `f0`.

    Parameters
    ----------
    formula : such as "phi ~ 1, p ~ session". Left out, GammaPrime shares GammaDoublePrime's
        coefficients, and c shares p's.
    data : from `markpy.read`, with intervals of 0 within each session
    conditional : Huggins's likelihood, which has no f0 and allows individual covariates
    """

    _family = "RobustDesign"
    _hidden = Hidden.of(("present", "away"))

    @known_options
    def __init__(self, formula: str, data: Encounters, *, conditional: bool = False) -> None:
        super().__init__(formula, data, conditional=conditional)

    def _prepare(self, study: Study, statements: list[Statement]) -> Study:
        if study.intervals.all() or not study.intervals.any():
            raise MarkpyError(
                "A robust design has two or more sessions of several occasions. Read the data with "
                "intervals= that are 0 within a session, such as [0, 0, 1, 0, 0]."
            )
        return self._with_sessions(study, statements, study.session_starts)

    def _parameters(self, statements: list[Statement]) -> list[Parameter]:
        study = self._study
        phi = from_the_start(Parameter("phi", Timing.SPAN, per_unit_time=True), study)
        leaving = from_the_start(Parameter("GammaDoublePrime", Timing.SPAN), study)
        away = Pair.of(leaving, "GammaPrime", study.session_of[:-1] == 0, statements)
        self._pairs = [self._capture_pair(statements), away]
        f0 = from_the_start(
            Parameter("f0", Timing.SESSION, "session", "log", is_probability=False), study
        )
        return [phi, *away.parameters(), *self._pairs[0].parameters(), *[f0] * self._is_full]

    def _typical(self, parameter: Parameter) -> float:
        return 0.25 if parameter.name.startswith("Gamma") else super()._typical(parameter)

    @contextmanager
    def _wired(self, slots: Slots, histories: Histories) -> Iterator[tuple[Wiring, Histories]]:
        size, count = self._study.n_occasions, len(histories.events)
        caught, away = Joined(self._pairs[0], slots, size), Joined(self._pairs[1], slots, size - 1)
        p = derived_lookup(np.pad(caught.values, ((0, 0), (0, 0), (0, 1))), [[0, 2], [1, 2]])
        psi = derived_lookup(np.stack([1 - away.values, away.values], 3), [[0, 2]])
        present = derived_lookup(np.broadcast_to([1.0, 0.0], (count, 1, 2)), [[0, 1]])
        yield (
            self._wiring({"phi": slots["phi"]}, np.ones((1, 2)), p=p, psi=psi, pi=present),
            histories,
        )
        caught.pass_back(*counts_of(p, 3)[..., :2])
        moves = counts_of(psi, 2, 2)[0]
        away.pass_back(moves[..., 1], moves[..., 0])

    def _n_effective(self) -> float:
        return records.captures(self._study)
