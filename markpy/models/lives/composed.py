"""What lives have in common, whatever their kernel: their classes, and how they are drawn."""

import math
from abc import abstractmethod

import numpy as np
from numpy.random import Generator

from markpy.codes import NOT_SAMPLED, NOT_SEEN
from markpy.data.study import Study
from markpy.engine.chain.chain import Chain
from markpy.engine.chain.drawing import Course, draw_lives
from markpy.engine.chain.histories import UNSAMPLED, Histories
from markpy.engine.likelihood import chunked
from markpy.engine.paths import EvenFate, Fate
from markpy.engine.sources import Points
from markpy.models import simulation
from markpy.models.blocks import Blocks
from markpy.models.lives.chances import histories_of
from markpy.models.lives.copies import NestedCopies, among_marked
from markpy.models.parts.interfaces import Lives, Parts, Window
from markpy.models.records import Pool
from markpy.models.simulation import Drawn

_ANIMALS_AT_ONCE = 5_000


class Notebook(Course):
    """Follows a simulated life, and writes down the codes that a field worker would."""

    def __init__(self, chain: Chain, parts: Parts, random: Generator) -> None:
        super().__init__(chain)
        self.parts, self.random = parts, random
        is_unsampled = chain.histories.events == UNSAMPLED
        self.codes = np.where(is_unsampled, NOT_SAMPLED, NOT_SEEN).astype(np.int8)

    def observe(self, t: int, seen: np.ndarray, state: np.ndarray, chain: Chain) -> None:
        codes = self.parts.state.codes(state)
        for observation in self.parts.observations:
            codes = observation.recorded(t, codes, state, chain, self.random)
        self.codes[seen, t] = codes[seen]


class ComposedLives(Lives):
    def __init__(self, study: Study, parts: Parts, blocks: Blocks, *keys: np.ndarray) -> None:
        """`keys` tell apart records that their histories and the designs do not."""
        self.study, self.parts, self.blocks = study, parts, blocks
        self.pool = Pool.of(study, blocks.designs, *keys, *map(study.numbers, study.with_blanks))

    def draw(
        self, params: np.ndarray, animals: Points, random: Generator, window: Window | None = None
    ) -> Drawn:
        count, batches = len(animals.records), []
        earliest, latest = window or self.parts.entry.window(self.study, animals.records)
        for at in np.array_split(np.arange(count), max(math.ceil(count / _ANIMALS_AT_ONCE), 1)):
            entering = (earliest[at], latest[at])
            batches.append(self._draw(params, animals.take(at), random, Fate(), entering))
        drawn = Drawn.joined(batches)
        for column in self.study.with_blanks:
            drawn.covariates[column][self._stays_blank(column, animals.records, random)] = np.nan
        return drawn

    def draw_possible(
        self, records: np.ndarray, random: Generator, window: Window | None = None
    ) -> Drawn:
        earliest, latest = window or self.parts.entry.window(self.study, records)
        moves_on, batches = histories_of(self.study, self.parts, records[:1]).still == 0, []
        for at in chunked(len(records), self.study.n_occasions * self.parts.state.hidden.size):
            fate, entering = EvenFate(len(at), moves_on, random), (earliest[at], latest[at])
            batches.append(
                self._draw(self.blocks.start, Points(records[at]), random, fate, entering)
            )
        return Drawn.joined(batches)

    def marked(self, params: np.ndarray, random: Generator) -> tuple[Points, np.ndarray]:
        real = np.flatnonzero(self.study.freq)
        if not among_marked(self.parts):
            return Points(real), self.study.freq[real]
        animals = Points(simulation.animals_of(self.study, self.blocks.designs))
        for classes in among_marked(self.parts):
            animals = classes.drawn(animals, self.blocks, params, Fate(), random)
        return animals, np.ones(len(animals.records))

    def mean_shares(self, name: str, params: np.ndarray, records: np.ndarray) -> np.ndarray:
        copies = self.nest(records).at(params)
        chances = copies.posterior(copies.log_weights)[1]
        return copies.summed(chances, self.blocks[name].shares_at(params, copies.points))

    def nest(
        self, records: np.ndarray, observed: Study | None = None, rows: np.ndarray | None = None
    ) -> NestedCopies:
        """Any covariate that has a distribution comes from those rows of `observed`."""
        observed, rows = observed or self.study, records if rows is None else rows
        values = {column: observed.numbers(column)[rows] for column in self.study.with_blanks}
        return NestedCopies(self.parts, self.blocks, Points(records, values=values))

    def copies_per_record(self) -> int:
        """The mean number of classes that a record may be in, from a sample of the records."""
        if not self.parts.classes:
            return 1
        sample = self.pool.examples[:: math.ceil(len(self.pool.examples) / 200)]
        return math.ceil(len(self.nest(sample).owner) / len(sample))

    @abstractmethod
    def live(
        self,
        params: np.ndarray,
        animals: Points,
        histories: Histories,
        random: Generator,
        fate: Fate,
    ) -> Drawn:
        """A life for each animal, whose classes are known."""

    def followed(self, course: Notebook, animals: Points, fate: Fate) -> Drawn:
        """The lives that this course gives."""
        if not isinstance(fate, EvenFate):
            for observation in self.parts.observations:
                observation.check_simulation(course.chain)
        first_codes = self.study.codes[animals.records, course.chain.histories.enters_from]
        recovered, last_alive = draw_lives(
            course, self.parts.state.first_states(first_codes), fate, course.random
        )
        return Drawn(course.codes, recovered, last_alive, dict(animals.values))

    def _draw(
        self,
        params: np.ndarray,
        animals: Points,
        random: Generator,
        fate: Fate,
        window: Window,
    ) -> Drawn:
        for classes in self.parts.classes:
            animals = classes.drawn(animals, self.blocks, params, fate, random)
        histories = histories_of(self.study, self.parts, animals.records, window)
        return self.live(params, animals, histories, random, fate)

    def _stays_blank(self, column: str, records: np.ndarray, random: Generator) -> np.ndarray:
        """As in the real record; or for a new animal, as often as in the study."""
        is_blank, freq = np.isnan(self.study.numbers(column)), self.study.freq
        chances = np.where(freq > 0, is_blank, np.average(is_blank, weights=freq))
        return np.asarray(random.random(len(records)) < chances[records])
