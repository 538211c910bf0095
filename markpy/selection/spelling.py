"""Finds a model among others, however its formula is spelt."""

import re
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from markpy.errors import MarkpyError, silenced
from markpy.formula.statements import Formula, Statement, find_parameter, read_formula
from markpy.formula.terms import expand
from markpy.language.nodes import Node
from markpy.language.parser import parse
from markpy.models.compiled import Compiled

_AS_IN_RMARK = re.compile(r"(\w+)\(~(.*?)\)\s*(?=\w+\(~|$)")  # Phi(~time)p(~1)


class Spelling(NamedTuple):
    """What a formula says, whatever the order of its statements, terms and conditions."""

    submodels: dict[str, Hashable]  # by parameter, for those that it models
    fixes: frozenset[Hashable]


def matching(text: str, models: Sequence[Compiled]) -> list[int]:
    """The places of the models that `text` spells. It may omit defaults, and what all share."""
    models_by_place = {at: model for at, model in enumerate(models) if model.has_data}
    with silenced():
        try:
            asked = read_formula(_AS_IN_RMARK.sub(r"\1 ~ \2, ", text))
        except MarkpyError:
            return []
        spellings = {at: _in_full(model) for at, model in models_by_place.items()}
        matches = [
            at for at, model in models_by_place.items() if _spells(asked, model, spellings, at)
        ]
    return matches if asked.statements else []


def _spells(asked: Formula, model: Compiled, every: dict[int, Spelling], at: int) -> bool:
    defined = read_formula(model.given).named
    if any(defined.get(name, node) != node for name, node in asked.named.items()):
        return False
    try:
        said, actual = _spelling(asked, model), every[at]
    except MarkpyError:  # it names a parameter that this model lacks
        return False
    shared_fixes = frozenset.intersection(*(other.fixes for other in every.values()))
    if (
        said.fixes | shared_fixes != actual.fixes
        or not said.submodels.keys() <= actual.submodels.keys()
    ):
        return False
    for name, submodel in actual.submodels.items():
        is_shared = all(other.submodels.get(name) == submodel for other in every.values())
        # Left out, c shares p's coefficients. That is not the model in which it is constant.
        default = None if name in ("c", "GammaPrime") else _default(name, model)
        if said.submodels.get(name, submodel if is_shared else default) != submodel:
            return False
    return True


def _in_full(model: Compiled) -> Spelling:
    written = _spelling(read_formula(model.given), model)
    defaults = {name: _default(name, model) for name in model.blocks}
    return written._replace(submodels=defaults | written.submodels)


def _spelling(formula: Formula, model: Compiled) -> Spelling:
    submodels: dict[str, Hashable] = {}
    fixes: set[Hashable] = set()
    for statement in formula:
        if statement.target.kind == "pi" and not any(n.startswith("pi") for n in model.blocks):
            continue  # a set's pi is for those of its models that have a mixture
        name = _parameter(statement, model)
        if statement.terms is None:
            fixes.add((name, frozenset(map(str, statement.conditions)), statement.value))
        else:
            link = statement.target.link or model.block(name).parameter.link
            submodels[name] = link, _terms(statement.terms)
    return Spelling(submodels, frozenset(fixes))


def _parameter(statement: Statement, model: Compiled) -> str:
    target = statement.target
    subject = f"({target.subjects[0]})" if target.subjects else ""
    return find_parameter(target.kind + subject, model.reported)


def _default(name: str, model: Compiled) -> Hashable:
    parameter = model.blocks[name].parameter
    return parameter.link, _terms(parse(parameter.default)[0])


def _terms(right_side: Node) -> Hashable:
    terms = expand(right_side)
    kinds = terms.terms, terms.random, zip(terms.offsets)
    return terms.intercept, *(frozenset(frozenset(map(str, t)) for t in kind) for kind in kinds)
