"""The drift model: survival and capture depend on a covariate that is known only on capture."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from markpy.data.encounters import Encounters
from markpy.data.levels import plain_number
from markpy.data.study import Study, Varying
from markpy.engine.walk.visits import Lifelines
from markpy.errors import known_options, warn
from markpy.formula.designs.design import Points
from markpy.formula.parameter import Parameter, Timing
from markpy.formula.statements import Statement
from markpy.inference.uncertainty.counting import KernelHistories
from markpy.models import simulation
from markpy.models.cjs import PHI, P, require_open_design
from markpy.models.drifting import first, possible
from markpy.models.drifting.base import DriftingModel
from markpy.models.drifting.covariate import Covariate
from markpy.models.drifting.simulation import draw_lives


class Drift(DriftingModel):
    """Survival `phi` and recapture `p`, with a covariate that changes by Normal steps.

    `drift` and `variance` are the steps' mean and variance per unit time. `error` is the variance
    of a measurement; with it come `initial` and `initial_variance`, for the first true value.

    Parameters
    ----------
    formula : such as "phi ~ mass + time, p ~ sex, drift(mass) ~ sex"
    data : from `markpy.read`
    covariate : the one that drifts, if the formula does not show it
    rounding : the step to which measurements were rounded
    limit : the scale's highest reading, which stands for all above it; or (lowest, highest)
    """

    _family = "Drift"

    @known_options
    def __init__(
        self,
        formula: str,
        data: Encounters,
        *,
        covariate: str | None = None,
        rounding: float | None = None,
        limit: Any = None,
    ) -> None:
        super().__init__(formula, data, covariate=covariate, rounding=rounding, limit=limit)

    def _prepare(self, study: Study, statements: list[Statement]) -> Study:
        require_open_design(study)
        column = Covariate.choose(study, statements, self._options["covariate"])
        measured = np.isfinite(study.varying[column].values)
        ever = measured.any(axis=1)
        late = plain_number(study.freq @ (measured.argmax(axis=1) > study.first))
        if late or not ever.all():
            self._notes.append(
                f"An animal enters at its first capture with {column} measured. {late:,} entered "
                f"after their first capture, and {plain_number(study.freq @ ~ever):,} were never "
                "measured and add nothing."
            )
            warn(self._notes[-1])
        return self._with_covariate(study.take(np.flatnonzero(ever)), column, statements)

    def _parameters(self, statements: list[Statement]) -> list[Parameter]:
        return [PHI, P, *self._walk_parameters(statements, Timing.INTERVAL, Timing.CAPTURE, False)]

    @cached_property
    def _entry(self) -> np.ndarray:
        return np.asarray(self._covariate.measured.argmax(axis=1))

    def _lifelines(self, animals: np.ndarray) -> Lifelines:
        study, entry = self._study, self._entry[animals]
        seen = (study.codes[animals], self._covariate.values[animals], study.lost[animals])
        return Lifelines(animals, self._kinds[animals], *seen, entry, entry, False)

    def _first_points(self, animals: np.ndarray) -> Points:
        entry = self._entry[animals]
        return Points(animals, entry, 0 * entry, self._covariate.values[animals, entry])

    @cached_property
    def _conditioned_on(self) -> np.ndarray:
        """Per record, what conditioning on the first measurement takes away."""
        points = self._first_points(np.arange(self._study.n_records))
        if "error" not in self._blocks:
            return self._covariate.log_jacobian(points.values)
        freq = self._study.freq
        return first.best_loglikes(self._covariate, self._blocks, points, freq, *self._coordinates)

    def _offsets(self, animals: np.ndarray) -> np.ndarray:
        return np.asarray(super()._offsets(animals) - self._conditioned_on[animals])

    def _possible_histories(self, size: int, random: np.random.Generator) -> KernelHistories:
        return possible.of_releases(self, self._entry, size, random)

    def _n_uncounted(self) -> int:
        count = sum(
            block.design.basis.vectors.shape[1]
            for name, block in self._blocks.items()
            if name.startswith("initial")
        )
        if count:
            self._notes.append(
                f"The {count} coefficients of initial describe the first measurements, on which "
                "the likelihood is conditional, so they are not counted in AICc."
            )
        return count

    def _n_effective(self) -> float:
        study = self._study
        released = study.seen[:, :-1] & (np.arange(study.n_occasions - 1) >= self._entry[:, None])
        lost_early = study.lost & (study.last < study.n_occasions - 1)
        return float(study.freq @ (released.sum(axis=1) - lost_early))

    def _simulate(self, params: np.ndarray, random: np.random.Generator) -> Study:
        study, covariate = self._study, self._covariate
        animals = simulation.animals_of(study, self._designs)
        points = self._first_points(animals)
        entry, z = (
            points.occasions,
            first.true_values(covariate, self._blocks, points, params, random),
        )
        codes, values = draw_lives(
            study, covariate, self._blocks, params, animals, entry, z, random, False
        )
        given = np.arange(study.n_occasions) <= entry[:, None]
        codes = np.where(given, study.codes[animals], codes)
        values = np.where(given, covariate.values[animals], values)
        drawn = simulation.as_study(study, animals, codes, random, self._entry)
        measured = Varying(np.where(drawn.seen, values, np.nan))
        return replace(drawn, varying={**drawn.varying, covariate.column: measured}, drifting=None)
