"""Dead recoveries, alone (Seber, Brownie) or with live recaptures (Burnham)."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from markpy.data.encounters import Encounters
from markpy.data.study import Study
from markpy.engine.tables.responses import ratio
from markpy.errors import MarkpyError, known_options, listing, one_of
from markpy.formula.parameter import TIME, Parameter, Timing
from markpy.formula.statements import Statement
from markpy.models.chain import Hidden, Histories, Spread, Wiring, counts_of, derived_lookup
from markpy.models.cjs import P
from markpy.models.discrete import DiscreteModel, Slots

FORMS = ("Seber", "Brownie", "Burnham")


class Recovery(DiscreteModel):
    """Survival `phi`, with reporting `r` (Seber), recovery `f` (Brownie), or `p`, `r` and fidelity
    `F` (Burnham).

    Parameters
    ----------
    formula : such as "phi ~ time, r ~ 1"
    data : from `markpy.read` with live_dead=True, or a recovery matrix
    form : by default, naming f selects Brownie; live recaptures, p or F Burnham; and else Seber
    """

    _family = "Recovery"

    @known_options
    def __init__(self, formula: str, data: Encounters, *, form: str | None = None) -> None:
        super().__init__(formula, data, form=form)

    def _prepare(self, study: Study, statements: list[Statement]) -> Study:
        if study.recovered is None:
            raise MarkpyError(
                "Recovery needs dead recoveries. Read LDLD histories with live_dead=True."
            )
        if len(study.states) > 1 or study.unknown is not None or not study.intervals.all():
            raise MarkpyError(
                f"Recovery takes neither states ({listing(study.states)}) nor intervals of 0. Pool "
                "them."
            )
        named, again = {s.target.node.value for s in statements}, study.last > study.first
        usual = (
            "Brownie"
            if "f" in named
            else "Burnham"
            if again.any() or named & {"p", "P", "F"}
            else "Seber"
        )
        self._form = (
            usual if self._options["form"] is None else one_of("form", self._options["form"], FORMS)
        )
        if ("F" if self._form == "Brownie" else "f") in named:
            raise MarkpyError(
                "F is Burnham's fidelity and f is Brownie's recovery. A model has one or the other."
            )
        if again.any() and self._form != "Burnham":
            raise MarkpyError(
                f"{study.origin.describe(int(again.argmax()))} was recaptured alive, which the "
                f"{self._form} form cannot use. Fit Burnham's, with phi, p, r and F."
            )
        self._notes.append(f"This is {self._form}'s form.")
        return study

    def _parameters(self, statements: list[Statement]) -> list[Parameter]:
        def without_last(parameter: Parameter) -> Parameter:
            size = self._study.n_occasions - 1
            return replace(parameter, idle=parameter.along(TIME, np.arange(size) == size - 1))

        phi = Parameter("phi", Timing.INTERVAL, per_unit_time=True)
        r, f, fidelity = (Parameter(name, Timing.INTERVAL) for name in "rfF")
        joint = self._form == "Burnham"
        self._hidden = (
            Hidden.of(("inside", "emigrated")) if joint else Hidden.of(("1",), moves=False)
        )
        if joint:
            return [phi, without_last(P), r, without_last(fidelity)]
        return [phi, r] if self._form == "Seber" else [without_last(phi), f]

    def _typical(self, parameter: Parameter) -> float:
        return {"f": 0.05, "r": 0.2, "F": 0.85}.get(parameter.name, super()._typical(parameter))

    @contextmanager
    def _wired(self, slots: Slots, histories: Histories) -> Iterator[tuple[Wiring, Histories]]:
        count, size = len(histories.events), self._study.n_occasions - 1
        if self._form == "Burnham":
            caught, stays = Spread(slots["p"], size, 2), Spread(slots["F"], size)
            p = derived_lookup(np.pad(caught.values, ((0, 0), (0, 0), (0, 1))), [[0, 2], [1, 2]], 1)
            psi = derived_lookup(
                np.stack(np.broadcast_arrays(stays.values, 1 - stays.values, 0, 1), 2), [[0, 2]]
            )
            inside = derived_lookup(np.broadcast_to([1.0, 0.0], (count, 1, 2)), [[0, 1]])
            yield (
                self._wiring(
                    {n: slots[n] for n in ("phi", "r")},
                    np.array([[1.0, 0.0]]),
                    p=p,
                    psi=psi,
                    pi=inside,
                ),
                histories,
            )
            caught.pass_back(*counts_of(p, 3)[..., :2])
            moves = counts_of(psi, 4)[0]
            stays.pass_back(moves[..., 0], moves[..., 1])
            return
        never = derived_lookup(np.zeros((count, 1, 1)), [[0]])
        if self._form == "Seber":
            yield self._wiring(slots, np.ones((1, 1)), p=never), histories
            return
        # Brownie's f is Seber's (1 - phi) r. As in MARK, nothing keeps that r below 1.
        lives, found = Spread(slots["phi"], size), Spread(slots["f"], size)
        survival = lives.values.clip(max=1 - 1e-9) * (np.arange(size) < size - 1)
        phi, r = (
            derived_lookup(values, [[0]]) for values in (survival, found.values / (1 - survival))
        )
        yield self._wiring({}, np.ones((1, 1)), p=never, phi=phi, r=r), histories
        recovered, unreported = counts_of(r)
        with np.errstate(all="ignore"):
            per_chance = ratio(unreported, 1 - survival - found.values)
        lives.pass_back(counts_of(phi)[0], per_chance * (1 - survival) * (survival > 0))
        found.pass_back(recovered, per_chance * (1 - found.values))

    def _why_no_em(self) -> str:
        return "Brownie's form" if self._form == "Brownie" else super()._why_no_em()

    def _simulate(self, params: np.ndarray, random: np.random.Generator) -> Study:
        if self._form == "Brownie":
            everyone, size = np.arange(self._study.n_records), self._study.n_occasions - 1
            slots = self._slots(params, everyone)
            total = Spread(slots["phi"], size).values + Spread(slots["f"], size).values
            if (total > 1 + 1e-9)[:, :-1][self._study.first[:, None] <= np.arange(size - 1)].any():
                raise MarkpyError(
                    "phi + f is above 1 in some interval, so no animal can live it. Use Seber's "
                    "form."
                )
        return super()._simulate(params, random)
