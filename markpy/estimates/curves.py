"""What any continuous-time fit reports: hazard ratios, and survival over any window."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import ndtr

from markpy.errors import MarkpyError
from markpy.formula.designs.frames import NewData
from markpy.inference.uncertainty.notes import Z
from markpy.models.compiled import Compiled
from markpy.models.estimand import RESULTS
from markpy.models.hazards.baselines import HAZARDS, MORTALITY
from markpy.models.hazards.process import designs_of

Integrals = tuple[np.ndarray, np.ndarray, np.ndarray]  # cumulative hazards, errors and notes
# Takes which hazard, the windows' starts and ends, and one animal's covariates.
Cumulative = Callable[[int, np.ndarray, np.ndarray, NewData], Integrals]


def hazard_ratios(params: pd.Series, bse: pd.Series) -> pd.DataFrame:
    kept = ~params.index.str.contains(r":\(Intercept\)$|:sd\(")
    log, se = params[kept], bse[kept]
    with np.errstate(over="ignore"):
        table = pd.DataFrame({"estimate": np.exp(log), "se": np.exp(log) * se})
        table = table.assign(lower=np.exp(log - Z * se), upper=np.exp(log + Z * se))
    return table.assign(p=2 * ndtr(-abs(log / se))).rename_axis("coefficient").reset_index()


def survival(
    model: Compiled, cumulative: Cumulative, start: object, end: object, newdata: NewData
) -> pd.DataFrame:
    designs = designs_of(model)
    starts, ends = designs.times_from("start", start), designs.times_from("end", end)
    if len(starts) != len(ends) or (ends <= starts).any():
        raise MarkpyError("Give as many ends as starts, each later than its start.")
    if starts.min() < designs.span[0] or ends.max() > designs.span[1]:
        first, last = designs.shown(np.array(designs.span))
        raise MarkpyError(f"The study runs from {first} to {last}. Ask for a window within that.")
    windows = {"start": designs.shown(starts), "end": designs.shown(ends)}
    return pd.DataFrame(windows | _chances(*cumulative(MORTALITY, starts, ends, newdata)))


def curve(
    model: Compiled, cumulative: Cumulative, name: str, newdata: NewData, times: np.ndarray
) -> pd.DataFrame:
    designs, which = designs_of(model), hazard_named(model, name)
    integrals = cumulative(which, np.full(len(times), designs.span[0]), times, newdata)
    return pd.DataFrame({"time": designs.shown(times), **_chances(*integrals)})


def hazard_named(model: Compiled, name: str) -> int:
    return HAZARDS.index(model.block(name).name)


def _chances(hazard: np.ndarray, se: np.ndarray, note: np.ndarray) -> dict[str, np.ndarray]:
    """With log-log limits."""
    with np.errstate(all="ignore"):
        spread, chance = np.exp(Z * np.where(se == 0, 0, se / hazard)), np.exp(-hazard)
        columns = [chance, chance * se, chance**spread, chance ** (1 / spread), note]
    return dict(zip(RESULTS, columns, strict=True))
