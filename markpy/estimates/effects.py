"""Tables of random effects and of their standard deviations."""

import numpy as np
import pandas as pd

from markpy.errors import MarkpyError
from markpy.estimates.fitted import Fitted
from markpy.inference.random_effects.effects import Effect
from markpy.inference.uncertainty.notes import BOUNDARY, CONFOUNDED
from markpy.models.estimand import Estimand


def variance_components(fit: Fitted) -> pd.DataFrame:
    effects = _effects(fit)
    cells = pd.DataFrame({"effect": [effect.name for effect in effects]})
    table = _table(fit, cells, [effect.sd for effect in effects], "log")
    at_zero = np.isin([effect.sd for effect in effects], fit.deviations_at_zero)
    at_zero &= (table["note"] != CONFOUNDED).to_numpy()
    table.loc[at_zero, ["se", "lower", "upper", "note"]] = [np.nan, np.nan, np.nan, BOUNDARY]
    return table.assign(parameter=[effect.parameter for effect in effects])


def random_effects(fit: Fitted) -> pd.DataFrame:
    pairs = [(effect, at) for effect in _effects(fit) for at in effect.levels]
    labels = fit.model.blocks.labels
    levels = [labels[at].removeprefix(f"{e.parameter}:{e.name}")[1:-1] for e, at in pairs]
    cells = pd.DataFrame({"effect": [effect.name for effect, _ in pairs], "level": levels})
    table = _table(fit, cells, [at for _, at in pairs], "identity")
    return table.assign(parameter=[effect.parameter for effect, _ in pairs])


def _effects(fit: Fitted) -> tuple[Effect, ...]:
    if not fit.model.blocks.effects:
        raise MarkpyError("This model has no random effect, such as phi ~ (1 | time).")
    return fit.model.blocks.effects


def _table(fit: Fitted, cells: pd.DataFrame, at: list[int], scale: str) -> pd.DataFrame:
    rows, none = np.eye(len(fit.solution.params))[at], np.zeros(len(at), bool)
    estimand = Estimand("", cells, lambda params: params[at], lambda _: rows, scale, none, none)
    return fit.estimate(estimand)
