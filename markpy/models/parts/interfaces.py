"""What each kind of part promises. A part knows the study and the formula, but no other part."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

from markpy.data.study import Study
from markpy.engine.chain.chain import Chain
from markpy.engine.chain.histories import Histories
from markpy.engine.chain.tallies import HiddenStates
from markpy.engine.classes import Copies, Share
from markpy.engine.likelihood import Likelihood
from markpy.engine.never_seen import NeverSeen
from markpy.engine.paths import Fate, Mode
from markpy.engine.possible import KernelHistories
from markpy.engine.sources import Points
from markpy.errors import MarkpyError
from markpy.formula.parameter import Parameter
from markpy.formula.statements import Formula
from markpy.models.blocks import Block, Blocks
from markpy.models.estimand import Estimand
from markpy.models.process import Derived
from markpy.models.records import Pool
from markpy.models.simulation import Drawn

Window = tuple[np.ndarray, np.ndarray]  # per record: the first and last occasion of possible entry


class Part:
    """By default it adds nothing."""

    why_no_em = ""  # names this part, if EM cannot fit it
    notes: Sequence[str] = ()  # for the summary

    def parameters(self) -> list[Parameter]:
        return []

    def rewritten(self, formula: Formula) -> Formula:
        """The formula in terms of `parameters`, if users may write it in other terms."""
        return formula

    def check(self, block: Block) -> None:
        """Is shown every parameter's block, and refuses one that it cannot work with."""

    def reported(self, block: Block) -> dict[str, Block]:
        """Is shown every block too, and says how users see it."""
        return {block.name: block}

    def constants(self, records: np.ndarray) -> dict[str, np.ndarray]:
        """(records, times) tables that no coefficient changes, to be among the chain's tallies."""
        return {}

    def fill(self, chain: Chain) -> None:
        """Gives the chain this part's tables. For any that it works out, see `Chain.afterwards`."""

    def describes(self) -> dict[str, str]:
        """Its share of `Process.describes`."""
        return {}

    def why_unbounded(self, name: str, blocks: Blocks) -> str:
        """Why that quantity has no upper limit, if this part is a likely cause."""
        return ""


class State(Part):
    hidden = HiddenStates.of(("1",))
    draws_first_state = False  # by the shares `pi`

    def extended(self, parameter: Parameter) -> Parameter:
        """Another part's parameter that `varies_by_state`, with this state's axes."""
        return parameter

    def fill(self, chain: Chain) -> None:
        if "phi" in chain.tallies:
            chain.phi = chain.table("phi")

    def first_states(self, codes: np.ndarray) -> np.ndarray | None:
        """(animals, hidden states): those that each may start in, if its first code is given."""
        return None

    def codes(self, states: np.ndarray) -> np.ndarray:
        """The code that a capture in each of these hidden states has."""
        return np.ones(states.shape, np.int8)

    def why_impossible(self, record: int, chain: Chain) -> str:
        """What the fixed values forbid in a history, given the chain of that record alone."""
        return ""


class Labels(NamedTuple):
    """Classes as users know them."""

    column: str  # for the class of a path
    prefix: str  # of the columns that have each class's chance
    names: Sequence[Any]
    codes: np.ndarray


class Classes(Part, ABC):
    """A hidden difference between animals that lasts for life."""

    comes_first = False  # among the coefficients
    is_among_marked = False  # its shares are those among marked animals, if the entry allows that
    restarts = 0  # that its likelihood always needs

    def extended(self, parameter: Parameter, formula: Formula) -> Parameter:
        """Another part's parameter, with an axis of classes if it differs between them."""
        return parameter

    @abstractmethod
    def split(self, points: Points, blocks: Blocks) -> Copies:
        """A copy of each point for each class that it may be in."""

    def share(self, points: Points, blocks: Blocks) -> Share | None:
        """The factor of those copies' shares that has coefficients."""
        return None

    @abstractmethod
    def drawn(
        self, points: Points, blocks: Blocks, params: np.ndarray, fate: Fate, random: Generator
    ) -> Points:
        """The points, each in a random class."""

    def labels(self, points: Points) -> Labels | None:
        return None

    def check_accuracy(self, params: np.ndarray, blocks: Blocks) -> None:
        """Warn if its sum is no good integral at these coefficients."""

    def start(self, start: np.ndarray, blocks: Blocks) -> np.ndarray:
        return start

    def relabelled(
        self, params: np.ndarray, blocks: Blocks, capture: Block | None
    ) -> np.ndarray | None:
        """The coefficients with the classes in their usual order, if these are not."""
        return None


