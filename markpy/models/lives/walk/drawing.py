"""Lives with drifting covariates, drawn from the model."""

import numpy as np
from numpy.random import Generator
from scipy.spatial import KDTree

from markpy.engine.chain.chain import Chain
from markpy.engine.chain.histories import Histories
from markpy.engine.sources import Points
from markpy.models.blocks import Blocks
from markpy.models.lives.chances import ChanceTables
from markpy.models.lives.composed import Notebook
from markpy.models.parts.interfaces import Parts
from markpy.models.parts.state.drifting.part import Drifting


class Wandering(Notebook):
    """The chain is made anew on each occasion, at the covariates' values then."""

    def __init__(
        self,
        walk: Drifting,
        parts: Parts,
        blocks: Blocks,
        params: np.ndarray,
        animals: Points,
        histories: Histories,
        random: Generator,
    ) -> None:
        self.walk, self.blocks, self.params, self.animals = walk, blocks, params, animals
        # Each animal's true z, as (covariates, animals). Until it enters, any value serves.
        self.z = np.outer(
            [np.nanmean(covariate.z) for covariate in walk.covariates],
            np.ones(len(animals.records)),
        )
        self.first_z: np.ndarray | None = None  # if it is given
        self.shown = np.full((*self.z.shape, walk.study.n_occasions), np.nan)
        tables = ChanceTables(parts, blocks, lambda _: self._points())
        super().__init__(tables.chain_at(histories, params), parts, random)

    def begin(self, entry: np.ndarray, state: np.ndarray) -> None:
        if self.first_z is None:
            points = self._points().on(entry).placed(self.chain.hidden.places(state))
            self.first_z = (
                self.walk.initial_table(self.blocks, points).values(self.params).draw(self.random)
            )
        self.z = self.first_z.copy()

    def chain_at(self, t: int) -> Chain:
        points = self._points().on(t)
        return ChanceTables(self.parts, self.blocks, lambda _: points).chain_at(
            self.chain.histories, self.params
        )

    def observe(self, t: int, seen: np.ndarray, state: np.ndarray, chain: Chain) -> None:
        super().observe(t, seen, state, chain)
        z = self.z[:, seen]
        if self.walk.has_error and seen.any():
            error = self.blocks["error"].linear_at(self._points().on(t).take(seen))(self.params)
            z = self.random.normal(z, np.sqrt(error))
        for shown, covariate, of_covariate in zip(self.shown, self.walk.covariates, z, strict=True):
            shown[seen, t] = covariate.shown(of_covariate)

    def move_on(self, t: int, alive: np.ndarray, seen: np.ndarray, state: np.ndarray) -> None:
        if alive.any():
            points = self._points().on(t).placed(self.chain.hidden.places(state)).take(alive)
            with np.errstate(over="ignore"):
                self.z[:, alive] += (
                    self.walk.step_table(self.blocks, points).values(self.params).draw(self.random)
                )

    def _points(self) -> Points:
        return self.animals.valued(self.walk.values(self.z))


def unmeasured(walk: Drifting, n_animals: int, random: Generator) -> np.ndarray:
    """(covariates, animals, occasions): blanks, in each pattern as often as at real captures."""
    study, counted = walk.study, walk.study.seen
    if not walk.enters_unseen:
        counted = counted & (
            np.arange(study.n_occasions) > study.is_measured.argmax(axis=1)[:, None]
        )
    # A pattern is a binary number, with a bit for each covariate that is blank.
    real = sum(~covariate.measured * 2**at for at, covariate in enumerate(walk.covariates))
    numbers = np.array(
        [study.freq @ (counted & (real == k)) for k in range(2 ** len(walk.covariates))]
    )
    numbers[0] += ~numbers.any(axis=0)  # an occasion without captures has no blanks
    patterns = np.transpose(
        [random.choice(len(each), n_animals, p=each / each.sum()) for each in numbers.T]
    )
    return np.array([patterns & 2**at > 0 for at in range(len(walk.covariates))])


def like_the_real_ones(walk: Drifting, shown: np.ndarray) -> np.ndarray:
    """Only measurements that the grid is sure to cover, and that the study could have made."""
    study = walk.study
    real = np.array([covariate.values[study.is_measured] for covariate in walk.covariates])
    if walk.is_pair:
        made, spread = np.isfinite(shown[0]), np.ptp(real, axis=1).clip(min=1e-300)
        shown[:, made] = real[:, KDTree(real.T / spread).query(shown[:, made].T / spread)[1]]
    else:
        shown = shown.clip(real.min(), real.max())
    for values, covariate in zip(shown, walk.covariates, strict=True):
        # If animals were caught on an occasion and none was measured, none could have been.
        values[:, study.seen.any(axis=0) & ~covariate.measured.any(axis=0)] = np.nan
    return shown
