"""A formula compiled against a study: its process, and the objective that inference sees."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.random import Generator

from markpy.data.encounters import Encounters
from markpy.errors import MarkpyError, silenced
from markpy.formula import definitions
from markpy.formula.statements import find_parameter, read_formula
from markpy.inference.objective import Evaluation, Objective
from markpy.inference.random_effects.effects import Standardised
from markpy.inference.random_effects.laplace import Marginal
from markpy.inference.uncertainty.counting import NullSpace, null_space
from markpy.language.nodes import Node
from markpy.models import coefficients, tags
from markpy.models.blocks import Block
from markpy.models.covariates import prepared
from markpy.models.process import Process
from markpy.running.threads import serial_blas

Recipe = Callable[..., Process]  # takes the data, the formula and the family's options


class Compiled:
    """A model as the layers below `families` see it.

    Users give and get the coefficients `blocks.shown`. The whole vector also has the levels of any
    random effects.

    Attributes
    ----------
    given : the formula as the user wrote it
    formula : the model spelt in full, with every default
    name : the same, without the definitions of named variables
    """

    definitions: Sequence[str] = ()  # of the named variables that it uses
    has_data = True  # a model from MARK's matrices has only arrays

    def __init__(
        self,
        family: str,
        recipe: Recipe,
        given: str,
        data: Encounters,
        options: Mapping[str, Any],
        learned: Mapping[str, Mapping[Node, Any]] | None = None,
    ) -> None:
        self.family, self.recipe, self.given = family, recipe, given
        self.data, self.options = data, options
        with serial_blas():
            formula = replace(read_formula(given), learned=learned or {})
            self.process = process = recipe(prepared(data, formula), formula, **options)
        self.study, self.blocks, self.reported = process.study, process.blocks, process.reported
        self.name = ", ".join(str(design.submodel) for design in self.blocks.designs)
        named = definitions.named_in(e for d in self.blocks.designs for e in d.expressions)
        self.definitions = [definitions.as_statement(node) for node in named]
        self.formula = ", ".join([*self.definitions, self.name])
        # `phi <- 1` defines a variable. If nothing uses it, it was meant for the parameter.
        in_use = {node.value for node in named}
        for name, node in formula.named.items():
            if name not in in_use and name.casefold() in map(str.casefold, self.reported):
                raise node.error(f"{name} is a parameter. Write ~ to model it, or = to fix it.")
        n_animals = process.pool.weights.sum()
        basis, centre = self.blocks.basis, self.blocks.centre
        self.objective = Objective(process.likelihood, basis, centre, n_animals)

    def __reduce__(self) -> tuple[Any, ...]:
        return _again, (self.family, self.recipe, self.given, self.data, self.options)

    def on(self, data: Encounters) -> "Compiled":
        """The model on a replicate of its data, in which copies of an animal are other animals."""
        model = Compiled(self.family, self.recipe, self.given, data, self.options, self._learned)
        model.effects_per_animal = self.effects_per_animal
        return model

    @property
    def _learned(self) -> dict[str, Mapping[Node, Any]]:
        """Its centres and knots, with which another model's coefficients mean the same."""
        return {name: block.design.learned for name, block in self.blocks.items()}

    def block(self, name: str) -> Block:
        blocks = {**self.reported, **self.process.convertible}
        return blocks[find_parameter(name, blocks)]

    def named(self, name: str | None) -> list[Block]:
        """The block of that name, or else all."""
        return list(self.reported.values()) if name is None else [self.block(name)]

    @cached_property
    def saturated(self) -> float:
        return self.process.saturated()

    @cached_property
    def describes(self) -> Mapping[str, str]:
        return self.process.describes()

    @cached_property
    def null_space(self) -> NullSpace:
        """The directions in which no possible history's chance changes.

        Random effects are not tested: their levels never count, and their deviations always do.
        """
        joint = Standardised(self.objective, self.blocks.effects)
        tested = np.setdiff1d(np.arange(len(self.blocks.centre)), [*joint.levels, *joint.sd_of])
        draw, observed = self.process.possible_histories, self.process.observed_histories()
        return null_space(self.objective, draw, tested, observed)

    @property
    def rank(self) -> int:
        """The number of parameters that the design can identify."""
        n_levels = sum(len(effect.levels) for effect in self.blocks.effects)
        return len(self.blocks.centre) - n_levels - self.null_space.nullity

    @cached_property
    def effects_per_animal(self) -> dict[str, str]:
        return tags.effects_per_animal(self.blocks.designs)

    @cached_property
    def twin(self) -> "Twin | None":
        """The same model with (1 | id) in place of an effect that has a level per animal."""
        varied = {effect.parameter for effect in self.blocks.effects if not len(effect.levels)}
        varied |= self.effects_per_animal.keys()
        if not self.effects_per_animal or len(varied) > self.process.most_animal_effects:
            return None
        statements = tags.twin_formula(self.blocks.designs, self.effects_per_animal)
        formula = ", ".join([*self.definitions, statements])
        twin = _again(self.family, self.recipe, formula, self.data, self.options, self._learned)
        labels = tags.twin_labels(self.blocks.shown_labels, self.effects_per_animal)
        return Twin(twin, np.equal.outer(twin.blocks.shown_labels, labels).astype(float))

    def evaluate(self, params: np.ndarray) -> Evaluation:
        """The log-likelihood and the score, with any random effects integrated out."""
        if self.twin:
            evaluation = self.twin.model.evaluate(self.twin.placing @ params)
            return evaluation._replace(score=evaluation.score @ self.twin.placing)
        return self.marginal(self.objective_at(self.whole(params))).likelihood.evaluate(params)

    def objective_at(self, whole: np.ndarray) -> Objective:
        """With any quadrature checked to be accurate at these coefficients."""
        likelihood = self.process.likelihood_at(whole)
        is_same = likelihood is self.objective.likelihood
        return self.objective if is_same else replace(self.objective, likelihood=likelihood)

    def marginal(self, objective: Objective) -> Objective:
        """The objective with the levels of any random effects integrated out."""
        if not self.blocks.is_mixed:
            return objective
        return Marginal(objective, self.blocks.effects, self.blocks.shown).objective

    def whole(self, params: np.ndarray, random: Generator | None = None) -> np.ndarray:
        """With the levels of the random effects: drawn, or else 0."""
        whole = np.zeros(len(self.blocks.labels))
        whole[self.blocks.shown] = params
        if random is not None:
            for effect in self.blocks.effects:
                whole[effect.levels] = whole[effect.sd] * random.normal(size=len(effect.levels))
        return whole

    def by_record(self, whole: np.ndarray) -> np.ndarray:
        """The log-likelihood of one animal of each record."""
        return self.process.likelihood_at(whole).by_record(whole)[self.process.pool.kind]

    def simulate(self, params: np.ndarray, random: Generator) -> Encounters:
        whole = self.whole(params, random)
        if self.process.likelihood.violated(whole):
            raise MarkpyError("These coefficients give a probability outside 0 to 1.")
        return self.process.simulate(whole, random)

    def require_coefficients(self) -> None:
        if self.process.why_no_coefficients:
            raise MarkpyError(self.process.why_no_coefficients)

    def checked(self, params: Any) -> np.ndarray:
        """A user's coefficients, as an array."""
        self.require_coefficients()
        return coefficients.as_array(params, self.blocks.shown_labels)


class Twin(NamedTuple):
    model: Compiled
    placing: np.ndarray  # turns the shown coefficients into the twin's, which may have more


class CompiledModel(Protocol):
    """A model as users hold it, which the lower layers know only by this."""

    compiled: Compiled


def compiled_of(model: object) -> Compiled:
    """The inner form of a model that a user has passed."""
    compiled = getattr(model, "compiled", None)
    if not isinstance(compiled, Compiled):
        raise MarkpyError("Give a model, and then what that model's sample() returned.")
    return compiled


def require_comparable(named: Iterable[tuple[str, Compiled]]) -> None:
    """Refuse models whose likelihoods are probabilities of different data."""
    described = [(name, model.describes) for name, model in named]
    for name, aspects in described[1:]:
        first_name, first = described[0]
        for aspect in {**first, **aspects}:
            if first.get(aspect) != aspects.get(aspect):
                raise MarkpyError(
                    f"'{first_name}' and '{name}' cannot share a table or a test, because their "
                    f"likelihoods describe different data. {aspect}"
                )


def _again(*arguments: Any) -> Compiled:
    with silenced():  # the original has given its warnings
        return Compiled(*arguments)
