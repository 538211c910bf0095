"""The Cormack-Jolly-Seber model: survival and recapture, conditional on first capture."""

from dataclasses import replace

import numpy as np

from markpy._cython.cjs import expected_counts
from markpy.data.encounters import Encounters
from markpy.data.levels import label
from markpy.data.study import Study
from markpy.engine.likelihood import Chunk
from markpy.engine.tables.responses import Values
from markpy.errors import MarkpyError, known_options, listing
from markpy.formula.parameter import Axis, Parameter, Timing, flag_axis
from markpy.formula.statements import Statement
from markpy.formula.syntax.terms import INDIVIDUAL, has_individual_effect
from markpy.models.chain import Hidden, Lookup, Wiring
from markpy.models.discrete import DiscreteModel, Slots
from markpy.models.records import releases

PHI = Parameter("phi", Timing.INTERVAL, axes=(flag_axis("seen_now"),), per_unit_time=True)
P = Parameter("p", Timing.RECAPTURE, axes=(flag_axis("seen_before"),))


class CJS(DiscreteModel):
    """Apparent survival `phi` and recapture probability `p`.

    Parameters
    ----------
    formula : such as "phi ~ time, p ~ sex"
    data : from `markpy.read`
    pool_states : for multistate data, count a capture in any state as a plain capture
    """

    _family = "CJS"
    _hidden = Hidden.of(("1",), moves=False)
    _has_individual_effects = True

    @known_options
    def __init__(self, formula: str, data: Encounters, *, pool_states: bool = False) -> None:
        super().__init__(formula, data, pool_states=pool_states)

    def _prepare(self, study: Study, statements: list[Statement]) -> Study:
        require_open_design(study)
        if len(study.states) == 1 and study.unknown is None:
            return study
        if not self._options["pool_states"]:
            raise MarkpyError(
                f"These data have the states {listing(study.states)}, and CJS has none. Fit "
                "ArnasonSchwarz, or pass pool_states=True to count them all as plain captures."
            )
        self._notes.append(f"The states {listing(study.states)} were pooled.")
        codes = np.where(study.seen, np.int8(1), study.codes)
        return replace(study, codes=codes, states=("1",), unknown=None, state_parts=None)

    def _parameters(self, statements: list[Statement]) -> list[Parameter]:
        named = {s.target.name for s in statements if s.terms and has_individual_effect(s.terms)}
        varied = [parameter.name for parameter in (PHI, P) if parameter.name in named]
        if not varied:
            return [PHI, P]
        # Quadrature nodes are hidden states that an animal never leaves. Longer histories need
        # more.
        spacing = min(0.35, 1.4 / np.sqrt(self._study.n_occasions)) * len(varied) ** 0.5
        nodes = np.arange(-int(5.6 / spacing), int(5.6 / spacing) + 1) * spacing
        places = np.indices([len(nodes)] * len(varied), np.int32).reshape(len(varied), -1)
        weights = np.exp(-(nodes[places] ** 2).sum(axis=0) / 2)
        self._weights, states = weights / weights.sum(), np.arange(len(weights), dtype=np.int32)
        self._hidden = Hidden(("1",), 0 * states, states, dict(zip(varied, places, strict=True)))
        axes = {name: (Axis(name, {name: nodes, INDIVIDUAL: nodes}),) for name in varied}
        return [replace(p, axes=p.axes + axes.get(p.name, ())) for p in (PHI, P)]

    def _wiring(self, slots: Slots, emission: np.ndarray, **given: Lookup | None) -> Wiring:
        if self._hidden.size > 1:
            rows, size = 0 * slots["p"].rows, self._hidden.size
            offsets = np.tile(np.arange(size, dtype=np.int32), (2, 1))
            given["pi"] = Lookup(self._weights.reshape(1, 1, -1), np.zeros(size), rows, offsets, 0)
        return super()._wiring(slots, emission, **given)

    def _chunk(self, records: np.ndarray, weights: np.ndarray) -> Chunk:
        """With one state, a kernel of its own is several times faster."""
        if self._hidden.size > 1:
            return super()._chunk(records, weights)
        study = self._study
        phi, phi_rows = self._blocks["phi"].table(records)
        p, p_rows = self._blocks["p"].table(records)
        histories = (study.codes[records], study.first[records], study.last[records])
        lost = study.lost[records].view(np.uint8)

        def kernel(
            weights: np.ndarray, values: list[Values], counts: list[np.ndarray]
        ) -> np.ndarray:
            survival = (np.ascontiguousarray(values[0].table), phi_rows, counts[0])
            capture = (np.ascontiguousarray(values[1].table), p_rows, counts[1])
            return expected_counts(*histories, lost, weights, *survival, *capture)

        return Chunk([phi, p], kernel, weights, self._sampler(records, [phi_rows, p_rows]))


def require_open_design(study: Study) -> None:
    """What any model of survival between occasions needs."""
    if study.recovered is not None:
        raise MarkpyError("These data have dead recoveries. Fit them with Recovery.")
    if study.n_occasions < 2 or not releases(study) > 0:
        raise MarkpyError(
            "No animal was released before the last occasion, so the data say nothing about "
            "survival. Check that the histories have two or more occasions."
        )
    if not study.intervals.all():
        time = label(study.times[int(study.intervals.argmin())])
        raise MarkpyError(
            f"The interval after time {time} is 0, which marks a robust design. Fit "
            "RobustDesign or POPAN, or pool each session's occasions into one."
        )
