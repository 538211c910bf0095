"""What both kinds of continuous-time fit report: hazard ratios, and survival over any window."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from markpy.errors import MarkpyError, known_options
from markpy.models.estimand import RESULTS, Z, by_differences
from markpy.results.fit import Fit
from markpy.results.publishable import figures

if TYPE_CHECKING:
    from markpy.models.continuous_time import ContinuousTime

HAZARDS = ("mortality", "capture")
_CURVE_POINTS = 101


class HazardResults(ABC):
    model: Any
    params: Any
    bse: Any

    def hazard_ratios(self) -> pd.DataFrame:
        """exp of each coefficient but the intercepts, with 95% limits and Wald's p."""
        kept = ~self.params.index.str.contains(r":\(Intercept\)$|:sd\(")
        log, se = self.params[kept], self.bse[kept]
        with np.errstate(over="ignore"):
            columns = [np.exp(log), np.exp(log) * se, np.exp(log - Z * se), np.exp(log + Z * se)]
        table = pd.DataFrame(dict(zip(RESULTS, columns, strict=False))).assign(
            p=2 * ndtr(-abs(log / se))
        )
        return table.rename_axis("coefficient").reset_index()

    @known_options
    def survival(self, start: Any, end: Any, newdata: Any = None) -> pd.DataFrame:
        """Survival from each start to its end, with log-log limits.

        `newdata` is one animal's covariates. By default, each column of the design is at its mean.
        """
        model: ContinuousTime = self.model
        starts, ends = model._times_from("start", start), model._times_from("end", end)
        if len(starts) != len(ends) or (ends <= starts).any():
            raise MarkpyError("Give as many ends as starts, each later than its start.")
        if starts.min() < model._span[0] or ends.max() > model._span[1]:
            first, last = model._shown(np.array(model._span))
            raise MarkpyError(
                f"The study runs from {first} to {last}. Ask for a window within that."
            )
        table = as_chances(*self._cumulative(0, starts, ends, newdata, True))
        return pd.concat(
            [pd.DataFrame({"start": model._shown(starts), "end": model._shown(ends)}), table],
            axis=1,
        )

    def plot(self, name: str = "mortality", x: str | None = None, ax: Any = None) -> Any:
        """The survival curve or, for "capture", that of not being caught; with its band."""
        if x is not None:
            raise MarkpyError("These curves run over time. Leave x= out.")
        return figures().curve(self.curve(name), name, not isinstance(self, Fit), ax)

    def curve(self, name: str = "mortality", newdata: Any = None) -> pd.DataFrame:
        """From the study's start: survival or, for "capture", the chance of not being caught."""
        model: ContinuousTime = self.model
        times, which = self._curve_times(), HAZARDS.index(model._compiled.block(name).name)
        table = as_chances(
            *self._cumulative(which, np.full(len(times), model._span[0]), times, newdata, False)
        )
        return pd.concat([pd.DataFrame({"time": model._shown(times)}), table], axis=1)

    def _curve_times(self) -> np.ndarray:
        first, last = self.model._span
        return np.linspace(first, last, _CURVE_POINTS)

    @abstractmethod
    def _cumulative(
        self, which: int, starts: np.ndarray, ends: np.ndarray, newdata: Any, exact: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A cumulative hazard over each window, its error, and a note."""


def as_chances(hazard: np.ndarray, se: np.ndarray, note: np.ndarray) -> pd.DataFrame:
    with np.errstate(all="ignore"):
        spread, chance = np.exp(Z * np.where(se == 0, 0, se / hazard)), np.exp(-hazard)
        return pd.DataFrame(
            dict(
                zip(
                    RESULTS,
                    [chance, chance * se, chance**spread, chance ** (1 / spread), note],
                    strict=True,
                )
            )
        )


class ParametricFit(HazardResults, Fit):
    """A `Fit` whose coefficients are log hazards."""

    params, bse = Fit.params, Fit.bse

    def _cumulative(
        self, which: int, starts: np.ndarray, ends: np.ndarray, newdata: Any, exact: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        between: Callable[[np.ndarray], np.ndarray] = self.model._cumulative(
            which, starts, ends, newdata
        )
        cells = pd.DataFrame(index=pd.RangeIndex(len(ends)))
        found = self._estimate(
            by_differences("", cells, between, self.model._compiled.objective.basis, "identity")
        )
        return found["estimate"].to_numpy(), found["se"].to_numpy(), found["note"].to_numpy()
