"""What MARK reports besides its betas: the reals, and each type's derived values."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from markpy.engine.chain.entries import growth_of
from markpy.engine.likelihood import Likelihood
from markpy.standin.layout import N_CONSTANTS
from markpy.standin.model import MatrixModel
from markpy.standin.real_table import RealTable
from markpy.standin.types import Entry

Function = Callable[[np.ndarray], np.ndarray]
RealsByName = Callable[
    [str], np.ndarray
]  # a parameter's reals by name: (sets of reals, groups, times)
_STEP = 1e-5  # of central differences, in the objective's coordinates
_DEMOGRAPHY = ("B* Gross Births", "B Net Births", "N Population Size", "Gross N* Population Size")


class Quantities(NamedTuple):
    """Some quantities to report. Each function takes the betas."""

    name: str
    value: Function
    jacobian: Function
    scale: str | np.ndarray  # as an `Estimand` has it; for the reals, one each
    least: np.ndarray | float = 0.0
    own_variance: Function | None = None


class Reported:
    """A model's reals and derived values, at the covariates' reported values."""

    def __init__(self, model: MatrixModel) -> None:
        self.model, self.reals, self.layout = model, model.reals, model.layout
        variables = self.reals.variables(model.covariate_values[None])
        self._tables = RealTable(self.reals, self.reals.is_free, variables)
        self._matrix = self.reals.matrix(variables[0])
        self.values = self._tables.by_real

    def jacobian(self, params: np.ndarray) -> np.ndarray:
        slopes = np.zeros(self._matrix.shape)
        for table, group in zip(self._tables.tables, self._tables.groups, strict=True):
            cells = group.cells
            with np.errstate(all="ignore"):
                by_cell = table.response.jacobian(
                    table.predictor(params), table.fixed, self._matrix[cells]
                )
            slopes[cells[cells >= 0]] = by_cell[0][cells >= 0]
        return slopes

    def of_reals(self) -> Quantities:
        scales = np.where(self.reals.is_rate, "log", "logit").astype(object)
        for name in {"f0", "Lambda"} & self.layout.keys():
            scales[self.layout[name].indices] = "count"
        return Quantities(
            "real", lambda params: self.values(params)[:-N_CONSTANTS], self.jacobian, scales
        )

    def seen_with_each_real(self) -> np.ndarray:
        """What turns POPAN's f0 into N: the animals seen in the first group that has it."""
        seen = np.zeros(len(self.reals.fixed))
        if "pent" in self.layout:  # backwards, so that the first group is written last
            seen[self.layout["f0"].indices[::-1, 0, 0]] = self.model.lives.seen[::-1, 0]
        return seen

    def derived(self) -> Iterator[Quantities]:
        """Each by group, and then by time."""
        kind, seen = self.model.header.type, self.model.lives.seen
        if kind.entry in (Entry.TRACKED, Entry.NESTS):
            yield self._of("S Overall Survival", self._overall_survival, "logit")
        elif kind.entry is Entry.RECRUITMENT:
            yield self._of("Lambda Population Change", self._growth, "count")
            yield self._of(
                "log(Lambda) Population Change", lambda real: np.log(self._growth(real)), "identity"
            )
        elif kind.entry is Entry.BIRTHS:
            for at, name in enumerate(_DEMOGRAPHY):
                yield self._of(name, partial(self._demography, at), "count")
        elif kind.estimates_size:
            size = self._of("N Population Size", lambda real: real("f0") + seen, "count")
            yield size._replace(least=seen.ravel())
        elif kind.entry is Entry.CLOSED:
            yield self._sum_over_the_seen()

    def _of(
        self, name: str, function: Callable[[RealsByName], np.ndarray], scale: str
    ) -> Quantities:
        """A function of the reals. All its central differences are worked out in two calls."""

        def applied(reals: np.ndarray) -> np.ndarray:
            with np.errstate(all="ignore"):
                values = function(lambda name: reals[:, self.layout[name].indices[:, 0]])
            return values.reshape(len(reals), -1)

        def jacobian(params: np.ndarray) -> np.ndarray:
            basis, reals = self.model.objective.basis, self.values(params)
            by_coordinate = self.jacobian(params) @ basis.vectors
            steps = _STEP * np.pad(by_coordinate, ((0, N_CONSTANTS), (0, 0))).T
            if not len(steps):
                return np.zeros((applied(reals[None]).size, len(params)))
            slopes = (applied(reals + steps) - applied(reals - steps)).T / (2 * _STEP)
            return np.asarray(np.nan_to_num(slopes, posinf=0, neginf=0) @ basis.inverse)

        return Quantities(
            name, lambda params: applied(self.values(params)[None])[0], jacobian, scale
        )

    def _overall_survival(self, real: RealsByName) -> np.ndarray:
        """From the first occasion to the last. Each S is per unit of time."""
        return np.asarray((real("phi") ** self.model.header.intervals).prod(axis=-1))

    def _growth(self, real: RealsByName) -> np.ndarray:
        name = self.model.header.type.parameters[-1]
        return growth_of(name, real("phi"), real(name))[0]

    def _demography(self, at: int, real: RealsByName) -> np.ndarray:
        """POPAN's gross births, net births, sizes and gross size, with no regard to losses."""
        shares, survival = real("pent")[:, :, 0], real("phi") ** self.model.header.intervals
        shares[..., 0] = 1 - shares.sum(axis=-1)
        entering = (self.model.lives.seen + real("f0")) * shares
        present = entering.copy()
        for t in range(survival.shape[-1]):
            present[..., t + 1] += present[..., t] * survival[..., t]
        # Of births at a steady rate, some die before the next occasion: B* = B ln s / (s - 1).
        gross = entering[..., 1:] * np.where(survival == 1, 1, np.log(survival) / (survival - 1))
        return (gross, entering[..., 1:], present, present[..., 0] + gross.sum(axis=-1))[at]

    def _sum_over_the_seen(self) -> Quantities:
        """Huggins's N: the sum of 1 / p* over the animals seen, where p* is the chance of that.

        With p* known, its variance is the sum of (1 - p*) / p*^2.
        """
        lives, records, basis = self.model.lives, self.model.pooled, self.model.objective.basis
        chunk = lives.chances(records, with_empty=True)
        chances = Likelihood(
            [replace(chunk, weights=np.zeros(len(records) * (1 + len(lives.periods))))]
        )
        record, session = np.nonzero(records.seen_in_sessions(lives.starts))
        cell = records.group[record] * len(lives.periods) + session

        def total(term: Function, params: np.ndarray) -> np.ndarray:
            log_missed = chances.by_record(params).reshape(-1, len(records))[1 + session, record]
            with np.errstate(all="ignore"):
                return np.bincount(
                    cell,
                    records.freq[record] * term(1 / np.abs(np.expm1(log_missed))),
                    lives.seen.size,
                )

        size = partial(total, np.positive)
        variance = partial(total, lambda each: each * (each - 1))
        return Quantities(
            name="N Population Size",
            value=size,
            jacobian=partial(basis.slopes_of, size),
            scale="count",
            least=lives.seen.ravel(),
            own_variance=variance,
        )
