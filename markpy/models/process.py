"""What a model of how the data arose must offer, in discrete time or in continuous time."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType

import numpy as np
import pandas as pd
from numpy.random import Generator

from markpy.data.encounters import Encounters
from markpy.data.study import Study
from markpy.engine.likelihood import Likelihood
from markpy.engine.paths import Mode
from markpy.inference.maximising.search import Effort
from markpy.inference.uncertainty.counting import PossibleHistories
from markpy.models.blocks import Block, Blocks
from markpy.models.estimand import Estimand
from markpy.models.records import Pool

Derived = Mapping[str, Callable[[], Estimand]]


class Process(ABC):
    """Its coefficients always include the levels of any random effects."""

    study: Study  # as the formulas see it
    blocks: Blocks
    reported: Mapping[str, Block]  # as users see them, where two parameters share one block
    convertible: Mapping[str, Block] = MappingProxyType({})  # others that follow from those
    likelihood: Likelihood
    pool: Pool  # the likelihood's records
    freq: np.ndarray  # the number of animals in each of the data's records
    n_effective: float
    n_uncounted = 0  # coefficients that belong to what the likelihood conditions on
    notes: Sequence[str] = ()
    effort = Effort()
    why_no_em = ""  # names what EM cannot fit, if this is such a model
    why_no_coefficients = ""  # an error, if the coefficients do not describe the whole model
    can_resample = True  # the likelihood is a sum over animals that could have been others
    is_of_recaptures = False  # of live ones alone, given the first capture
    estimates_size = False  # the number of animals is a parameter
    most_animal_effects = 0  # parameters that may have (1 | id)

    @abstractmethod
    def saturated(self) -> float:
        """-2lnL of the saturated model; 0 or NaN where there is none."""

    @abstractmethod
    def describes(self) -> Mapping[str, str]:
        """What the likelihood is a probability of.

        Fits can be compared only if all values agree. A key is what to say if its value does not.
        """

    @abstractmethod
    def simulate(self, params: np.ndarray, random: Generator) -> Encounters: ...

    @abstractmethod
    def resampled(self, data: Encounters, random: Generator) -> Encounters: ...

    @abstractmethod
    def possible_histories(self, size: int, random: Generator) -> PossibleHistories:
        """About `size` of the histories that the study could have produced."""

    @abstractmethod
    def paths(
        self, params: np.ndarray, records: np.ndarray, mode: Mode, random: Generator
    ) -> pd.DataFrame:
        """A row per animal and time."""

    @abstractmethod
    def loglike_table(self, by_record: np.ndarray) -> pd.DataFrame:
        """The records' log-likelihoods, beside their names."""

    def reweighted(self, random: Generator) -> Likelihood | None:
        """The likelihood of `resampled`, if other weights on the same design can give it."""
        return None

    def observed_histories(self) -> PossibleHistories | None:
        """The real ones, where their scores are as exact and as cheap as those of a sample."""
        return None

    def likelihood_at(self, params: np.ndarray) -> Likelihood:
        """With any quadrature checked to be accurate at these coefficients."""
        return self.likelihood

    def check_before_fitting(self) -> None:
        """Refuse data for which the likelihood has no maximum, if that can be seen early."""
        return

    def start(self) -> np.ndarray:
        return self.blocks.start

    def relabelled(self, params: np.ndarray) -> np.ndarray | None:
        """Where one fit can be written in several ways: the usual one, if this is not it."""
        return None

    def derived(self) -> Derived:
        """What it estimates besides its parameters."""
        return {}

    def population(self) -> Estimand | None:
        return None

    def why_unbounded(self, name: str) -> str:
        return ""
