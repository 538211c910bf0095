"""Fits every model of a set."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from tqdm import tqdm

from markpy.data.encounters import Encounters
from markpy.errors import MarkpyError, MarkpyWarning, warn
from markpy.formula.statements import read_statements
from markpy.models.base import Model
from markpy.models.families import choose, split_options
from markpy.selection.candidates import formulas_of
from markpy.selection.table import Candidate, ModelTable


def select(
    data: Encounters,
    models: Mapping[str, Iterable[str]] | Iterable[str],
    *,
    common: str | None = None,
    family: Any = None,
    progress: bool = True,
    **options: Any,
) -> ModelTable:
    """Fit a set of models and rank them. One that fails stays in the table as a flagged row.

    Parameters
    ----------
    models : each parameter's right-hand sides, such as {"phi": ["1", "time"], "p": ["1", "sex"]},
        which are fitted in all combinations; or a list of whole formulas
    common : statements that every model has, such as fixed values
    family : a family or its name. By default one is chosen for the whole set.
    progress : show a progress bar, if the work takes more than a moment
    options : those of the family, and those of its `fit` method
    """
    formulas = formulas_of(models, common)
    for_model, for_fit = split_options(options)
    chosen = choose(family, filter(_is_readable, formulas), data, for_model)
    candidates: dict[str, Candidate] = {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MarkpyWarning)
        for formula in tqdm(formulas, unit="model", delay=0.5, leave=False, disable=not progress):
            candidate = _fit(chosen, formula, for_fit)
            candidates.setdefault(candidate.name, candidate)
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        warn(message)
    _report_failures(list(candidates.values()))
    return ModelTable(list(candidates.values()))


def _fit(build: Callable[[str], Model], formula: str, for_fit: Mapping[str, Any]) -> Candidate:
    try:
        model = build(formula)
        return Candidate(model._compiled.formula, model.fit(**for_fit))
    except MarkpyError as error:
        return Candidate(formula, None, str(error))
    except (ArithmeticError, MemoryError, ValueError) as error:  # keep the other models' work
        return Candidate(formula, None, f"{type(error).__name__}: {error}")


def _is_readable(formula: str) -> bool:
    try:
        read_statements(formula)
    except MarkpyError:
        return False
    return True


def _report_failures(candidates: list[Candidate]) -> None:
    failed = [candidate for candidate in candidates if candidate.fit is None]
    if len(failed) == len(candidates):
        raise MarkpyError(
            f"No model could be fitted. The first, {failed[0].name}, {failed[0].status}"
        )
    if failed:
        warn(
            f"{len(failed)} of {len(candidates)} models failed, and the weights are shared among "
            "the others. The table's status column says why."
        )
