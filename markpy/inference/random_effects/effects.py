"""Random effects: where they stand among the coefficients, and their standardised form."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from markpy.inference.objective import Objective, Point


class Effect(NamedTuple):
    """The levels are coefficients of their block. The deviations follow all the blocks."""

    parameter: str
    name: str
    levels: np.ndarray  # positions among the coefficients; none for (1 | id)
    sd: int

    def positions(self, objective: Objective) -> tuple[np.ndarray, int]:
        """Of its levels and its deviation among the coordinates. The basis keeps each to itself."""
        at = np.abs(objective.basis.inverse[:, [*self.levels, self.sd]]).argmax(axis=0)
        return at[:-1], int(at[-1])


class Standardised:
    """The likelihood with each random effect as a standard Normal value times its deviation."""

    def __init__(self, objective: Objective, effects: Iterable[Effect]) -> None:
        self.objective = objective
        places = [effect.positions(objective) for effect in effects if len(effect.levels)]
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
