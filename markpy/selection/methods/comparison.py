"""The sentences about tests of fit, ranking and averaging."""

import math
from collections.abc import Sequence

from markpy.estimates.fitted import Fitted
from markpy.models.compiled import Compiled
from markpy.selection.goodness.components import MULTI
from markpy.selection.goodness.tests import GoodnessOfFit
from markpy.selection.methods import references as works
from markpy.selection.methods.references import Bibliography
from markpy.selection.methods.wording import counted, joined

_CRITERIA = {
    "AIC": ("Akaike's information criterion", [works.AKAIKE_1974]),
    "AICc": (
        "Akaike's information criterion corrected for small samples",
        [works.AKAIKE_1974, works.HURVICH_TSAI_1989],
    ),
    "BIC": ("the Bayesian information criterion", [works.SCHWARZ_1978]),
}


def goodness_sentences(tests: GoodnessOfFit, model: Compiled, cited: Bibliography) -> list[str]:
    """Only the tests that had data enough to run are named."""
    table, study, text = tests.to_frame(), model.study, []
    names = list(table["test"][(table["test"] != "overall") & (table["df"] > 0)].unique())
    if names:
        if set(names) <= set(MULTI):
            general = "multistate model in which all parameters vary with state and time"
            sources = cited.cite(works.PRADEL_2003, works.PRADEL_GIMENEZ_LEBRETON_2005)
        else:
            general = "Cormack–Jolly–Seber model in which all parameters vary with time"
            sources = cited.cite(works.POLLOCK_1985, works.PRADEL_GIMENEZ_LEBRETON_2005)
        how = ", in each group" if table["group"].nunique() > 1 else ""
        how += ", on the live recaptures alone" if study.recovered is not None else ""
        how += "" if study.intervals.all() else ", with the occasions of each session pooled"
        overall = table.iloc[-1]  # of all the groups
        p = "p < 0.001" if overall["p"] < 0.001 else f"p = {overall['p']:.3f}"
        text.append(
            f"We tested the fit of the {general}{how}, with the contingency-table "
            f"{'tests' if len(names) > 1 else 'test'} {joined(names)} {sources}. Overall, χ² = "
            f"{overall['statistic']:.2f} with {overall['df']:.0f} df ({p})."
        )
    if tests.increments is not None:
        text.append(
            "We compared the observed steps of the random walk with those of studies simulated "
            "from the best model."
        )
    return text


def ranking_sentences(
    best: Fitted, criterion: str, statuses: Sequence[str], cited: Bibliography
) -> list[str]:
    """`statuses` has one for each model of the table."""
    name, sources = _CRITERIA[criterion.removeprefix("Q")]
    name = f"{name} {cited.cite(*sources)}"
    if criterion.startswith("Q"):
        name = f"the quasi-likelihood form of {name}"
    size = ""
    if criterion.removeprefix("Q") != "AIC":
        size = f", with an effective sample size of {best.n_effective:,.10g}"
    verb = "compared" if len(statuses) > 1 else "scored"
    text = [f"We {verb} {counted(len(statuses), 'model')} by {criterion}, {name}{size}."]
    faults = {
        "could not be fitted": sum(status.startswith("failed") for status in statuses),
        "did not converge": statuses.count("not converged"),
    }
    if listed := [f"{count:,} {fault}" for fault, count in faults.items() if count]:
        text.append(f"Of these, {joined(listed)}, and so got no weight.")
    return text


def c_hat_sentence(c_hat: float, tests: GoodnessOfFit | None) -> str:
    """A table does not know where its c-hat came from, unless it is that of these tests."""
    if c_hat == 1:
        return "We made no adjustment for overdispersion."
    source = "[say how it was estimated]"
    if tests is not None and math.isclose(c_hat, tests.c_hat):
        source = "(the overall χ² over its df)"
    return (
        f"We divided each log-likelihood, and multiplied each variance, by an overdispersion "
        f"factor of ĉ = {c_hat:.3g} {source}."
    )


def averaging_sentence(n_models: int, criterion: str, cited: Bibliography) -> str:
    return (
        f"We averaged the estimates of {n_models:,} models by their {criterion} weights, with "
        "unconditional standard errors that include the variation among models "
        f"{cited.cite(works.BURNHAM_ANDERSON_2004)}."
    )
