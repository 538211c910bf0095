"""Fits every model of a set."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple, TypeVar

from tqdm import tqdm

from markpy.data.dated_encounters import DatedEncounters
from markpy.data.encounters import Encounters
from markpy.data.text import FilePath
from markpy.errors import MarkpyError, MarkpyWarning, warn
from markpy.families.choice import choose, split_options
from markpy.families.model import Model
from markpy.formula.statements import read_formula
from markpy.inference.criteria import checked_c_hat
from markpy.results.continuous import NO_AIC
from markpy.results.fit import Fit
from markpy.running.jobs import run_jobs
from markpy.running.progress import hidden
from markpy.selection.candidates import formulas_of
from markpy.selection.checkpoint import Checkpoint
from markpy.selection.table import Candidate, ModelTable, criterion_named

T = TypeVar("T")


def select(
    data: Encounters,
    models: Mapping[str, Iterable[str]] | Iterable[str],
    *,
    common: str | None = None,
    family: Any = None,
    criterion: str = "AICc",
    c_hat: Any = 1.0,
    n_jobs: int | None = None,
    checkpoint: FilePath | None = None,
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
    criterion, c_hat : what ranks the table; "AICc", "AIC" or "BIC"
    n_jobs : the number of joblib workers, or -1 for all
    checkpoint : a folder that keeps each finished fit, so that the same call resumes from there
    progress : show a progress bar, if the work takes more than a moment
    options : those of the family, and those of its `fit` method
    """
    formulas, c_hat = formulas_of(models, common), checked_c_hat(c_hat)
    formulas = _with_the_same_distributions(formulas)
    criterion = criterion_named(criterion, c_hat)
    for_model, for_fit = split_options(options)
    build = choose(family, filter(_is_readable, formulas), data, for_model)
    baseline = for_model.get("baseline", "nonparametric")
    if isinstance(data, DatedEncounters) and baseline == "nonparametric":
        raise MarkpyError(NO_AIC)
    chosen = {name: value for name, value in build.keywords.items() if name != "data"}
    settings = [build.func.__name__, chosen, for_fit]
    store = None if checkpoint is None else Checkpoint(checkpoint, data, settings)
    call = (data, repr(settings))
    done = _interrupted.pop(call, {})
    _interrupted.clear()
    if store:
        done |= _stored(build, store, formulas)
    left = [formula for formula in formulas if formula not in done]
    said: set[str] = set()
    if left and "covariate" in build.keywords:  # name any wild value now, and not after every fit
        _warn_once(_attempt(partial(build, left[0]))[2], said)
    try:
        outcomes = run_jobs(partial(_fit, build, for_fit), left, n_jobs, ordered=False)
        bar = partial(tqdm, total=len(left), unit="model", delay=0.5, leave=False)
        with hidden(not progress):
            for formula, outcome in bar(outcomes, disable=not progress):
                done[formula] = outcome
                if store and outcome.fit:
                    store.put(outcome.fit)
    except KeyboardInterrupt:
        _interrupted[call] = done
        raise
    for formula in formulas:
        _warn_once(done[formula].warnings, said)
    candidates: dict[str, Candidate] = {}
    for formula in formulas:
        fit, failure, _ = done[formula]
        if fit:
            fit.model.data = fit.fitted.model.data = data  # a worker returns its own copy
        name = fit.fitted.model.formula if fit else formula
        candidates.setdefault(name, Candidate(name, fit, failure))
    _report_failures(list(candidates.values()))
    return ModelTable(list(candidates.values()), criterion, c_hat)


class _Outcome(NamedTuple):
    fit: Fit | None
    failure: str
    warnings: list[str]


_interrupted: dict[object, dict[str, _Outcome]] = {}  # what the last call had finished at Ctrl-C


def _fit(
    build: Callable[[str], Model], for_fit: Mapping[str, Any], formula: str
) -> tuple[str, _Outcome]:
    return formula, _Outcome(*_attempt(lambda: build(formula).fit(**for_fit)))


def _stored(
    build: Callable[[str], Model], store: Checkpoint, formulas: Iterable[str]
) -> dict[str, _Outcome]:
    def restore(formula: str) -> Fit:
        return store.get(build(formula))

    outcomes = {}
    for formula in filter(store.has, formulas):
        outcome = _Outcome(*_attempt(partial(restore, formula)))
        if outcome.fit:
            outcomes[formula] = outcome
        else:
            warn(
                f"The checkpoint of {formula} cannot be used, so it is refitted. {outcome.failure}"
            )
    return outcomes


def _attempt(action: Callable[[], T]) -> tuple[T | None, str, list[str]]:
    """The result or else the failure, and the warnings."""
    result, failure = None, ""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MarkpyWarning)
        try:
            result = action()
        except MarkpyError as error:
            failure = str(error)
        except (ArithmeticError, MemoryError, ValueError) as error:  # keep the other models' work
            failure = f"{type(error).__name__}: {error}"
    return result, failure, [str(warning.message) for warning in caught]


def _warn_once(messages: Iterable[str], said: set[str]) -> None:
    for message in messages:
        if message not in said:
            said.add(message)
            warn(message)


def _with_the_same_distributions(formulas: list[str]) -> list[str]:
    """A covariate that has a distribution in one likelihood must have one in all."""
    own = {f: list(map(str, read_formula(f).distributed)) for f in filter(_is_readable, formulas)}
    every = dict.fromkeys(name for names in own.values() for name in names)

    def completed(formula: str) -> str:
        missing = [
            f"distribution({name}) ~ 1" for name in every if name not in own.get(formula, every)
        ]
        return ("\n" if "#" in formula else ", ").join([formula, *missing])

    return list(dict.fromkeys(map(completed, formulas)))


def _is_readable(formula: str) -> bool:
    try:
        read_formula(formula)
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
