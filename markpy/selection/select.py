"""Fits every model of a set."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple, TypeVar

from markpy.data.dated_encounters import DatedEncounters
from markpy.data.encounters import Encounters
from markpy.data.text import FilePath
from markpy.errors import MarkpyError, silenced, warn
from markpy.families.choice import choose, split_options
from markpy.families.model import Model
from markpy.formula.designs.shared import sharing_designs
from markpy.inference.criteria import checked_c_hat
from markpy.results.continuous import NO_AIC
from markpy.results.fit import Fit
from markpy.running.jobs import run_jobs
from markpy.running.progress import counting, hidden
from markpy.selection.candidates import (
    Planned,
    has_mixture,
    is_readable,
    planned,
    without_class_shares,
)
from markpy.selection.checkpoint import Checkpoint
from markpy.selection.table import Candidate, ModelTable, criterion_named, default_names

T = TypeVar("T")


def select(
    data: Encounters,
    models: Mapping[str, str | Iterable[str]] | Iterable[str],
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
        which are fitted in all combinations; or a list of whole formulas; or whole formulas by
        name, such as {"Constant": "phi ~ 1, p ~ 1"}
    common : statements that every model has, such as fixed values and named variables
    family : a family or its name. By default one is chosen for the whole set.
    criterion, c_hat : what ranks the table; "AICc", "AIC" or "BIC"
    n_jobs : the number of joblib workers, or -1 for all
    checkpoint : a folder that keeps each finished fit, so that the same call resumes from there
    progress : show a progress bar on a terminal, if the work takes more than a moment
    options : those of the family, and those of its `fit` method
    """
    plan, c_hat = planned(models, common), checked_c_hat(c_hat)
    formulas = list(dict.fromkeys(model.formula for model in plan))
    criterion = criterion_named(criterion, c_hat)
    for_model, for_fit = split_options(options)
    chosen = choose(family, filter(is_readable, formulas), data, for_model)
    baseline = for_model.get("baseline", "nonparametric")
    if isinstance(data, DatedEncounters) and baseline == "nonparametric":
        raise MarkpyError(NO_AIC)
    build: Callable[[str], Model] = chosen
    if not isinstance(data, DatedEncounters) and any(map(has_mixture, formulas)):
        build = partial(_with_classes_where_used, chosen, data.study.has_states)
    keywords = {name: value for name, value in chosen.keywords.items() if name != "data"}
    settings = [chosen.func.__name__, keywords, for_fit]
    store = None if checkpoint is None else Checkpoint(checkpoint, data, settings)
    call = (data, repr(settings))
    done = _interrupted.pop(call, {})
    _interrupted.clear()
    if store:
        done |= _stored(build, store, formulas)
    left = [formula for formula in formulas if formula not in done]
    said: set[str] = set()
    if left and "covariate" in keywords:  # name any wild value now, and not after every fit
        _, _, early_warnings = _attempt(partial(build, left[0]))
        _warn_once(early_warnings, said)
    try:
        outcomes = run_jobs(partial(_fit, build, for_fit), left, n_jobs, ordered=False)
        with hidden(not progress), sharing_designs():
            for formula, outcome in counting(outcomes, len(left), "model", delay=0.5):
                done[formula] = outcome
                if store and outcome.fit:
                    store.put(outcome.fit)
    except KeyboardInterrupt:
        _interrupted[call] = done
        raise
    for formula in formulas:
        _warn_once(done[formula].warnings, said)
    for fit, _, _ in done.values():
        if fit:
            fit.model.data = fit.fitted.model.data = data  # a worker returns its own copy
    candidates = _candidates(plan, done)
    _report_failures(candidates)
    return ModelTable(candidates, criterion, c_hat)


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
    with silenced() as messages:
        try:
            result = action()
        except MarkpyError as error:
            failure = str(error)
        except (ArithmeticError, MemoryError, ValueError) as error:  # keep the other models' work
            failure = f"{type(error).__name__}: {error}"
    return result, failure, messages


def _warn_once(messages: Iterable[str], said: set[str]) -> None:
    for message in messages:
        if message not in said:
            said.add(message)
            warn(message)


def _with_classes_where_used(build: Callable[..., Model], has_states: bool, formula: str) -> Model:
    """In a set that has mixtures, `mixtures=` and `pi` are for those models alone."""
    if has_mixture(formula):
        return build(formula)
    return build(without_class_shares(formula, has_states), mixtures=None)


def _candidates(plan: list[Planned], done: Mapping[str, _Outcome]) -> list[Candidate]:
    """A model that is spelt in two ways is listed once."""
    fits = {formula: outcome.fit.fitted for formula, outcome in done.items() if outcome.fit}
    names = dict(zip(fits, default_names(list(fits.values())), strict=True))
    candidates: dict[str, Candidate] = {}
    for formula, name in plan:
        fit, failure, _ = done[formula]
        candidate = Candidate(name or names.get(formula, formula), fit, failure)
        first = candidates.setdefault(names.get(formula, formula), candidate)
        if name and first is not candidate:
            warn(f"'{name}' is the same model as '{first.name}', so only that is in the table.")
    return list(candidates.values())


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
