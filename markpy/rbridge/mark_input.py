"""The model in a MARK input file, with the kind of fit that a formula has."""

import os
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from markpy.data.text import FilePath
from markpy.errors import MarkpyError, known_options
from markpy.formula.designs.frames import NewData
from markpy.inference.ml import Settings
from markpy.models.blocks import Block, Blocks
from markpy.models.compiled import Compiled
from markpy.models.estimand import Estimand
from markpy.models.process import Derived, Process
from markpy.models.records import fingerprint
from markpy.report.notation import PaperTable, frame_table
from markpy.results.fit import Fit
from markpy.standin import conventions
from markpy.standin.model import MatrixModel
from markpy.standin.quantities import Quantities, Reported
from markpy.standin.types import Entry

# markpy's names for MARK's derived blocks, in their order.
_DERIVED = {
    Entry.TRACKED: ["survival"],
    Entry.NESTS: ["survival"],
    Entry.CLOSED: ["abundance"],
    Entry.RECRUITMENT: ["growth", "log_growth"],
    Entry.BIRTHS: ["gross_births", "births", "abundance", "gross_superpopulation"],
}


def read_input(path: FilePath) -> "MarkInput":
    """The model in an input file that MARK or RMark wrote, with `loglike(betas)` and `fit()`."""
    if not isinstance(path, str | os.PathLike):
        raise MarkpyError(f"Give the input file's path, not {type(path).__name__}.")
    return MarkInput(MatrixModel(Path(path).expanduser()))


class MarkInput:
    """Its coefficients are MARK's betas, in their order."""

    def __init__(self, matrices: MatrixModel) -> None:
        self.matrices, self.formula = matrices, matrices.name
        self.compiled: Compiled = _Compiled(matrices)

    def loglike(self, params: Any) -> float:
        return self.compiled.evaluate(self.compiled.checked(params)).loglike

    def score(self, params: Any) -> np.ndarray:
        return self.compiled.evaluate(self.compiled.checked(params)).score

    @known_options
    def fit(
        self,
        start: Any = None,
        restarts: int | None = None,
        seed: int | None = 0,
        count: str = "rank",
    ) -> Fit:
        """As `Model.fit`. By default it starts from the file's initial values."""
        if start is not None:
            start = self.compiled.checked(start.params if isinstance(start, Fit) else start)
        settings = Settings(restarts=restarts, seed=seed, counting=count)
        fit = MatrixFit(self, self.matrices.solve(settings, start))
        fit.fitted.warn_of_unbounded_population()
        return fit

    def __getattr__(self, name: str) -> NoReturn:
        _refuse_or_fail(name, ("data", "sample", "simulate", "design_data", "design_matrix"))

    def __repr__(self) -> str:
        return f"<{self.compiled.family} model {self.formula}, from {self.matrices.source.name}>"


def _needs_a_formula(*_: Any, **__: Any) -> NoReturn:
    raise MarkpyError(
        "This needs a model from a formula. Read the histories with mp.read, and fit one."
    )


def _refuse_or_fail(missing: str, of_formulas: tuple[str, ...]) -> NoReturn:
    if missing in of_formulas:
        _needs_a_formula()
    raise AttributeError(missing)


class MatrixFit(Fit):
    """A fit that refuses whatever needs the animals or a formula."""

    plot = plot_animal = bootstrap = smoothed = most_likely_paths = draw_paths = _needs_a_formula
    loglike_by_animal = transition_matrix = _stored = _needs_a_formula
    likelihood_ratio_test = analysis_of_deviance = _needs_a_formula

    def _paper_table(self) -> PaperTable:
        notes = [f"Model: {self.model.formula}."]
        if not self.converged:
            notes.append("The fit did not converge.")
        return frame_table(self.real(), notes)


class _Reals(Block):
    """One parameter's reals."""

    def __init__(self, estimand: Estimand) -> None:
        vars(self).update(name=estimand.name, reals=estimand)

    def __getattr__(self, name: str) -> NoReturn:
        _refuse_or_fail(name, ("design",))  # so two files' reals are never paired by number

    def reals_at(self, newdata: NewData) -> Estimand:
        return self.reals if newdata is None else _needs_a_formula()


