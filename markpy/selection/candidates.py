"""A model set, written out as one formula per model."""

import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from markpy import limits
from markpy.errors import MarkpyError
from markpy.formula.definitions import as_statement
from markpy.formula.statements import read_formula
from markpy.language.nodes import NAME
from markpy.language.parser import parse
from markpy.models.parts.classes.mixture import uses_mixture
from markpy.selection.terms import all_subsets

# After any comments: a name, and then ~, <-, = or [.
_STATEMENT = re.compile(rf"(\s|#[^\n]*\n)*({NAME}|`[^`]+`)\s*((\([^~]*\))?\s*~|<-|=(?!=)|\[)")


class Planned(NamedTuple):
    formula: str
    name: str | None = None  # if the user gave one


def planned(models: Any, common: str | None) -> list[Planned]:
    """From whole formulas, named or not, or from each parameter's sides in all combinations."""
    names = _names(models)
    if names:
        choices = [list(models.values())]
    elif isinstance(models, Mapping):
        choices = [
            [f"{left} ~ {side.strip().removeprefix('~').strip()}" for side in _texts(sides, left)]
            for left, sides in models.items()
        ]
    else:
        choices = [_texts(models, "The model set")]
    count = math.prod(map(len, choices)) if choices else 0
    if not 0 < count <= limits.MODELS:
        raise MarkpyError(
            f"This set has {count:,} models; it must have from 1 to {limits.MODELS:,}. Write one "
            "such as {'phi': ['1', 'time'], 'p': ['1', 'sex']}."
        )
    if common is not None:
        choices.append([_joined(_texts(common, "common"))])
    formulas = _with_the_same_distributions(list(map(_joined, itertools.product(*choices))))
    models = map(Planned, formulas, names) if names else map(Planned, formulas)
    return list(dict.fromkeys(models))


def is_readable(formula: str) -> bool:
    try:
        read_formula(formula)
    except MarkpyError:
        return False
    return True


def has_mixture(formula: str) -> bool:
    statements = read_formula(formula) if is_readable(formula) else ()
    return uses_mixture(s for s in statements if s.target.kind != "pi")


def without_class_shares(formula: str, has_states: bool) -> str:
    """For a model with no mixture, in a set that has some. States may have a `pi` of their own."""
    if not is_readable(formula):
        return formula
    nodes, parsed = parse(formula, with_definitions=True), read_formula(formula)
    shares = ("pi(mixture)",) if has_states else ("pi", "pi(mixture)")
    if not parsed.targets.intersection(shares):
        return formula
    pairs = zip((node for node in nodes if node.kind != "named"), parsed, strict=True)
    kept = [str(node) for node, statement in pairs if statement.target.name not in shares]
    return ", ".join([*map(as_statement, parsed.named.values()), *kept])


def _names(models: Any) -> list[str]:
    """Of a dict of whole formulas. A right-hand side has nothing before its ~, or has no ~."""
    if not isinstance(models, Mapping):
        return []
    whole = [name for name, text in models.items() if isinstance(text, str) and _is_whole(text)]
    others = [name for name in models if name not in whole]
    if whole and others:
        raise MarkpyError(
            f"'{whole[0]}' names a whole formula, but '{others[0]}' does not. Give every model "
            "a name and a formula such as 'phi ~ time, p ~ 1'; or every parameter a list of its "
            "sides."
        )
    return list(map(str, whole))


def _is_whole(text: str) -> bool:
    """'time, p ~ sex' is not: it is a right-hand side, with a further statement."""
    return bool(_STATEMENT.match(text)) and (is_readable(text) or not is_readable(f"phi ~ {text}"))


def _joined(statements: Sequence[str]) -> str:
    return ("\n" if any("#" in text for text in statements) else ", ").join(statements)


def _with_the_same_distributions(formulas: list[str]) -> list[str]:
    """A covariate that has a distribution in one likelihood must have one in all."""
    distributed = {
        f: list(map(str, read_formula(f).distributed)) for f in filter(is_readable, formulas)
    }
    every = dict.fromkeys(name for names in distributed.values() for name in names)

    def completed(formula: str) -> str:
        missing = [name for name in every if name not in distributed.get(formula, every)]
        return _joined([formula, *(f"distribution({name}) ~ 1" for name in missing)])

    return list(map(completed, formulas))


def _texts(formulas: Any, owner: object) -> list[str]:
    if isinstance(formulas, Mapping):  # as a model set's file can write it
        if list(formulas) != ["all_subsets"]:
            raise MarkpyError(f'{owner} must be a list of formulas, or {{all_subsets = "a * b"}}.')
        return all_subsets(formulas["all_subsets"])
    items = (
        list(formulas)
        if isinstance(formulas, Iterable) and not isinstance(formulas, str)
        else [formulas]
    )
    texts = ["1" if isinstance(item, int) and item == 1 else item for item in items]
    if not all(isinstance(text, str) for text in texts):
        raise MarkpyError(f"{owner} must be a list of formulas in quotes, not {formulas!r}.")
    return texts
