"""The families by name, and the choice of one for a formula and its data."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from markpy.data.dated_encounters import DatedEncounters
from markpy.data.encounters import Encounters, study_of
from markpy.data.names import formula_name
from markpy.data.study import NESTS, Study
from markpy.errors import MarkpyError, listing, one_of
from markpy.families.arnason_schwarz import ArnasonSchwarz
from markpy.families.cjs import CJS
from markpy.families.closed import Closed
from markpy.families.continuous_time import ContinuousTime
from markpy.families.drift import Drift
from markpy.families.fates import KnownFate, NestSurvival
from markpy.families.model import Model
from markpy.families.popan import POPAN
from markpy.families.pradel import Pradel
from markpy.families.recovery import Recovery
from markpy.families.robust_design import RobustDesign
from markpy.formula.statements import Statement, read_formula
from markpy.models.parts.state.drifting.covariate import MOST_COVARIATES, is_asked_for, mentioned
from markpy.results.fit import Fit

_ALL = (
    CJS,
    ArnasonSchwarz,
    Drift,
    POPAN,
    Closed,
    RobustDesign,
    Recovery,
    ContinuousTime,
    Pradel,
    KnownFate,
    NestSurvival,
)
FAMILIES: dict[str, Callable[..., Model]] = {family.__name__: family for family in _ALL}
FIT_OPTIONS = ("method", "start", "restarts", "seed", "count")


def fit(formula: str, data: Encounters, *, family: Any = None, **options: Any) -> Fit:
    """Fit a formula, in the family that suits it and the data. The fit's summary names it.

    Parameters
    ----------
    family : a family or its name, to make the choice yourself
    options : those of the family, and those of its `fit` method
    """
    for_model, for_fit = split_options(options)
    return choose(family, [formula], data, for_model)(formula).fit(**for_fit)


def choose(
    family: Any, formulas: Iterable[str], data: Encounters, options: Mapping[str, Any]
) -> partial[Model]:
    """One family for all these formulas, set up so that their likelihoods can be compared."""
    if isinstance(data, DatedEncounters) and family in (None, "ContinuousTime", ContinuousTime):
        return partial(FAMILIES["ContinuousTime"], data=data, **options)
    study, parsed = study_of(data), [read_formula(formula) for formula in formulas]
    statements = [statement for formula in parsed for statement in formula]
    drifting, chosen = mentioned(study, statements), dict(options)
    if not (isinstance(family, type) and issubclass(family, Model)):
        name = _suitable(study, statements, options) if family is None else family
        if family is None and name in ("Drift", "ArnasonSchwarz") and not study.intervals.all():
            chosen.pop("conditional")  # it chose this family over POPAN, and is no option of it
        family = FAMILIES[one_of("family", name, FAMILIES)]
    # A covariate that drifts in one model must be in the likelihood of all.
    if len(parsed) > 1 and drifting and "covariate" in inspect.signature(family).parameters:
        if len(drifting) > MOST_COVARIATES:
            raise MarkpyError(
                f"These models use {listing(drifting)}, which are known only on capture. A "
                "likelihood can include the measurements of two, so AIC cannot rank them all. "
                "Make separate sets."
            )
        names = [formula_name(column) for column in drifting]
        chosen.setdefault("covariate", names if len(names) > 1 else names[0])
    return partial(family, data=data, **chosen)


def _suitable(study: Study, statements: list[Statement], options: Mapping[str, Any]) -> str:
    """The data settle the family if they can, and then the parameters that the formula names."""
    named = {statement.target.name for statement in statements}
    used = {node.value for statement in statements for node in statement.variables()}
    drifts = is_asked_for(study, statements, options)
    has_states = study.has_states or "states" in options
    has_sessions = not study.intervals.all()
    given_first_capture = "Drift" if drifts else "ArnasonSchwarz"
    if study.fates:
        return "NestSurvival" if study.fates == NESTS else "KnownFate"
    if study.recovered is not None:
        return "Recovery"
    if named & {"f", "lambda", "gamma"} and not has_sessions:
        return "Pradel"
    if named & {"pent", "n"}:
        return "POPAN"
    if has_sessions:
        if drifts or has_states:
            return given_first_capture if options.get("conditional") else "POPAN"
        return "RobustDesign" if study.intervals.any() else "Closed"
    if named & {"f0", "c"} or "c" in used or "conditional" in options:
        return "Closed"
    # Classes of capture alone are those of Pledger's closed models.
    has_classes = "mixture" in used or options.get("mixtures") is not None
    if has_classes and not ("phi" in named or drifts or has_states):
        return "Closed"
    if drifts or (has_states and not options.get("pool_states")):
        return given_first_capture
    return "CJS"


def split_options(options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The options of the family, and those of its `fit`."""
    for_fit = {name: value for name, value in options.items() if name in FIT_OPTIONS}
    return {name: value for name, value in options.items() if name not in for_fit}, for_fit
