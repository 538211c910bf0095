"""Survival from captures on any date (Olsen 2006)."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from markpy.data.dated_encounters import timeline_of
from markpy.data.encounters import Encounters
from markpy.errors import MarkpyError, known_options, one_of, warn
from markpy.inference.basis import block_diagonal
from markpy.models.hazards import pooling
from markpy.models.hazards.expectation import Course
from markpy.models.hazards.jumps import Jumps, JumpSolution
from markpy.models.hazards.nonparametric import NonparametricFit
from markpy.models.hazards.parametric import ParametricModel
from markpy.models.hazards.results import HAZARDS, ParametricFit
from markpy.results.fit import Solution
from markpy.running.threads import serial_blas


class ContinuousTime(ParametricModel):
    """The hazards `mortality` and `capture`, each a baseline times the exponential of its terms.

    Parameters
    ----------
    formula : such as "mortality ~ sex + length, capture ~ sex + recaptured"
    data : from `markpy.read` with continuous=True
    baseline : "nonparametric", "constant", "piecewise", "seasonal" or "spline"; or a dict that
        gives each hazard one of the parametric ones
    breaks, period, df : of a piecewise, a seasonal and a spline baseline
    scale : "calendar" or "age"
    """

    _family = "ContinuousTime"

    @known_options
    def __init__(
        self,
        formula: str,
        data: Encounters,
        *,
        baseline: str | Mapping[str, str] = "nonparametric",
        breaks: Any = None,
        period: float | None = None,
        df: int = 4,
        scale: str = "calendar",
    ) -> None:
        self._timeline = timeline_of(data)
        self._by_age = one_of("scale", scale, ("calendar", "age")) == "age"
        self._is_parametric = baseline != "nonparametric"
        given = baseline if isinstance(baseline, Mapping) else dict.fromkeys(HAZARDS, baseline)
        self._kinds = dict.fromkeys(HAZARDS, "constant") | {
            one_of("baseline", k, HAZARDS): v for k, v in given.items()
        }
        if self._is_parametric and "nonparametric" in self._kinds.values():
            raise MarkpyError("Both baselines must be nonparametric, or neither.")
        for name, value, kind in (("breaks", breaks, "piecewise"), ("period", period, "seasonal")):
            if value is not None and kind not in self._kinds.values():
                raise MarkpyError(
                    f'{name}= belongs to baseline="{kind}". Add that, or leave it out.'
                )
        super().__init__(
            formula, data, baseline=baseline, breaks=breaks, period=period, df=df, scale=scale
        )

    def fit(self, *arguments: Any, **options: Any) -> Any:
        """With a parametric baseline, as `Model.fit`. A nonparametric one takes no options."""
        if self._is_parametric:
            self._require_recaptures()
            return super().fit(*arguments, **options)
        if (
            arguments
            or options.keys() - {"method", "seed"}
            or options.get("method", "em") not in ("em", "ml")
        ):
            raise MarkpyError("A nonparametric fit takes no options.")
        with serial_blas():
            found = self._jumps.maximise()
        if not found.converged:
            warn(
                f"{self._compiled.formula} did not converge. Try fewer terms, or a parametric "
                "baseline."
            )
        return self._result(found)

    @known_options
    def pooling_bias(
        self,
        params: Any,
        periods: Any,
        replicates: int = 100,
        seed: Any = 0,
        n_jobs: int | None = None,
    ) -> pd.Series:
        """Survival per interval: the truth, and the mean of CJS fits to pooled simulations."""
        return pooling.pooling_bias(self, self._checked(params), periods, replicates, seed, n_jobs)

    @cached_property
    def _contrasts(self) -> tuple[list[str], list[np.ndarray], np.ndarray]:
        """For a free baseline: labels, centred orthonormal designs, and the way back."""
        labels, matrices, ways = [], [], []
        for which, (name, block) in enumerate(self._blocks.items()):
            terms = block.design.terms
            if terms.offsets or terms.random or not terms.intercept:
                raise block.design.submodel.terms.error(
                    "Offsets, random effects and -1 need a parametric baseline."
                )
            rows = (
                self._rows(name, np.arange(self._study.n_records), 0.0) - self._row_for(which, None)
            )[:, 1:-1]
            if block.design.basis.aliased.size:
                raise block.design.submodel.terms.error(
                    f"Some columns of {name} repeat others, or never vary. Leave those terms out."
                )
            root = (
                linalg.qr(rows / np.sqrt(len(rows)), mode="economic")[1] if rows.size else rows[:0]
            )
            root = (
                root * np.sign(np.diag(root))[:, None]
            )  # so that a saved fit means the same anywhere
            labels += block.labels[1:]
            ways.append(np.linalg.inv(root))
            matrices.append(rows @ ways[-1])
        return labels, matrices, block_diagonal(ways)

    def _centred_row(self, which: int, newdata: Any) -> np.ndarray:
        rows = [np.zeros(matrix.shape[1]) for matrix in self._contrasts[1]]
        rows[which] = (self._row_for(which, newdata) - self._row_for(which, None))[1:-1]
        return np.asarray(np.concatenate(rows) @ self._contrasts[2])

    @cached_property
    def _jumps(self) -> Jumps:
        return self._jumps_for(self._timeline.freq)

    def _jumps_for(self, freq: np.ndarray) -> Jumps:
        segments = self._segments
        self._require_recaptures(freq)
        counted = freq[segments.animal] > 0
        is_release = np.r_[True, np.diff(segments.spell) != 0]
        ends = segments.end[segments.recaptures[counted[segments.recaptures]]]
        times = np.unique(np.r_[segments.start[is_release & counted], ends])
        labels, matrices, _ = self._contrasts
        if not labels and is_release.all():
            segments, freq = segments.pooled(freq)
            matrices = [np.zeros((len(freq), 0))] * 2
        return Jumps(Course(segments, times[times <= ends.max()], len(freq), True), matrices, freq)

    def _result(self, solution: Solution | JumpSolution) -> Any:
        return (
            NonparametricFit(self, solution)
            if isinstance(solution, JumpSolution)
            else ParametricFit(self, solution)
        )

    def _require_parameters(self) -> None:
        if not self._is_parametric:
            raise MarkpyError(
                'This needs a parametric baseline. Pass one such as baseline="constant".'
            )
