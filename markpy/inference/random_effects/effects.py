"""Random effects: where they stand among the coefficients, and tables of them."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from markpy.errors import MarkpyError
from markpy.inference.objective import Objective, Point
from markpy.models.estimand import Estimand
from markpy.models.notes import BOUNDARY, CONFOUNDED

if TYPE_CHECKING:
    from markpy.results.fit import Fit


class Effect(NamedTuple):
    """The levels are coefficients of their block. The deviations follow all the blocks."""

    parameter: str
    name: str
    levels: np.ndarray  # positions among the coefficients; none for (1 | id)
    sd: int

    def coordinates(self, objective: Objective) -> tuple[np.ndarray, int]:
        """The basis keeps each of these coefficients to itself."""
        at = np.abs(objective.basis.inverse[:, [*self.levels, self.sd]]).argmax(axis=0)
        return at[:-1], int(at[-1])


class Standardised:
    """The likelihood with each random effect as a standard Normal value times its deviation."""

    def __init__(self, objective: Objective, effects: Iterable[Effect]) -> None:
        self.objective = objective
        places = [effect.coordinates(objective) for effect in effects if len(effect.levels)]
        self.levels = np.array([at for levels, _ in places for at in levels], int)
        self.sd_of = np.array([sd for levels, sd in places for _ in levels], int)

    def x(self, y: np.ndarray) -> np.ndarray:
        x = y.copy()
        x[self.levels] *= y[self.sd_of]
        return x

    def jacobian(self, y: np.ndarray) -> np.ndarray:
        matrix = np.eye(len(y))
        matrix[self.levels, self.levels] = y[self.sd_of]
        matrix[self.levels, self.sd_of] = y[self.levels]
        return matrix

    def at(self, y: np.ndarray, information: bool = False) -> Point:
        if not len(self.levels):
            return self.objective.at(y, information)
        point = self.objective.at(self.x(y), information)
        score, matrix = point.score.copy(), point.information
        np.add.at(score, self.sd_of, point.score[self.levels] * y[self.levels])
        score[self.levels] *= y[self.sd_of]
        if information:
            slopes = self.jacobian(y)
            matrix = slopes.T @ matrix @ slopes
        return Point(y, point.loglike, score, matrix)


def variance_components(fit: "Fit") -> pd.DataFrame:
    effects = _effects(fit)
    cells = pd.DataFrame({"effect": [effect.name for effect in effects]})
    table = _table(fit, cells, [effect.sd for effect in effects], "log")
    at_zero = np.isin([effect.sd for effect in effects], deviations_at_zero(fit))
    at_zero &= (table["note"] != CONFOUNDED).to_numpy()
    table.loc[at_zero, ["se", "lower", "upper", "note"]] = [np.nan, np.nan, np.nan, BOUNDARY]
    return table.assign(parameter=[effect.parameter for effect in effects])


def deviations_at_zero(fit: "Fit") -> np.ndarray:
    """Their positions. The likelihood is even in a deviation, so its curve shows no boundary."""
    compiled = fit.model._compiled
    positions = np.array([effect.sd for effect in compiled.effects], int)
    units = np.linalg.norm(compiled.objective.basis.vectors[positions], axis=1)
    return np.asarray(positions[fit._solution.params[positions] < 1e-3 * units])


def random_effects(fit: "Fit") -> pd.DataFrame:
    pairs = [(effect, at) for effect in _effects(fit) for at in effect.levels]
    labels = fit.model._compiled.labels
    levels = [labels[at].removeprefix(f"{e.parameter}:{e.name}")[1:-1] for e, at in pairs]
    cells = pd.DataFrame({"effect": [effect.name for effect, _ in pairs], "level": levels})
    table = _table(fit, cells, [at for _, at in pairs], "identity")
    return table.assign(parameter=[effect.parameter for effect, _ in pairs])


def _effects(fit: "Fit") -> tuple[Effect, ...]:
    if not fit.model._compiled.effects:
        raise MarkpyError("This model has no random effect, such as phi ~ (1 | time).")
    return fit.model._compiled.effects


def _table(fit: "Fit", cells: pd.DataFrame, at: list[int], scale: str) -> pd.DataFrame:
    rows, none = np.eye(len(fit._solution.params))[at], np.zeros(len(at), bool)
    return fit._estimate(
        Estimand("", cells, lambda params: params[at], lambda _: rows, scale, none, none)
    )
