"""The families by name, and the choice of one for a formula and its data."""

from collections.abc import Iterable, Mapping
from typing import Any

from markpy.data.encounters import Encounters, study_of
from markpy.errors import one_of
from markpy.formula.statements import read_statements
from markpy.inference.fit import Fit
from markpy.models.arnason_schwarz import ArnasonSchwarz
from markpy.models.base import Model
from markpy.models.cjs import CJS

FAMILIES: dict[str, type[Model]] = {family.__name__: family for family in (CJS, ArnasonSchwarz)}
_FIT_OPTIONS = ("method", "start", "restarts", "seed", "count")


def fit(formula: str, data: Encounters, *, family: Any = None, **options: Any) -> Fit:
    """Fit a formula, in the family that suits it and the data. The fit's summary names it.

    Parameters
    ----------
    family : a family or its name, to make the choice yourself
    options : those of the family, and those of its `fit` method
    """
    for_model, for_fit = split_options(options)
    return choose(family, [formula], data, for_model)(formula, data, **for_model).fit(**for_fit)


def choose(
    family: Any, formulas: Iterable[str], data: Encounters, options: Mapping[str, Any]
) -> type[Model]:
    """One family for all these formulas, so that their likelihoods can be compared."""
    if isinstance(family, type) and issubclass(family, Model):
        return family
    if family is not None:
        return FAMILIES[one_of("family", family, FAMILIES)]
    for formula in formulas:
        read_statements(formula)
    study = study_of(data)
    has_states = len(study.states) > 1 or study.unknown is not None or "states" in options
    if has_states and not options.get("pool_states"):
        return ArnasonSchwarz
    return CJS


def split_options(options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    for_fit = {name: value for name, value in options.items() if name in _FIT_OPTIONS}
    return {name: value for name, value in options.items() if name not in for_fit}, for_fit
