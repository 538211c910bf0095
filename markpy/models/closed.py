"""Closed populations: how many animals are there, when none arrive, leave or die?"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from markpy import limits
from markpy.data.encounters import Encounters
from markpy.data.study import Study
from markpy.errors import MarkpyError, known_options, warn, whole_number
from markpy.formula.designs import frames
from markpy.formula.designs.prediction import CellRows
from markpy.formula.expressions.values import Factor, raw
from markpy.formula.parameter import Axis, Parameter, Timing
from markpy.formula.statements import Statement
from markpy.inference.maximising.search import Effort
from markpy.models.blocks import Block
from markpy.models.chain import Hidden, Histories, Wiring, counts_of, derived_lookup
from markpy.models.discrete import Slots
from markpy.models.unseen.sessions import SessionModel
from markpy.models.unseen.sharing import Joined


class Closed(SessionModel):
    """First capture `p`, recapture `c`, and the number never seen, `f0`.

    Parameters
    ----------
    formula : such as "p ~ time" (Mt) or "p ~ 1, c ~ 1" (Mb). Left out, c shares p's coefficients.
    data : from `markpy.read`
    mixtures : the number of hidden classes. It adds their shares `pi`, and the variable `mixture`.
    conditional : Huggins's likelihood, which has no f0 and allows individual covariates
    """

    _family = "Closed"

    @known_options
    def __init__(
        self, formula: str, data: Encounters, *, mixtures: int = 1, conditional: bool = False
    ) -> None:
        limits.within(
            whole_number("mixtures", mixtures, 1), limits.STATES, "mixtures", "Use two or three."
        )
        super().__init__(formula, data, mixtures=mixtures, conditional=conditional)

    def _prepare(self, study: Study, statements: list[Statement]) -> Study:
        if study.intervals.any() and not study.intervals.all():
            raise MarkpyError("These data have several sessions. Fit them with RobustDesign.")
        return self._with_sessions(study, statements, np.zeros(1, int))

    def _parameters(self, statements: list[Statement]) -> list[Parameter]:
        size = self._options["mixtures"]
        levels = tuple(range(1, size + 1))
        self._hidden = Hidden.of(tuple(map(str, levels)), "mixture", moves=False)
        axis = Axis("mixture", {"mixture": Factor(np.arange(size), levels)}, in_rmark=True)
        self._pairs = [self._capture_pair(statements, *[axis] * (size > 1))]
        found = self._pairs[0].parameters()
        found += [Parameter("f0", Timing.ONCE, link="log", is_probability=False)] * self._is_full
        if size == 1:
            return found
        if not any(
            node.value == "mixture"
            for s in statements
            if s.target.name != "pi"
            for node in s.variables()
        ):
            warn("No formula uses mixture, so the classes are all alike. Add p ~ mixture.")
        if size > 2 and not any(s.target.name == "pi" for s in statements):
            warn("pi ~ 1 gives all classes but the last one share. For one each, add pi ~ mixture.")
        shares = Parameter("pi", Timing.ONCE, link="mlogit", axes=(replace(axis, always=True),))
        return [
            replace(
                shares,
                reference=shares.along(-1, np.arange(size) == size - 1),
                lists_reference=size > 2,
            ),
            *found,
        ]

    @contextmanager
    def _wired(self, slots: Slots, histories: Histories) -> Iterator[tuple[Wiring, Histories]]:
        size = self._hidden.size
        joined = Joined(self._pairs[0], slots, self._study.n_occasions, *[size] * (size > 1))
        p = derived_lookup(joined.values, np.arange(2 * size).reshape(2, size))
        yield (
            self._wiring({n: slots[n] for n in slots.keys() & {"pi"}}, np.ones((1, size)), p=p),
            histories,
        )
        joined.pass_back(*counts_of(p, *joined.values.shape[2:]))

    def _n_effective(self) -> float:
        return float(self._study.freq.sum() * self._study.n_occasions)

    def _effort(self) -> Effort:
        return Effort(always=8 * (self._hidden.size > 1))

    def _starts(self) -> list[np.ndarray]:
        """With all classes alike, the search would start on a saddle."""
        start, compiled = self._whole(super()._starts()[0]), self._compiled
        for block in self._by_mixture():
            if block.name != "pi":
                frame, size = frames.design_cells(block.design)
                start[block.coefficients] += _solve(
                    CellRows.of(block.design, frame, size), -1.5 * (raw(frame["mixture"]) - 0.5)
                )
        return [start[compiled.shown]]

    def _relabelled(self, params: np.ndarray) -> np.ndarray | None:
        """Mixtures in order of falling mean p, if the formula can write the same fit that way."""
        if "mixture" not in self._blocks["p"].design.variables:
            return None
        reals = self._compiled.block("p").reals
        classes = reals.cells["mixture"].to_numpy() - 1
        order = np.argsort(
            -np.bincount(classes, reals.value(params)) / np.bincount(classes), kind="stable"
        )
        if (np.diff(order) > 0).all():
            return None
        moved = params.copy()
        for block in {b.name: b for b in [*self._by_mixture(), self._blocks["pi"]]}.values():
            frame, size = frames.design_cells(block.design)
            mixture = frame["mixture"]
            assert isinstance(mixture, Factor)
            other = CellRows.of(
                block.design,
                frame | {"mixture": Factor(order[mixture.codes], mixture.levels)},
                size,
            )
            eta = other.matrix @ params[block.coefficients]
            wanted = other.picked(eta) - (eta[:, order[-1]] if block.name == "pi" else 0)
            moved[block.coefficients] = _solve(CellRows.of(block.design, frame, size), wanted)
        before, after = (self.loglike(at[self._compiled.shown]) for at in (params, moved))
        return moved if abs(after - before) < 1e-6 else None

    def _by_mixture(self) -> list[Block]:
        return [block for block in self._blocks.values() if "mixture" in block.design.variables]


def _solve(rows: CellRows, predictor: np.ndarray) -> np.ndarray:
    return np.linalg.lstsq(rows.picked(rows.matrix), predictor)[0]