class Observation(Part):
    def read(self, histories: Histories) -> Histories:
        """The histories, with anything that this part's tables need to know of them."""
        return histories

    def recorded(
        self, t: int, codes: np.ndarray, states: np.ndarray, chain: Chain, random: Generator
    ) -> np.ndarray:
        """An occasion's simulated codes as written down. They count from 1, and states from 0."""
        return codes

    def check_simulation(self, chain: Chain) -> None:
        """Refuse values that have a likelihood, but that no animal could live."""


class Entry(Part, ABC):
    is_capture = False  # the likelihood is given it; otherwise animals enter unseen
    is_closed = False  # nobody arrives or dies
    estimates_size = False
    periods: Sequence[tuple[int, int]] = ()  # for each of which it needs the chance of no capture
    arrives_late = False  # an animal may enter on any occasion of a period
    constant = 0.0  # the part of the log-likelihood that belongs to no record
    n_effective: float

    @abstractmethod
    def window(self, study: Study, records: np.ndarray) -> Window:
        """`study` may hold other histories than the real ones."""

    @abstractmethod
    def saturated(self, blocks: Blocks) -> float: ...

    @abstractmethod
    def simulate(self, lives: "Lives", params: np.ndarray, random: Generator) -> Study: ...

    @abstractmethod
    def possible_histories(
        self, lives: "Lives", size: int, random: Generator
    ) -> KernelHistories: ...

    def never_seen(self, blocks: Blocks, records: np.ndarray) -> NeverSeen | None:
        """For these records' own histories, and then their empty ones in each of `periods`."""
        return None

    def derived(self, lives: "Lives") -> Derived:
        return {}

    def convertible(self, blocks: Blocks) -> dict[str, Block]:
        """Parameters that the model lacks, but that follow cell by cell from its own."""
        return {}

    def size(self, lives: "Lives") -> Estimand | None:
        """The number of animals, if it is estimated."""
        return None


class Lives(ABC):
    """The parts, joined to a kernel. An entry says who enters, and asks this what follows."""

    blocks: Blocks
    pool: Pool
    likelihood: Likelihood
    cost = 1  # of a possible history, in plain ones

    @abstractmethod
    def draw(
        self, params: np.ndarray, animals: Points, random: Generator, window: Window | None = None
    ) -> Drawn:
        """A life for each, in a random class unless it has one."""

    @abstractmethod
    def marked(self, params: np.ndarray, random: Generator) -> tuple[Points, np.ndarray]:
        """The marked animals and their numbers, with all that is modelled among them drawn anew."""

    @abstractmethod
    def mean_shares(self, name: str, params: np.ndarray, records: np.ndarray) -> np.ndarray:
        """(records, shares): a parameter with no cells in time, averaged over the classes."""

    @abstractmethod
    def draw_possible(
        self, records: np.ndarray, random: Generator, window: Window | None = None
    ) -> Drawn:
        """The same, with every possible history about as likely as another."""

    @abstractmethod
    def scores_of(self, records: np.ndarray, drawn: Study) -> KernelHistories:
        """Of the histories in `drawn`, for animals with those records' covariates."""

    @abstractmethod
    def paths(
        self, params: np.ndarray, records: np.ndarray, mode: Mode, random: Generator
    ) -> pd.DataFrame: ...

    @abstractmethod
    def presence(
        self, params: np.ndarray, records: np.ndarray, last: np.ndarray | None
    ) -> np.ndarray:
        """(records, sessions, states): the chance of being there, if nobody looked after `last`."""

    def number_present(self, params: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(groups, sessions, states), given how many of each pooled record each group has."""
        return np.tensordot(weights, self.presence(params, self.pool.examples, None), 1)

    def stands_for(self, params: np.ndarray, animals: Points) -> np.ndarray:
        """(animals, periods): 1 over the chance of any capture in each of the entry's periods."""
        raise MarkpyError("A closed session cannot have a drifting covariate. Fit POPAN.")

    def likelihood_at(self, params: np.ndarray) -> Likelihood:
        return self.likelihood

    def check_before_fitting(self) -> None:
        return

    def why_impossible(self, record: int) -> str:
        return ""


@dataclass(frozen=True, eq=False)
class Parts:
    entry: Entry
    state: State
    observations: Sequence[Observation]
    classes: Sequence[Classes] = ()
    walk: Part | None = None  # covariates that drift

    def __iter__(self) -> Iterator[Part]:
        """In the order in which they fill a chain."""
        walk = [] if self.walk is None else [self.walk]
        return iter((*self.classes, self.state, *walk, *self.observations, self.entry))
