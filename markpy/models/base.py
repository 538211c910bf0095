"""What all families share: compiling the formula, and the interface that users call."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd

from markpy.data.encounters import Encounters, study_of
from markpy.data.study import Study
from markpy.engine.likelihood import Likelihood
from markpy.engine.paths import Mode
from markpy.engine.tables.links import LINKS, Link
from markpy.engine.tables.responses import Binomial, Quantity, Scale
from markpy.engine.tables.shares import shares
from markpy.errors import MarkpyError, MarkpyWarning, known_options, warn
from markpy.formula.designs import frames
from markpy.formula.designs.design import Design
from markpy.formula.designs.prediction import CellRows
from markpy.formula.parameter import TIME, Parameter
from markpy.formula.statements import Statement, Submodel, read_statements, submodels
from markpy.formula.syntax.nodes import Node
from markpy.inference.basis import CoefficientBasis
from markpy.inference.maximising.search import Effort
from markpy.inference.ml import maximise
from markpy.inference.objective import Objective
from markpy.inference.random_effects.effects import Effect, Standardised
from markpy.inference.random_effects.laplace import (
    Marginal,
    warn_if_inexact,
    with_positive_deviations,
)
from markpy.inference.uncertainty.counting import NullSpace, PossibleHistories, null_space
from markpy.inference.uncertainty.curvature import with_hidden_ridges
from markpy.models import animals, coefficients, records, simulation, tags
from markpy.models.blocks import Block, Compiled, effects_of
from markpy.models.estimand import Estimand
from markpy.results.fit import Fit, Solution
from markpy.running import progress
from markpy.running.jobs import generator
from markpy.running.threads import serial_blas


class Model(ABC):
    """A formula compiled against a study. Each family supplies its parameters and its kernel."""

    _family: str
    _pool: records.Pool
    _has_individual_effects = False  # (1 | id)
    _learned: Mapping[str, Mapping[Node, Any]] = {}  # by parameter, if another model settled them

    def __init__(self, formula: str, data: Encounters, **options: Any) -> None:
        statements = read_statements(formula)
        self.formula, self.data, self._options = formula, data, options
        self._notes: list[str] = []
        study = self._source(data, statements)
        with serial_blas():
            self._study = self._prepare(study, statements)
            self._blocks = self._compile(statements)
            self._compiled = self._assemble()
            self._refuse_impossible_histories()

    @known_options
    def fit(
        self,
        method: str = "ml",
        start: Any = None,
        restarts: int | None = None,
        seed: int | None = 0,
        count: str = "rank",
    ) -> Fit:
        """Find the maximum likelihood estimates.

        Parameters
        ----------
        method : "ml" for quasi-Newton, or "em"; both end with Newton steps that test the maximum.
            "mcem" is EM on random draws of the hidden paths.
        start : coefficients, as a list, or by label (any left out keep their default), or a Fit
        restarts : the number of further starts. By default, as many as the fit shows it needs.
        seed : for those starts
        count : "rank" counts the parameters that the data identify; "columns" counts as RMark does
        """
        if method in ("em", "mcem") and (reason := self._why_no_em()):
            raise MarkpyError(f'EM cannot fit {reason}. Use method="ml".')
        self._check_before_fitting()
        starts = self._starts() if start is None else [self._start_from(start)]
        with progress.fitting(self._compiled.formula):
            solve = self._solve_as_twin if self._twin else self._solve
            fit = self._result(solve(method, starts, restarts, generator(seed), count))
        fit._warn_of_unbounded_population()
        return fit

    @known_options
    def sample(
        self,
        priors: Mapping[str, Any] | None = None,
        chains: int = 4,
        draws: int = 1000,
        seed: int | None = 0,
        *,
        method: str = "nuts",
        order: Any = None,
        tune: int | None = None,
        pointwise: bool | None = None,
        n_jobs: int | None = None,
    ) -> Any:
        """Draw from the posterior. Returns ArviZ's container, and needs the extra `bayes`.

        Parameters
        ----------
        priors : distributions of `markpy.bayes`, by coefficient ("phi:mass") or by real cells
            ("p[time == 3]"). The rest keep weakly informative defaults.
        method : "nuts", on the marginal likelihood; or "gibbs", which draws the hidden paths
        order : constraints such as "p[stratum == 1] < p[stratum == 2]"
        tune : the draws of each chain that are thrown away
        pointwise : store each animal's log-likelihood, for WAIC and LOO; by default, if it is small
        n_jobs : the number of joblib workers to run chains on
        """
        from markpy.bayes.sampling import Run, sample

        return sample(
            self, priors, order, Run(method, chains, draws, tune, seed, n_jobs), pointwise
        )

    def loglike(self, params: Any) -> float:
        """The log-likelihood at these coefficients, ordered as `Fit.params` is."""
        params = self._checked(params)
        if self._twin:
            return self._twin.loglike(self._for_twin(params))
        return self._marginal_at(params).likelihood.evaluate(params).loglike

    def score(self, params: Any) -> np.ndarray:
        """The exact gradient of `loglike`."""
        params = self._checked(params)
        if self._twin:
            order = [self._twin._compiled.shown_labels.index(name) for name in self._twin_labels]
            return self._twin.score(self._for_twin(params))[order]
        return self._marginal_at(params).likelihood.evaluate(params).score

    def design_data(self, name: str) -> pd.DataFrame:
        """A row per distinct cell: the variables in use, and `fix` (NaN where it is free)."""
        design = self._compiled.block(name).design
        frame, size = frames.design_cells(design)
        rows = CellRows.of(design, frame, size)
        table = frames.to_table(frame, size, categorical=True)
        table.insert(len(frame), "fix", rows.picked(rows.fixed), allow_duplicates=True)
        return table

    def design_matrix(self, name: str) -> pd.DataFrame:
        """The design matrix, with the rows of `design_data`. A fixed cell's row is zero."""
        design = self._compiled.block(name).design
        rows = CellRows.of(design, *frames.design_cells(design))
        return pd.DataFrame(rows.picked(rows.matrix), columns=[c.name for c in design.columns])

    @known_options
    def simulate(self, params: Any, seed: int | None = None) -> Encounters:
        """A study of the same design, drawn from the model at these coefficients."""
        random = generator(seed)
        params = self._whole(self._checked(params), random)
        if self._compiled.objective.likelihood.violated(params):
            raise MarkpyError("These coefficients give a probability outside 0 to 1.")
        return self._as_data(self._simulate(params, random))

    def __repr__(self) -> str:
        return f"<{self._family} model {self._compiled.formula}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (type(self), self.formula, self.data, self._options)

    @abstractmethod
    def _prepare(self, study: Study, statements: list[Statement]) -> Study:
        """Refuse data that the family cannot describe, and return what it will."""

    @abstractmethod
    def _parameters(self, statements: list[Statement]) -> Iterable[Parameter]: ...

    @abstractmethod
    def _likelihood(self) -> Likelihood: ...

    @abstractmethod
    def _simulate(self, params: np.ndarray, random: np.random.Generator) -> Study: ...

    @abstractmethod
    def _hidden_paths(
        self, params: np.ndarray, records: np.ndarray, mode: Mode, random: np.random.Generator
    ) -> pd.DataFrame: ...

    @abstractmethod
    def _possible_histories(self, size: int, random: np.random.Generator) -> PossibleHistories:
        """About `size` of the histories that the study could have produced."""

    def _solve(
        self,
        method: str,
        starts: list[np.ndarray],
        restarts: int | None,
        random: np.random.Generator,
        count: str,
    ) -> Solution:
        compiled = self._compiled
        for name, effect in self._effects_per_animal.items():
            warn(
                f"{name} has a level of (1 | {effect}) for each animal. {self._family} integrates "
                "them by Laplace's approximation, which is then slow, and too good by an amount "
                "that can decide a table. CJS has exact quadrature; or use sample()."
            )
        settings = (self._effort(), random, count, self._marginal_at)
        objective, solution, is_regular = maximise(
            compiled, self._marginal(compiled.objective), method, starts, restarts, *settings
        )
        if (usual := self._relabelled(self._whole(solution.params))) is not None:
            objective, again, is_regular = maximise(
                compiled, objective, "ml", [usual[compiled.shown]], 0, *settings
            )
            solution = replace(again, n_starts=solution.n_starts, n_agreed=solution.n_agreed)
        with serial_blas():
            if isinstance(objective.likelihood, Marginal):
                warn_if_inexact(objective.likelihood, solution.params, compiled.formula)
                solution = objective.likelihood.whole_solution(solution)
            solution = with_positive_deviations(solution, compiled.objective, compiled.effects)
            return self._counted(solution, is_regular)

    def _solve_as_twin(self, method: str, starts: list[np.ndarray], *settings: Any) -> Solution:
        twin, compiled = self._twin, self._compiled
        assert twin is not None
        starts = [twin._checked(self._for_twin(start)) for start in starts]
        solution = twin._solve(method, starts, *settings)
        marginal = Marginal(compiled.objective, compiled.effects, compiled.shown)
        with serial_blas():
            return marginal.whole_solution(
                tags.from_twin(solution, twin._compiled, self._twin_labels, marginal.objective)
            )

    @cached_property
    def _effects_per_animal(self) -> dict[str, str]:
        return tags.effects_per_animal(self._designs)

    @cached_property
    def _twin(self) -> "Model | None":
        """The same model with (1 | id) in place of an effect that has a level per animal."""
        if not (self._effects_per_animal and self._has_individual_effects):
            return None
        twin = object.__new__(type(self))
        twin._learned = {name: block.design.learned for name, block in self._blocks.items()}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MarkpyWarning)  # this model has given them
            formula = tags.twin_formula(self._designs, self._effects_per_animal)
            Model.__init__(twin, formula, self.data, **self._options)
        return twin

    @property
    def _twin_labels(self) -> list[str]:
        return tags.twin_labels(self._compiled.shown_labels, self._effects_per_animal)

    def _for_twin(self, params: np.ndarray) -> dict[str, float]:
        """The twin may have further columns, for cells that no animal reaches."""
        assert self._twin is not None
        unused = dict.fromkeys(self._twin._compiled.shown_labels, 0.0)
        return unused | dict(zip(self._twin_labels, params, strict=True))

    def _counted(self, solution: Solution, is_regular: bool = False) -> Solution:
        """With the count of parameters, and what the design or these data leave open."""
        objective, uncertainty = self._compiled.objective, solution.uncertainty
        poisson = self._poisson_form(objective.likelihood)
        # A regular maximum proves full rank, unless it is ln N! that bends the likelihood.
        space = self._null_space if poisson or not is_regular else None
        if space is not None:
            uncertainty = replace(
                uncertainty, rank=self._rank, interior=space.params, null=space.directions
            )
        if poisson and uncertainty.edges.size and not self._compiled.is_mixed:
            uncertainty = with_hidden_ridges(
                uncertainty, replace(objective, likelihood=poisson), solution.params
            )
        return replace(solution, uncertainty=uncertainty)

    @property
    def _rank(self) -> int:
        """The number of parameters that the design can identify."""
        n_levels = sum(len(effect.levels) for effect in self._effects)
        return len(self._compiled.objective.centre) - n_levels - self._null_space.nullity

    @cached_property
    def _null_space(self) -> NullSpace:
        """A random effect's levels never count, and its deviation always does."""
        objective = self._compiled.objective
        joint = Standardised(objective, self._effects)
        tested = np.setdiff1d(np.arange(len(objective.centre)), [*joint.levels, *joint.sd_of])
        return null_space(objective, self._possible_histories, tested)

    def _check_before_fitting(self) -> None:
        """Refuse data for which the likelihood has no maximum, if that can be seen early."""
        return

    def _poisson_form(self, likelihood: Likelihood) -> Likelihood | None:
        """If the number of animals is a parameter: the likelihood of the expected numbers."""
        return None

    def _population(self) -> Estimand | None:
        """The number of animals, if the family estimates it."""
        return None

    def _why_unbounded(self, name: str) -> str:
        return "The data set no upper limit to it. Try a simpler model."

    _paths = animals.paths
    _loglikes = animals.loglikes

    def _objective_at(self, params: np.ndarray) -> Objective:
        """The objective, with any quadrature checked to be accurate at these coefficients."""
        return self._compiled.objective

    def _source(self, data: Encounters, statements: list[Statement]) -> Study:
        study = study_of(data)
        return study if study.freq.all() else study.take(np.flatnonzero(study.freq))

    def _as_data(self, study: Study) -> Encounters:
        return Encounters(study)

    def _animals(self) -> np.ndarray:
        """Each animal's place among the likelihood's records."""
        return self._pool.kind[simulation.repeated(self._study.freq)]

    def _require_parameters(self) -> None:
        """Refuse what needs the coefficients to describe the whole model, if they do not."""
        return

    def _marginal(self, objective: Objective) -> Objective:
        compiled = self._compiled
        return (
            Marginal(objective, compiled.effects, compiled.shown).objective
            if compiled.is_mixed
            else objective
        )

    def _marginal_at(self, params: np.ndarray) -> Objective:
        return self._marginal(self._objective_at(self._whole(params)))

    def _whole(self, params: np.ndarray, random: np.random.Generator | None = None) -> np.ndarray:
        """With the levels of the random effects: drawn, or else 0."""
        whole = np.zeros(len(self._compiled.labels))
        whole[self._compiled.shown] = params
        for effect in self._compiled.effects if random else ():
            assert random is not None
            whole[effect.levels] = whole[effect.sd] * random.normal(size=len(effect.levels))
        return whole

    def _constant(self) -> float:
        """The part of the log-likelihood that belongs to no record."""
        return 0.0

    def _reported(self) -> Mapping[str, Block]:
        return self._blocks

    def _relabelled(self, params: np.ndarray) -> np.ndarray | None:
        """Where the same fit can be written in several ways: the usual one, if this is not it."""
        return None

    def _why_no_em(self) -> str:
        return "random effects" * self._compiled.is_mixed

    def _result(self, solution: Solution) -> Fit:
        return Fit(self, solution)

    def _on(self, data: Encounters) -> "Model":
        """The model on a replicate of its data, in which copies of an animal are other animals."""
        model = type(self)(self.formula, data, **self._options)
        model._effects_per_animal = self._effects_per_animal
        return model

    def _derived(self) -> Mapping[str, Callable[[], Estimand]]:
        """What the family estimates besides its parameters."""
        return {}

    def _can_resample(self) -> bool:
        return self._study.has_histories

    def _resampled(self, random: np.random.Generator) -> Encounters:
        return Encounters(records.resampled(study_of(self.data), random))

    def _n_uncounted(self) -> int:
        return 0

    def _effort(self) -> Effort:
        return Effort()

    def _typical(self, parameter: Parameter) -> float:
        """A real value to start from."""
        if parameter.per_unit_time:
            return max(
                0.7 ** (1 / np.median(self._study.intervals[self._study.intervals > 0])), 0.01
            )
        return 0.5 if parameter.reference is None else 0.5 / parameter.reference.shape[-1]

    def _starts(self) -> list[np.ndarray]:
        objective = self._compiled.objective
        return [objective.params(objective.centre)[self._compiled.shown]]

    def _n_effective(self) -> float:
        return records.releases(self._study)

    def _saturated(self) -> float:
        return records.saturated_neg2lnl(self._study, self._designs)

    def _describes(self) -> Mapping[str, str]:
        differ = (
            "They were fitted to different encounter histories (other animals, occasions or "
            "states). Fit them all to one data set."
        )
        return {differ: records.histories_fingerprint(self._study)}

    def _by_record(self, params: np.ndarray) -> np.ndarray:
        """The log-likelihood of one animal of each record."""
        return self._objective_at(params).likelihood.by_record(params)[self._pool.kind]

    @property
    def _designs(self) -> list[Design]:
        return [block.design for block in self._blocks.values()]

    @property
    def _links(self) -> list[Link]:
        """Those of the probabilities."""
        blocks = self._blocks.values()
        return [block.response.link for block in blocks if block.design.parameter.is_probability]

    def _compile(self, statements: list[Statement]) -> dict[str, Block]:
        parameters = {parameter.name: parameter for parameter in self._parameters(statements)}
        blocks, size = {}, 0
        for name, submodel in submodels(self._for_blocks(statements), parameters.values()).items():
            blocks[name] = self._block(parameters[name], submodel, size)
            size = blocks[name].coefficients.stop
        return blocks

    def _for_blocks(self, statements: list[Statement]) -> list[Statement]:
        return statements

    def _block(self, parameter: Parameter, submodel: Submodel, start: int = 0) -> Block:
        if submodel.link == parameter.link:  # so that one model has one name
            submodel = replace(submodel, link=None)
        elif submodel.link == "mlogit" and parameter.reference is None:
            submodel = replace(submodel, link="logit")
        design = Design(self._study, parameter, submodel, self._learned.get(parameter.name))
        own = slice(start, start + len(design.columns))
        return Block(parameter.name, design, self._response(parameter, submodel), own)

    def _response(self, parameter: Parameter, submodel: Submodel) -> Scale:
        link, intervals = submodel.link or parameter.link, self._study.intervals
        if not parameter.is_probability:
            return Quantity(LINKS[link])
        if parameter.reference is not None:
            return shares(link)
        if not parameter.per_unit_time or (intervals == 1).all():
            return Binomial(LINKS[link])
        lengths = intervals[:1] if (intervals == intervals[0]).all() else intervals
        return Binomial(LINKS[link], parameter.along(TIME, lengths))

    def _basis(self, block: Block) -> CoefficientBasis:
        return block.design.basis

    @cached_property
    def _coordinates(self) -> tuple[CoefficientBasis, np.ndarray]:
        """The basis of all coefficients, and the default start in it."""
        blocks = list(self._blocks.values())
        bases = {block.name: self._basis(block) for block in blocks}
        units = [bases[e.parameter].vectors[-1, -1] for e in self._effects if len(e.levels)]
        basis = CoefficientBasis.join(
            [*bases.values(), *(CoefficientBasis.plain(1).in_units(u) for u in units)]
        )
        start = [
            block.design.basis.nearest(
                float(block.response.link.forward(np.array(self._typical(block.design.parameter))))
            )
            for block in blocks
        ]
        params = np.concatenate([*start, 0.5 * np.array(units)])
        params[[effect.sd for effect in self._effects if not len(effect.levels)]] = 0.5
        return basis, basis.inverse @ params

    @cached_property
    def _effects(self) -> tuple[Effect, ...]:
        blocks = self._blocks.values()
        return effects_of(blocks, sum(len(block.design.columns) for block in blocks))

    def _assemble(self) -> Compiled:
        objective = Objective(self._likelihood(), *self._coordinates)
        return Compiled(
            self._family,
            ", ".join(str(design.submodel) for design in self._designs),
            self._blocks,
            self._reported(),
            objective,
            self._n_effective(),
            cache(self._saturated),
            cache(self._describes),
            self._n_uncounted(),
            tuple(self._notes),
            self._effects,
        )

    def _refuse_impossible_histories(self) -> None:
        fixes = [design.submodel for design in self._designs if design.submodel.fixes]
        if not fixes:
            return
        objective = self._compiled.objective
        by_record = objective.likelihood.by_record(objective.params(objective.centre))[
            self._pool.kind
        ]
        impossible = np.flatnonzero(np.isneginf(by_record))
        if len(impossible):
            others = f" (and {len(impossible) - 1:,} more)" if len(impossible) > 1 else ""
            raise MarkpyError(
                f"The history {self._study.history(impossible[0])} at "
                f"{self._study.origin.describe(impossible[0])}{others} is impossible under the "
                "fixed values in: "
                f"{'; '.join(map(str, fixes))}.{self._why_impossible(impossible[0])} Correct the "
                "record, or free that cell."
            )

    def _why_impossible(self, record: int) -> str:
        return ""

    def _checked(self, params: Any) -> np.ndarray:
        self._require_parameters()
        return coefficients.as_array(params, self._compiled.shown_labels)

    def _start_from(self, start: Any) -> np.ndarray:
        params = self._checked(
            coefficients.completed(start, self._compiled.shown_labels, self._starts()[0])
        )
        if not np.isfinite(self.loglike(params)):
            raise MarkpyError(
                "The data are impossible at start=. Give less extreme values, or none."
            )
        return params


def _unpickled(family: type[Model], formula: str, data: Encounters, options: Any) -> Model:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MarkpyWarning)  # the original has given them
        return family(formula, data, **options)
