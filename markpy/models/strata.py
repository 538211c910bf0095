"""States that captures reveal: their axes, their parameters, and what is seen of them."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from markpy.codes import STATE_UNKNOWN
from markpy.data.levels import label
from markpy.data.readers.options import as_list
from markpy.data.study import Study
from markpy.errors import MarkpyError, listing, suggestion, warn
from markpy.formula.expressions.values import Column, Factor, from_pandas, like, raw
from markpy.formula.parameter import Axis, Parameter, Timing, flag_axis
from markpy.formula.statements import Statement, submodels
from markpy.models.chain import Hidden, Histories, Lookup, Wiring
from markpy.models.discrete import DiscreteModel, Slots

_MOST_STATES_WITH_MEMORY = 20


class StrataModel(DiscreteModel):
    """A model that may have strata. With one, it has none of their parameters."""

    def _strata_parameters(self, statements: list[Statement], p: Parameter) -> list[Parameter]:
        """phi, the given p with the states' axes added, psi, and those for what is not known."""
        study, named = self._study, {node.value for s in statements for node in s.variables()}
        size = len(study.states)
        before, now, to = (_axis(study, prefix) for prefix in ("prev", "", "to"))
        memory = size > 1 and bool(named & before.variables.keys())
        if memory and size > _MOST_STATES_WITH_MEMORY:
            raise MarkpyError(
                f"A memory model can have {_MOST_STATES_WITH_MEMORY} states, not {size}."
            )
        self._hidden = Hidden.with_memory(study.states) if memory else Hidden.of(study.states)
        if size > 1 and len(np.unique(study.intervals[study.intervals > 0].round(9))) > 1:
            warn(
                "The intervals are unequal. Survival is per unit time, but as in MARK psi is per "
                "interval, whatever its length. Let psi depend on time, or on the lengths."
            )
        past, seen_now = [before] * memory, flag_axis("seen_now")
        always_now, always_to, always_before = (replace(a, always=True) for a in (now, to, before))
        moves = Parameter("psi", Timing.INTERVAL, "-1 + stratum:tostratum", "mlogit")
        moves = replace(moves, axes=(seen_now, *past, always_now, always_to))
        leading = (1,) * (moves.ndim - 2)
        by_state = "stratum" if size > 1 else "1"
        parameters = [
            Parameter(
                "phi", Timing.INTERVAL, by_state, axes=(seen_now, *past, now), per_unit_time=True
            ),
            replace(p, default=by_state, axes=(*p.axes, *past, now)),
            replace(
                moves,
                reference=_references(study, self._options.get("reference")).reshape(
                    *leading, size, size
                ),
                joint_variables=_by_transition(study, leading),
            ),
        ]
        if size == 1 and not any(statement.target.name == "psi" for statement in statements):
            self._hidden = Hidden.of(study.states, moves=False)
            parameters.pop()
        if study.unknown is not None:
            parameters.append(Parameter("delta", Timing.CAPTURE, axes=(now,)))
        if size > 1 and (study.unknown is not None or p.timing is not Timing.RECAPTURE):
            parameters.append(self._first_state(statements, parameters[1], always_now))
        if memory:
            stayed = np.eye(size, dtype=bool).reshape(1, 1, size, size)
            start = Parameter("piprev", self._start_timing, "-1 + stratum:prevstratum", "mlogit")
            parameters.append(replace(start, axes=(always_now, always_before), reference=stayed))
        return parameters

    _start_timing = Timing.MARKING

    def _first_state(self, statements: list[Statement], p: Parameter, axis: Axis) -> Parameter:
        size = len(self._study.states)
        impossible = np.zeros(size, bool)
        if self._start_timing is Timing.MARKING:  # a state that cannot be caught is never the first
            impossible = self._never_caught(statements, p)
        reference = np.arange(size) == impossible.argmin()
        if (~impossible).sum() > 2 and not any(s.target.name == "pi" for s in statements):
            warn("pi ~ 1 gives all states but the first one share. For one each, add pi ~ stratum.")
        shares = Parameter("pi", self._start_timing, link="mlogit", axes=(axis,))
        return replace(
            shares, reference=shares.along(-1, reference), absent=shares.along(-1, impossible)
        )

    def _never_caught(self, statements: list[Statement], p: Parameter) -> np.ndarray:
        size = len(self._study.states)
        own = [statement for statement in statements if statement.target.name == "p"]
        fixed = (
            self._block(p, submodels(own, [p])["p"])
            .design.layout(np.arange(self._study.n_records))
            .fixed
        )
        if fixed is None or fixed.shape[-1] < size:
            return np.zeros(size, bool)
        return np.asarray((fixed == 0).reshape(-1, size).all(axis=0))

    @contextmanager
    def _wired(self, slots: Slots, histories: Histories) -> Iterator[tuple[Wiring, Histories]]:
        hidden, size = self._hidden, len(self._study.states)
        shows = np.vstack([np.eye(size), np.ones(size)])[:, hidden.shown].copy()
        if "delta" not in slots:
            yield self._wiring(slots, shows), histories
            return
        # delta may differ by animal and time, so each capture gets an event of its own.
        delta = self._lookup("delta", slots)
        record, time = np.nonzero(histories.events >= 0)
        cells = _cells(delta, record, time)
        kind = histories.events[record, time]
        unknown = (kind == size)[:, None]
        ascertained = delta.values.reshape(-1)[cells]
        wiring = self._wiring(slots, np.where(unknown, 1 - ascertained, ascertained * shows[kind]))
        events = histories.events.copy()
        events[record, time] = np.arange(len(record))
        yield wiring, histories._replace(events=events)
        places = cells + unknown * delta.values.size
        delta.counts[:] += np.bincount(
            places.ravel(), wiring.emission_counts.ravel(), len(delta.counts)
        )

    def _first_states(self, animals: np.ndarray) -> np.ndarray | None:
        if "pi" in self._blocks or len(self._study.states) == 1:
            return None
        first = self._study.codes[animals, self._study.first[animals]]
        return np.asarray(self._hidden.shown == first[:, None] - 1)

    def _shown_on_capture(
        self, slots: Slots, states: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        codes = self._hidden.shown[states] + 1
        if "delta" in slots:
            delta, no_flag = self._lookup("delta", slots), np.zeros(len(states))
            chances = np.hstack([delta.at(t, no_flag, state) for t, state in enumerate(states.T)])
            codes[random.random(codes.shape) >= chances] = STATE_UNKNOWN
        return codes

    def _why_impossible(self, record: int) -> str:
        study, objective = self._study, self._compiled.objective
        slots = self._slots(objective.params(objective.centre), np.array([record]))
        codes, size = study.codes[record], len(study.states)
        for t in np.flatnonzero((codes[:-1] > 0) & (codes[1:] > 0)) if "psi" in slots else ():
            states = np.flatnonzero(self._hidden.shown == codes[t] - 1)
            moves = self._lookup("psi", slots).at(int(t), np.ones(len(states)), states, size)
            if not moves[:, codes[t + 1] - 1].any():
                source, target = (study.states[code - 1] for code in codes[t : t + 2])
                return f" It moves from {source} to {target} after time {label(study.times[t])}."
        return ""


def with_states(study: Study, states: Any) -> Study:
    """The study under a declared list of states, which may add some that are never seen."""
    names = tuple(map(label, as_list("states", states)))
    if not names or names == study.states:
        return study
    seen = [study.states[code - 1] for code in np.unique(study.codes) if code > 0]
    if len(set(names)) < len(names) or study.unknown in names or len(names) > 100:
        raise MarkpyError("states= must name each state once, without the code for an unknown one.")
    if study.state_parts is not None:
        raise MarkpyError("For joint states, pass states= to mp.read.")
    for state in [state for state in seen if state not in names]:
        record = int((study.codes == study.states.index(state) + 1).any(axis=1).argmax())
        raise MarkpyError(
            f"{study.origin.describe(record)} has the state '{state}', which is not among "
            f"states= ({listing(names)}). Add it, or correct the record."
        )
    renumber = [0, *(names.index(s) + 1 if s in names else 0 for s in study.states), -2, -1]
    return replace(study, states=names, codes=np.array(renumber, np.int8)[study.codes])


def _cells(table: Lookup, record: np.ndarray, time: np.ndarray) -> np.ndarray:
    """(captures, hidden states) positions in the flattened table."""
    n_rows, n_times, n_cells = table.values.shape
    start = (table.rows[record] * (n_rows > 1) * n_times + time * (n_times > 1)) * n_cells
    return np.asarray(start[:, None] + table.offsets[0])


def _axis(study: Study, prefix: str) -> Axis:
    variables: dict[str, Column] = {"stratum": Factor(np.arange(len(study.states)), study.states)}
    if study.state_parts is not None:
        variables |= {name: from_pandas(part) for name, part in study.state_parts.items()}
    named = {f"{prefix}{name}": column for name, column in variables.items()}
    return Axis(f"{prefix}stratum", named, in_rmark=not prefix)


def _references(study: Study, given: Any) -> np.ndarray:
    """(from, to): the move that takes what the others leave."""
    states = study.states
    if not isinstance(given, Mapping):
        targets = as_list("reference", given)
        if len(targets) not in (0, 1, len(states)):
            raise MarkpyError("reference must be a dict such as {'juvenile': 'adult'}.")
        given = dict(zip(states, targets * len(states), strict=False))
    chosen = {label(source): label(target) for source, target in given.items()}
    for name in [*chosen, *chosen.values()]:
        if name not in states:
            raise MarkpyError(
                f"reference names '{name}', but the states are {listing(states)}."
                f"{suggestion(name, states)}"
            )
    return np.array(
        [[chosen.get(source, source) == target for target in states] for source in states]
    )


def _by_transition(study: Study, leading: tuple[int, ...]) -> dict[str, Column]:
    table, size = study.by_transition, len(study.states)
    if table is None:
        return {}
    source, target = (
        [study.states.index(s) for s in table[key]] for key in ("stratum", "tostratum")
    )
    variables = {}
    for name in table.columns[2:]:
        column = from_pandas(table[name])
        values = np.full((size, size), -1 if isinstance(column, Factor) else np.nan)
        values[source, target] = raw(column)
        variables[name] = like(column, values.reshape(*leading, size, size))
    return variables
