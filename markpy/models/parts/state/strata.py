"""Discrete states that captures reveal, such as sites (Arnason 1973; Schwarz et al. 1993).

An animal survives with the `phi` of the state that it leaves, and then moves by `psi`. With memory,
its previous state counts too (Brownie et al. 1993).
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from markpy.data.readers.options import as_list
from markpy.data.study import Study
from markpy.engine.chain.chain import Chain
from markpy.engine.chain.moves import show_states
from markpy.engine.chain.tallies import HiddenStates
from markpy.errors import MarkpyError, listing, suggestion, warn
from markpy.formula.parameter import Axis, Parameter, Timing, flag_axis
from markpy.formula.statements import Formula, submodels
from markpy.language.levels import label
from markpy.language.values import Column, Factor, from_pandas, like, raw
from markpy.models.blocks import block_of
from markpy.models.parts.interfaces import State
from markpy.models.parts.state.alive import PHI
from markpy.models.parts.timing import without_last_interval

_MOST_STATES_WITH_MEMORY = 20


class Strata(State):
    """With one stratum, it has none of their parameters.

    The `first` state is "known", "uncertain" or "unseen". Unless it is known, it has shares `pi`.
    """

    def __init__(
        self,
        study: Study,
        formula: Formula,
        reference: Any,
        first: Literal["known", "uncertain", "unseen"],
    ) -> None:
        self.study, self.formula, self.reference, self.first = study, formula, reference, first
        self.before, self.now = state_axis(study, "prev"), state_axis(study)
        size, named = len(study.states), {node.value for node in formula.variables()}
        self.has_memory = size > 1 and bool(named & self.before.variables.keys())
        self.draws_first_state = size > 1 and first != "known"
        if self.has_memory and size > _MOST_STATES_WITH_MEMORY:
            raise MarkpyError(
                f"A memory model can have {_MOST_STATES_WITH_MEMORY} states, not {size}."
            )
        make = HiddenStates.with_memory if self.has_memory else HiddenStates.of
        self.hidden = make(study.states)
        self.past = (self.before,) if self.has_memory else ()
        _require_one_state_per_session(study)
        if size > 1 and len(np.unique(study.intervals[study.intervals > 0].round(9))) > 1:
            warn(
                "The intervals are unequal. Survival is per unit time, but as in MARK psi is per "
                "interval, whatever its length. Let psi depend on time, or on the lengths."
            )

    @property
    def is_latent(self) -> bool:
        """Whether some states are never observed, which gives a likelihood several maxima."""
        study = self.study
        has_unseen = len(study.states) > len(np.unique(study.codes[study.codes > 0]))
        return has_unseen or self.first == "uncertain" or self.has_memory

    def extended(self, parameter: Parameter) -> Parameter:
        differs = len(self.study.states) > 1 and parameter.name in ("phi", "p")
        default = "stratum" if differs else parameter.default
        return replace(parameter.with_axes(*self.past, self.now), default=default)

    def parameters(self) -> list[Parameter]:
        size, parameters = len(self.study.states), [self.extended(PHI)]
        now, before = replace(self.now, always=True), replace(self.before, always=True)
        to = replace(state_axis(self.study, "to"), always=True)
        if size > 1 or "psi" in self.formula.targets:
            axes = (flag_axis("seen_now"), *self.past, now, to)
            leading = (1,) * len(axes)
            psi = Parameter("psi", Timing.INTERVAL, "-1 + stratum:tostratum", "mlogit", axes)
            reference = _references(self.study, self.reference).reshape(*leading, size, size)
            by_move = _by_transition(self.study, leading)
            psi = replace(psi, reference=reference, joint_variables=by_move)
            parameters.append(without_last_interval(psi, self.study))
        if self.draws_first_state:
            parameters.append(self._first_state(now))
        if self.has_memory:
            stayed = np.eye(size, dtype=bool).reshape(1, 1, size, size)
            start = Parameter("piprev", Timing.MARKING, "-1 + stratum:prevstratum", "mlogit")
            parameters.append(replace(start, axes=(now, before), reference=stayed))
        return parameters

    def fill(self, chain: Chain) -> None:
        super().fill(chain)
        if "psi" in chain.tallies:
            chain.psi = chain.table("psi")
        if self.draws_first_state:
            chain.starts.append(chain.table("pi"))
        if self.has_memory:
            chain.starts.append(chain.table("piprev"))
        show_states(chain)

    def first_states(self, codes: np.ndarray) -> np.ndarray | None:
        if self.draws_first_state or len(self.study.states) == 1:
            return None
        return np.asarray(self.hidden.shown == codes[:, None] - 1)

    def codes(self, states: np.ndarray) -> np.ndarray:
        return np.asarray(self.hidden.shown[states] + 1)

    def why_impossible(self, record: int, chain: Chain) -> str:
        study, codes = self.study, self.study.codes[record]
        if chain.psi is None:
            return ""
        for t in np.flatnonzero((codes[:-1] > 0) & (codes[1:] > 0)):
            states = np.flatnonzero(self.hidden.shown == codes[t] - 1)
            moves = chain.psi.at(int(t), np.ones(len(states)), states, chain.width)
            if not moves[:, codes[t + 1] - 1].any():
                source, target = (study.states[code - 1] for code in codes[t : t + 2])
                return f" It moves from {source} to {target} after time {label(study.times[t])}."
        return ""

    def _first_state(self, axis: Axis) -> Parameter:
        impossible = self._never_caught()
        reference = np.arange(len(impossible)) == impossible.argmin()
        if (~impossible).sum() > 2 and "pi" not in self.formula.targets:
            warn("pi ~ 1 gives all states but the first one share. For one each, add pi ~ stratum.")
        pi = Parameter("pi", Timing.MARKING, link="mlogit", axes=(axis,), on_entry=True)
        return replace(pi, reference=pi.along(-1, reference), absent=pi.along(-1, impossible))

    def _never_caught(self) -> np.ndarray:
        """The states in which no animal can be marked, because their p is fixed at 0 throughout."""
        size, fixed = len(self.study.states), None
        if self.first != "unseen":
            p = self.extended(Parameter("p", Timing.RECAPTURE, axes=(flag_axis("seen_before"),)))
            fixes = [fix for fix in self.formula.about(p.name) if fix.terms is None]
            fixes = [fix for fix in fixes if "mixture" not in (n.value for n in fix.variables())]
            block = block_of(self.study, p, submodels(fixes, [p])[p.name])
            fixed = block.design.fixed_cells
        if fixed is None or fixed.shape[-1] < size:
            return np.zeros(size, bool)
        return np.asarray((fixed == 0).reshape(-1, size).all(axis=0))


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
    left_out = [state for state in seen if state not in names]
    if left_out:
        state = left_out[0]
        record = int((study.codes == study.states.index(state) + 1).any(axis=1).argmax())
        raise MarkpyError(
            f"{study.origin.describe(record)} has the state '{state}', which is not among "
            f"states= ({listing(names)}). Add it, or correct the record."
        )
    # The two negative codes index this from its end, and so stay as they are.
    renumber = [0, *(names.index(s) + 1 if s in names else 0 for s in study.states), -2, -1]
    return replace(study, states=names, codes=np.array(renumber, np.int8)[study.codes])


def _require_one_state_per_session(study: Study) -> None:
    if study.intervals.all():
        return
    highest = np.maximum.reduceat(study.codes, study.session_starts, axis=1)[:, study.session_of]
    moved = (study.codes > 0) & (study.codes != highest)
    if moved.any():
        record, occasion = np.argwhere(moved)[0]
        raise MarkpyError(
            f"{study.origin.describe(record)} is in two states in the session at time "
            f"{label(study.times[occasion])}, but an animal can move only between sessions. Give "
            "it one state for that session."
        )


def state_axis(study: Study, prefix: str = "") -> Axis:
    variables: dict[str, Column] = {"stratum": Factor(np.arange(len(study.states)), study.states)}
    if study.state_parts is not None:
        variables |= {name: from_pandas(part) for name, part in study.state_parts.items()}
    named = {f"{prefix}{name}": column for name, column in variables.items()}
    return Axis(f"{prefix}stratum", named, in_rmark=not prefix)


def _references(study: Study, reference: Any) -> np.ndarray:
    """(from, to): the move that takes what the others leave."""
    states = study.states
    if not isinstance(reference, Mapping):
        targets = as_list("reference", reference)
        if len(targets) not in (0, 1, len(states)):
            raise MarkpyError("reference must be a dict such as {'juvenile': 'adult'}.")
        reference = dict(zip(states, targets * len(states), strict=False))
    chosen = {label(source): label(target) for source, target in reference.items()}
    for name in [*chosen, *chosen.values()]:
        if name not in states:
            raise MarkpyError(
                f"reference names '{name}', but the states are {listing(states)}."
                f"{suggestion(name, states)}"
            )
    return np.equal.outer([chosen.get(source, source) for source in states], states)


def _by_transition(study: Study, leading: tuple[int, ...]) -> dict[str, Column]:
    """The covariates of moves, each as (from, to) after these `leading` axes."""
    table, size = study.by_transition, len(study.states)
    if table is None:
        return {}
    # A model's states= may leave out a state that was declared, but never seen.
    table = table[table["stratum"].isin(study.states) & table["tostratum"].isin(study.states)]
    source = [study.states.index(state) for state in table["stratum"]]
    target = [study.states.index(state) for state in table["tostratum"]]
    variables = {}
    for name in table.columns[2:]:
        column = from_pandas(table[name])
        values = np.full((size, size), -1 if isinstance(column, Factor) else np.nan)
        values[source, target] = raw(column)
        variables[name] = like(column, values.reshape(*leading, size, size))
    return variables
