"""The Cormack-Jolly-Seber model: survival and recapture, conditional on first capture."""

from dataclasses import replace

import numpy as np

from markpy._cython.cjs import expected_counts
from markpy.data.encounters import Encounters
from markpy.data.levels import label
from markpy.data.study import NOT_SAMPLED, Study
from markpy.errors import MarkpyError, known_options, listing
from markpy.formula.parameter import Parameter, Timing, flag_axis
from markpy.formula.responses import Values
from markpy.formula.statements import Statement
from markpy.inference.likelihood import Chunk, Likelihood
from markpy.models import simulation
from markpy.models.base import Model
from markpy.models.records import Pool, releases

PHI = Parameter("phi", Timing.INTERVAL, axes=(flag_axis("seen_now"),), per_unit_time=True)
P = Parameter("p", Timing.RECAPTURE, axes=(flag_axis("seen_before"),))


class CJS(Model):
    """Apparent survival `phi` and recapture probability `p`.

    Parameters
    ----------
    formula : such as "phi ~ time, p ~ sex"
    data : from `markpy.read`
    pool_states : for multistate data, count a capture in any state as a plain capture
    """

    _family = "CJS"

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
        return [PHI, P]

    def _likelihood(self) -> Likelihood:
        self._pool = Pool.of(self._study, self._designs)
        return Likelihood(
            [self._chunk(*chunk) for chunk in self._pool.chunks(self._study.n_occasions)]
        )

    def _chunk(self, records: np.ndarray, weights: np.ndarray) -> Chunk:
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

        return Chunk([phi, p], kernel, weights)

    def _simulate(self, params: np.ndarray, random: np.random.Generator) -> Study:
        study = self._study

        def draw(animals: np.ndarray) -> np.ndarray:
            phi, p = (self._blocks[name].by_record(params, animals) for name in ("phi", "p"))
            first, sampled = study.first[animals], study.codes[animals] != NOT_SAMPLED
            seen = np.arange(study.n_occasions) == first[:, None]
            alive = np.zeros(len(animals), bool)
            for t in range(study.n_occasions - 1):
                caught = seen[:, t].astype(int)
                alive |= first == t
                alive &= random.random(len(animals)) < simulation.cells_at(phi, t, caught)
                found = random.random(len(animals)) < simulation.cells_at(p, t, caught)
                seen[:, t + 1] |= alive & found & sampled[:, t + 1]
            return np.where(sampled, seen, NOT_SAMPLED).astype(np.int8)

        animals = simulation.animals_of(study, self._designs)
        return simulation.as_study(study, animals, simulation.in_batches(draw, animals), random)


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
            f"The interval after time {time} is 0, which marks a robust design. For this model, "
            "pool each session's occasions into one."
        )
