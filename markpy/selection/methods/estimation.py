"""The sentences about links, fitting, errors and limits."""

from collections.abc import Iterable, Iterator, Sequence

from markpy.estimates.fitted import Fitted
from markpy.inference.uncertainty.notes import UNBOUNDED
from markpy.models.estimand import Estimand
from markpy.selection.methods import references as works
from markpy.selection.methods.references import Bibliography
from markpy.selection.methods.wording import joined, sentences, symbol

_LINKS = {
    "mlogit": "multinomial logit", "cloglog": "complementary log-log", "loglog": "log-log",
    "sin": "sine", "tanh": "inverse hyperbolic tangent",
}  # fmt: skip
# As `Estimand.limits` works them out.
_LIMITS = {
    "logit": "symmetric on the logit scale",
    "log": "symmetric on the log scale",
    "tanh": "symmetric on Fisher's z scale",
    "count": "log-normal in the number of animals not seen",
}


def link_sentences(fits: Sequence[Fitted]) -> list[str]:
    """A parameter that is fixed throughout has no link, and a file of MARK's has its own."""
    uses = [
        # POPAN's linear predictor is that of the animals not seen.
        ("N less the animals seen" if name == "N" else symbol(name), _LINKS.get(link, link))
        for fit in fits
        for name, block in fit.model.blocks.items()
        if block.design.columns and (link := block.design.submodel.link or block.parameter.link)
    ]
    return [f"The link function was {_by_kind(uses)}."] if uses else []


def fitting_sentences(fits: Sequence[Fitted], cited: Bibliography) -> list[str]:
    return sentences([list(_fitting(fit, cited)) for fit in fits])


def interval_sentences(best: Fitted) -> list[str]:
    estimands = _reported(best)
    uses = [
        (symbol(estimand.name), _LIMITS.get(estimand.scale, "symmetric about the estimate"))
        for estimand in estimands
        if not estimand.is_fixed.all()
    ]
    if not uses:
        return []
    text = [
        "Standard errors came from the observed information matrix and the delta method.",
        f"The 95% confidence limits were Wald limits, {_by_kind(uses)}.",
    ]
    is_unbounded = any((best.estimate(each)["note"] == UNBOUNDED).any() for each in estimands)
    if is_unbounded and not best.model.blocks.is_mixed:
        text.append("An unbounded estimate of the best model had a profile-likelihood lower limit.")
    return text


def _fitting(fit: Fitted, cited: Bibliography) -> Iterator[str]:
    if fit.solution.method == "em":
        how = f"the EM algorithm {cited.cite(works.DEMPSTER_1977)}"
    elif fit.solution.method == "mcem":
        how = f"the Monte Carlo EM algorithm {cited.cite(works.WEI_TANNER_1990)}"
    else:
        how = "a quasi-Newton search"
    yield f"we found the maximum likelihood estimates by {how}"
    if fit.solution.count == "columns":
        yield "we counted a parameter for each column of the design matrix"
    else:
        yield (
            "we counted the parameters that the design of the study could identify "
            f"{cited.cite(works.CATCHPOLE_MORGAN_1997)}"
        )
    if fit.model.process.n_uncounted:
        yield "we did not count those that describe the first measurements"


def _reported(fit: Fitted) -> list[Estimand]:
    reals = [block.reals for block in fit.model.reported.values()]
    has_abundance = "abundance" in fit.model.process.derived()
    return [*reals, fit.derived_estimand("abundance", "log")] if has_abundance else reals


def _by_kind(uses: Iterable[tuple[str, str]]) -> str:
    """From (parameter, kind) pairs, such as "logit for φ and p, and log for f₀"."""
    kinds_of: dict[str, set[str]] = {}
    for parameter, kind in uses:
        kinds_of.setdefault(parameter, set()).add(kind)
    parameters_with: dict[str, list[str]] = {}
    for parameter, kinds in kinds_of.items():
        parameters_with.setdefault(joined(sorted(kinds), "or"), []).append(parameter)
    *others, last = (f"{kind} for {joined(names)}" for kind, names in parameters_with.items())
    return f"{'; '.join(others)}; and {last}" if others else last