class _Process(Process):
    can_resample = False
    simulate = resampled = possible_histories = paths = loglike_table = _needs_a_formula

    def __init__(self, matrices: MatrixModel) -> None:
        self.matrices, self.quantities = matrices, Reported(matrices)
        self.likelihood, self.n_effective = matrices.likelihood, matrices.n_effective
        self.blocks = Blocks.plain(
            _beta_labels(matrices), matrices.objective.basis, matrices.objective.centre
        )
        self.reported = {
            name: _Reals(self._reals(name, at))
            for name, at in _reals_by_parameter(matrices).items()
        }

    def saturated(self) -> float:
        return conventions.saturated(self.matrices.header, self.matrices.records).neg2lnl

    def describes(self) -> dict[str, str]:
        kind, records = self.matrices.header.type, self.matrices.records
        rows = np.column_stack(
            [records.codes, records.recovered, records.lost, records.group * kind.estimates_size]
        )
        intervals = self.matrices.header.intervals.tolist()
        facts = kind.entry, kind.estimates_size, kind.is_reversed, intervals
        rule = "Models from MARK's files must have one kind of likelihood, histories and intervals."
        return {rule: f"{facts} {fingerprint(rows, records.freq)}"}

    def derived(self) -> Derived:
        names = _DERIVED.get(self.matrices.header.type.entry, [])
        return {
            name: partial(self._derived, name, each)
            for name, each in zip(names, self.quantities.derived(), strict=True)
        }

    def population(self) -> Estimand | None:
        return self.derived()["abundance"]() if "abundance" in self.derived() else None

    def _derived(self, name: str, quantities: Quantities) -> Estimand:
        header, size = self.matrices.header, len(quantities.value(self.blocks.start))
        group, time = np.divmod(np.arange(size), size // header.n_groups)
        cells = pd.DataFrame(
            {"group": [header.groups.get(at, at + 1) for at in group], "time": time + 1}
        )
        nowhere = np.zeros(size, bool)
        return Estimand(
            name=name,
            cells=cells,
            value=quantities.value,
            jacobian=quantities.jacobian,
            scale=str(quantities.scale),
            is_fixed=nowhere,
            without_data=nowhere,
            least=quantities.least,
            own_variance=quantities.own_variance,
        )

    def _reals(self, name: str, at: np.ndarray) -> Estimand:
        every, labels = self.quantities.of_reals(), self.matrices.specification.real_labels
        seen = self.quantities.seen_with_each_real()[at]
        return Estimand(
            name=name,
            cells=pd.DataFrame({"real": at + 1, "label": [labels.get(real, "") for real in at]}),
            value=lambda params: every.value(params)[at] + seen,
            jacobian=lambda params: every.jacobian(params)[at],
            scale=np.asarray(every.scale)[at[0]],
            is_fixed=~self.matrices.reals.is_free[at],
            without_data=np.zeros(len(at), bool),
            least=seen,
        )


class _Compiled(Compiled):
    twin, has_data = None, False

    def __getattr__(self, name: str) -> NoReturn:
        _refuse_or_fail(name, ("data", "study", "options"))

    def __init__(self, matrices: MatrixModel) -> None:
        self.process = process = _Process(matrices)
        self.family = matrices.header.type.name
        self.formula = self.name = self.given = matrices.name
        self.blocks, self.reported = process.blocks, process.reported
        self.objective = matrices.objective


def _beta_labels(matrices: MatrixModel) -> list[str]:
    written = matrices.specification.beta_labels
    labels = [written.get(at, "") for at in range(matrices.reals.n_betas)]
    are_distinct = all(labels) and len(set(labels)) == len(labels)
    return labels if are_distinct else [f"{at}:{label}" for at, label in enumerate(labels, 1)]


def _reals_by_parameter(matrices: MatrixModel) -> dict[str, np.ndarray]:
    kind, by_name = matrices.header.type, dict[str, np.ndarray]()
    for pim in matrices.specification.pims:
        name = pim.label if pim.label in ("N", "Gamma") else kind.named(pim.label)
        reals = pim.indices[pim.indices >= 0]
        by_name[name] = np.union1d(by_name.get(name, reals), reals)
    return {name: reals for name, reals in by_name.items() if len(reals)}
