"""The families by name, and the choice of one for a formula and its data."""

import inspect
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

from markpy.data.dated_encounters import DatedEncounters
from markpy.data.encounters import Encounters, study_of
from markpy.data.names import formula_name
from markpy.data.study import Study
from markpy.errors import MarkpyError, one_of
from markpy.formula.statements import Statement, read_statements
from markpy.models.arnason_schwarz import ArnasonSchwarz
from markpy.models.base import Model
from markpy.models.cjs import CJS
from markpy.models.closed import Closed
from markpy.models.continuous_time import ContinuousTime
from markpy.models.drift import Drift
from markpy.models.drifting import covariate
from markpy.models.popan import POPAN
from markpy.models.recovery import Recovery
from markpy.models.robust_design import RobustDesign
from markpy.results.fit import Fit

FAMILIES: dict[str, type[Model]] = {
    family.__name__: family
    for family in (
        CJS,
        ArnasonSchwarz,
        Drift,
        POPAN,
        Closed,
        RobustDesign,
        Recovery,
        ContinuousTime,
    )
}
_FIT_OPTIONS = ("method", "start", "restarts", "seed", "count")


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
    study, parsed = study_of(data), [read_statements(formula) for formula in formulas]
    statements = [statement for formula in parsed for statement in formula]
    drifting = covariate.mentioned(study, statements)
    if not (isinstance(family, type) and issubclass(family, Model)):
        name = _suitable(study, statements, options) if family is None else family
        family = FAMILIES[one_of("family", name, FAMILIES)]
    if (
        len(parsed) > 1
        and drifting
        and "covariate" in inspect.signature(family.__init__).parameters
    ):
        if len(drifting) > 1:
            raise MarkpyError(
                f"These models use {' and '.join(drifting)}, which are known only on capture. Each "
                "likelihood would include other measurements, so AIC cannot rank them. Make a "
                "separate set for each."
            )
        options = {"covariate": formula_name(drifting[0]), **options}
    return partial(family, data=data, **options)


def _suitable(study: Study, statements: list[Statement], options: Mapping[str, Any]) -> str:
    named = {statement.target.name for statement in statements}
    used = {node.value for statement in statements for node in statement.variables()}
    drifts = covariate.is_asked_for(study, statements, options)
    has_states = len(study.states) > 1 or study.unknown is not None or "states" in options
    has_sessions = not study.intervals.all()
    if study.recovered is not None:
        return "Recovery"
    if named & {"pent", "n"} or (has_sessions and (drifts or has_states)):
        return "POPAN"
    if has_sessions and study.intervals.any():
        return "RobustDesign"
    if (
        has_sessions
        or named & {"f0", "c"}
        or used & {"c", "mixture"}
        or options.keys() & {"mixtures", "conditional"}
    ):
        return "Closed"
    if drifts:
        return "Drift"
    return "ArnasonSchwarz" if has_states and not options.get("pool_states") else "CJS"


def split_options(options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    for_fit = {name: value for name, value in options.items() if name in _FIT_OPTIONS}
    return {name: value for name, value in options.items() if name not in for_fit}, for_fit
