"""The shared part of all families whose hidden state is discrete."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np
import pandas as pd

from markpy.codes import NOT_SAMPLED
from markpy.data.study import Study
from markpy.engine.likelihood import Chunk, Likelihood, Sampler
from markpy.engine.paths import Mode
from markpy.engine.tables.responses import Values
from markpy.inference.uncertainty.counting import KernelHistories
from markpy.models import possible, simulation
from markpy.models import records as pooling
from markpy.models.base import Model
from markpy.models.blocks import Block
from markpy.models.chain import Hidden, Histories, Lookup, Slot, Wiring

Slots = Mapping[str, Slot]


class DiscreteModel(Model):
    """A family says what its hidden states are, and wires its parameters' tables to them."""

    _hidden: Hidden

    @property
    def _chances(self) -> dict[str, Block]:
        return {
            n: block for n, block in self._blocks.items() if block.design.parameter.is_probability
        }

    def _histories(self, records: np.ndarray) -> Histories:
        return self._histories_in(self._study, records)

    def _histories_in(self, study: Study, records: np.ndarray) -> Histories:
        return Histories.from_first_capture(study, records)

    @contextmanager
    def _wired(self, slots: Slots, histories: Histories) -> Iterator[tuple[Wiring, Histories]]:
        """A family that derives tables from its parameters passes their counts back on exit."""
        yield self._wiring(slots, np.ones((1, self._hidden.size))), histories

    def _wiring(self, slots: Slots, emission: np.ndarray, **given: Lookup | None) -> Wiring:
        """Each role is played by the parameter of its name, unless it is given."""
        found = {name: self._lookup(name, slots) for name in _ROLES if name in slots} | given
        starts = tuple(lookup for name in _STARTS if (lookup := found.get(name)))
        p, psi = found["p"], found.get("psi")
        assert p is not None
        width = len(self._hidden.names) if psi else 1
        successors = self._hidden.successors
        return Wiring(successors, emission, p, found.get("phi"), psi, found.get("r"), starts, width)

    def _lookup(self, name: str, slots: Slots) -> Lookup:
        return self._hidden.lookup(self._blocks[name].design.parameter, slots[name])

    def _likelihood(self) -> Likelihood:
        self._pool = pooling.Pool.of(self._study, self._designs)
        chunks = self._pool.chunks(self._study.n_occasions * self._hidden.size)
        return Likelihood([self._chunk(*chunk) for chunk in chunks], self._constant(), self._links)

    def _chunk(self, records: np.ndarray, weights: np.ndarray) -> Chunk:
        return self._chunk_of(records, self._histories(records), weights)

    def _chunk_of(self, records: np.ndarray, histories: Histories, weights: np.ndarray) -> Chunk:
        """The chances of these histories, for animals with those records' covariates."""
        tables, rows = zip(*(b.table(records) for b in self._chances.values()), strict=True)

        def kernel(
            weights: np.ndarray, values: list[Values], counts: list[np.ndarray]
        ) -> np.ndarray:
            slots = map(Slot, (found.table for found in values), counts, rows)
            return self._run(dict(zip(self._chances, slots, strict=True)), histories, weights)

        return Chunk(tables, kernel, weights, self._sampler(records, rows))

    def _sampler(self, records: np.ndarray, rows: Sequence[np.ndarray]) -> Sampler:
        def sampler(
            weights: np.ndarray,
            values: list[Values],
            counts: list[np.ndarray],
            random: np.random.Generator,
        ) -> np.ndarray:
            animals, loglike = simulation.repeated(weights), np.zeros(len(records))
            slots = map(Slot, (found.table for found in values), counts, (r[animals] for r in rows))
            histories = self._histories(records[animals])
            with self._wired(dict(zip(self._chances, slots, strict=True)), histories) as (
                wiring,
                wired,
            ):
                loglike[animals] = wiring.draw(wired, random)
            return loglike

        return sampler

    def _run(self, slots: Slots, histories: Histories, weights: np.ndarray) -> np.ndarray:
        with self._wired(slots, histories) as (wiring, wired):
            return wiring.run(wired, weights)

    def _slots(self, params: np.ndarray, records: np.ndarray) -> dict[str, Slot]:
        slots = {}
        for name, block in self._chances.items():
            table, rows = block.table(records)
            with np.errstate(all="ignore"):
                values = table.values(params)
            slots[name] = Slot(values.table, table.no_counts(values), rows)
        return slots

    def _hidden_paths(
        self, params: np.ndarray, records: np.ndarray, mode: Mode, random: np.random.Generator
    ) -> pd.DataFrame:
        hidden, histories = self._hidden, self._histories(records)
        with self._wired(self._slots(params, records), histories) as (wiring, wired):
            occupancy = wiring.occupancy(wired, mode, random)
        by_state = occupancy @ np.eye(len(hidden.names))[hidden.shown]
        occasions = np.arange(occupancy.shape[1])
        known = occasions >= histories.enters_from[:, None]
        known &= (occasions <= histories.end[:, None]) | (histories.recovered >= 0)[:, None]
        alive = by_state.sum(axis=2)[known].clip(max=1)
        columns = {"alive": alive if mode is Mode.EXPECT else alive > 0}
        if len(hidden.names) > 1 and mode is Mode.EXPECT:
            columns |= {f"in_{name}": by_state[known, at] for at, name in enumerate(hidden.names)}
        elif len(hidden.names) > 1:
            state = np.where(alive > 0, by_state[known].argmax(axis=1), -1)
            columns["stratum"] = pd.Categorical.from_codes(state, hidden.names)
        return pooling.by_animal_and_time(self._study, records, known, columns)

    def _simulate(self, params: np.ndarray, random: np.random.Generator) -> Study:
        animals = simulation.animals_of(self._study, self._designs)
        drawn = simulation.in_batches(
            lambda some: np.column_stack(self._draw(params, some, random)), animals
        )
        recovered = None if self._study.recovered is None else drawn[:, -1]
        return simulation.as_study(self._study, animals, drawn[:, :-1], random, recovered=recovered)

    def _draw(
        self, params: np.ndarray, animals: np.ndarray, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """New codes for these records, and the interval in which each is found dead."""
        return self._draw_by(simulation.Fate(), params, animals, self._histories(animals), random)

    def _draw_by(
        self,
        fate: simulation.Fate,
        params: np.ndarray,
        animals: np.ndarray,
        histories: Histories,
        random: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray]:
        slots = self._slots(params, animals)
        with self._wired(slots, histories) as (wiring, wired):
            lives = simulation.Lives.draw(wiring, wired, random, self._first_states(animals), fate)
        codes = np.where(lives.seen, self._shown_on_capture(slots, lives.states, random), 0)
        unsampled = self._study.codes[animals] == NOT_SAMPLED
        return np.where(unsampled, NOT_SAMPLED, codes).astype(np.int8), lives.recovered.astype(
            np.int16
        )

    def _possible_histories(self, size: int, random: np.random.Generator) -> KernelHistories:
        study, examples = self._study, self._pool.examples
        records = possible.releases(
            study, self._designs, examples, study.first[examples], size, random
        )
        drawn = self._draw_evenly(records, self._histories(records), study.first, random)
        return KernelHistories(self._likelihood_of(records, drawn))

    def _draw_evenly(
        self,
        records: np.ndarray,
        histories: Histories,
        entry: np.ndarray | None,
        random: np.random.Generator,
    ) -> Study:
        """A possible history for each record, which enters as in `histories`."""
        objective, batches = self._compiled.objective, []
        for part in self._chunked(len(records)):
            fate = possible.EvenFate(len(part), histories.still == 0, random)
            params = objective.params(objective.centre)
            batches.append(self._draw_by(fate, params, records[part], histories.take(part), random))
        codes, recovered = (np.concatenate(arrays) for arrays in zip(*batches, strict=True))
        return possible.as_study(self._study, self._designs, records, codes, entry, recovered)

    def _likelihood_of(self, records: np.ndarray, drawn: Study) -> Likelihood:
        """ln P(h) for each history in `drawn`, which belongs to that one of `records`."""
        chunks = [
            self._chunk_of(records[part], self._histories_in(drawn, part), np.ones(len(part)))
            for part in self._chunked(len(records))
        ]
        return Likelihood(chunks, links=self._links)

    def _chunked(self, n_records: int) -> list[np.ndarray]:
        return pooling.chunked(n_records, self._study.n_occasions * self._hidden.size)

    def _first_states(self, animals: np.ndarray) -> np.ndarray | None:
        """(animals, hidden states): those it may start in, if the model conditions on that."""
        return None

    def _shown_on_capture(
        self, slots: Slots, states: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        return np.ones(states.shape, np.int8)


_STARTS = ("pi", "piprev")
_ROLES = ("phi", "p", "psi", "r", "pi", "piprev")
